package main

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/buffer"
)

func TestAUsageErrorSuggestsTheNextCommand(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"stauts":                        "Did you mean this?\n\tstatus",
		"run settings.env":              "Example: rfid-edge run --env-file",
		"run --envfile x":               "See `rfid-edge run --help`",
		"send dock":                     "Example: rfid-edge send dock commands",
		"probe":                         "Example: rfid-edge probe",
		"probe listen://127.0.0.1:8160": "give the device's own address",
		"simulate npr":                  `did you mean "nrp"?`,
		"simulate gate --address 300":   "the address must be from 0 to 254",
		"demo --for 10":                 "has no unit",
		"tail --type tags":              `did you mean "tag"?`,
		"tail --all --gateway x":        "See `rfid-edge tail --help`",
		"decode nrp":                    "Example: rfid-edge decode nrp",
	} {
		start(t, strings.Fields(line)...).exits(exitFailure, want)
	}
}

func TestVersionNamesTheBuild(t *testing.T) {
	t.Parallel()
	for arg, name := range map[string]string{"version": "rfid-edge", "--version": "rfid-edge version"} {
		start(t, arg).exits(0).await(`^` + name + ` \S+ \(go.+, \w+/\w+\)\n$`)
	}
}

func TestFaultySettingsGiveTheirOwnExitCode(t *testing.T) {
	t.Parallel()
	env := envFile(t, "RFID_DEDUP_WINDOW=10", "RFID_BROKR=x")
	for _, command := range []string{"run", "check"} {
		start(t, command, env).exits(78, "2 problems", "RFID_DEDUP_WINDOW:", "did you mean RFID_BROKER?")
		start(t, command, env+".missing").exits(78, "cannot be read")
	}
}

func TestOnlyARefusalThatLastsStopsTheRestarts(t *testing.T) {
	t.Parallel()
	for cause, want := range map[error]int{buffer.ErrNewerFormat: 78, buffer.ErrLocked: 1} {
		if got := exitCode(loggedError{fmt.Errorf("buffer: %w", cause)}); got != want {
			t.Errorf("%v gives %d, want %d", cause, got, want)
		}
	}
}

func TestAJSONLogHoldsNothingButJSON(t *testing.T) {
	t.Parallel()
	refused := start(t, "run", envFile(t, "RFID_LOG_FORMAT=json", "RFID_BATCH=0")).exits(78, "RFID_BATCH")
	env := envFile(t, "RFID_LOG_FORMAT=json")
	agent := start(t, "run", env)
	agent.await("status page is listening")
	second := start(t, "run", env).exits(exitFailure, "another agent is using this data folder")
	agent.stop()
	agent.await("no reader is set up")
	for line := range strings.Lines(refused.stderr.String() + second.stderr.String() + agent.stderr.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

func TestThePageCoversEveryCommandAndFlag(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, cmd := range newRoot().Commands() {
		section := regexp.MustCompile(`(?s)\n## ` + cmd.Name() + `\r?\n.*?(\n## |$)`).Find(page)
		if section == nil {
			t.Errorf("no section on %s", cmd.Name())
		}
		for _, flag := range regexp.MustCompile(`(?m)^ +(--[a-z-]+)`).FindAllStringSubmatch(cmd.Flags().FlagUsages(), -1) {
			if flag[1] != "--env-file" && !strings.Contains(string(section), flag[1]) {
				t.Errorf("the section on %s lacks %s", cmd.Name(), flag[1])
			}
		}
	}
}
