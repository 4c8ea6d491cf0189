package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// export runs the command, and checks whether it failed and what it said.
func (a *agent) export(ok bool, says string, args ...string) string {
	a.t.Helper()
	cmd, stderr := a.command(append([]string{"export"}, args...)...), &strings.Builder{}
	cmd.Stderr = stderr
	out, err := cmd.Output()
	if (err == nil) != ok || !strings.Contains(stderr.String(), says) {
		a.t.Fatalf("export %v: %v, and it said %q; want %q", args, err, stderr, says)
	}
	return string(out)
}

func TestExportGivesTheSameWhetherTheAgentRunsOrNot(t *testing.T) {
	t.Parallel()
	dock := nrpsim.New(nrpsim.Options{})
	a := newAgent(t, settings{"RFID_BROKER": "mqtt://" + brokertest.FreeAddress(t)}.withReader("dock", "nrp", serve(t, dock).Link()))
	a.export(false, "there is no buffer in")
	a.start()
	a.awaitReading()
	dock.Flood([][]byte{readertest.Bytes(t, "3074257BF7194E4000001A85"), []byte("=1+1")}, 1, -50)
	eventually(t, "the acks", func() bool { return dock.Counts().Acked == 2 })

	const want = `epc,gtin,epc_text,antenna
"=""3074257BF7194E4000001A85""","=""80614141123458""",,1
"=""3D312B31""",,'=1+1,1
`
	check := func(source string) {
		t.Helper()
		if got := a.export(true, "2 events from "+source, "--since", "1h", "--type", "tag", "--reader", "Dock", "--columns", "epc,gtin,epc_text,antenna"); got != want {
			t.Errorf("from %s:\n%s", source, got)
		}
		a.export(true, "no event matches", "--until", "1h")
		a.export(true, "no event matches", "--reader", "exit")
	}
	check("the agent")
	dir, address := a.settings["RFID_DATA_DIR"], a.settings["RFID_HTTP"]
	a.export(false, "leave out --data-dir", "--data-dir", dir)
	a.settings["RFID_HTTP"] = "off"
	a.export(false, "RFID_HTTP is off: stop it")
	a.settings["RFID_HTTP"] = address

	a.kill()
	before, err := os.ReadFile(filepath.Join(dir, "buffer.db"))
	noError(t, err)
	check(dir)
	if after, _ := os.ReadFile(filepath.Join(dir, "buffer.db")); !bytes.Equal(before, after) {
		t.Error("the export changed the buffer")
	}
}

func TestAnAgentStartsDuringAnExportWhichGoesOn(t *testing.T) {
	t.Parallel()
	const tags = 6000 // more than one step of the export, and than a pipe holds
	dock := nrpsim.New(nrpsim.Options{})
	a := startAgent(t, settings{"RFID_BROKER": "mqtt://" + brokertest.FreeAddress(t)}.withReader("dock", "nrp", serve(t, dock).Link()))
	a.awaitReading()
	dock.Flood(series(0, tags), 1, -50)
	a.awaitStatus("the tags", func(s event.Status) bool { return s.Buffer.LastSeq > tags })
	a.stop()

	cmd, stderr := a.command("export", "--format", "jsonl"), &strings.Builder{}
	cmd.Stderr = stderr
	pipe, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill() })
	out := bufio.NewReader(pipe)
	_, err = out.Peek(1)
	noError(t, err)
	a.start()
	a.awaitReading()

	all, err := io.ReadAll(out)
	noError(t, err)
	seq := uint64(0)
	for line := range bytes.Lines(all) {
		var e event.Event
		if seq++; json.Unmarshal(line, &e) != nil || e.Seq != seq {
			t.Fatalf("line %d is %s", seq, line)
		}
	}
	if err := cmd.Wait(); err != nil || seq <= tags || !strings.Contains(stderr.String(), fmt.Sprint("from the agent at http://", a.settings["RFID_HTTP"])) {
		t.Errorf("%d events, %v: %s", seq, err, stderr)
	}
}

func TestVisitorsAreExportedInTheGatewaysZone(t *testing.T) {
	t.Parallel()
	lobby := gatesim.New(gatesim.Options{})
	a := startAgent(t, settings{"RFID_BROKER": "mqtt://" + brokertest.FreeAddress(t), "RFID_TIMEZONE": "Asia/Kolkata", "RFID_DAY_STARTS": "05:00"}.
		withReader("lobby", "gate", serve(t, lobby).Link(), "AREA=hall"))
	walk := func(directions ...string) {
		a.awaitReading()
		for _, direction := range directions {
			lobby.Walk(direction)
		}
		eventually(t, "the passages to be stored", func() bool {
			return strings.Count(a.export(true, "", "--type", "passage", "--format", "jsonl"), `"direction":"`+directions[0]) == len(directions)
		})
	}
	walk(event.In, event.In)
	a.stop() // which leaves those in a checkpoint
	a.start()
	walk(event.Out)

	running := a.export(true, "", "visitors", "--since", "1h")
	hours := a.export(true, "", "--by", "hour", "--format", "jsonl")
	in, out := 0, 0
	for line := range strings.Lines(hours) {
		var row struct{ In, Out int }
		noError(t, json.Unmarshal([]byte(line), &row))
		in, out = in+row.In, out+row.Out
	}
	if in != 2 || out != 1 || !regexp.MustCompile(`^area,start,local_time,in,out\nhall,[\d-]+T05:00:00\+05:30,`).MatchString(running) {
		t.Errorf("by day:\n%sby hour:\n%s", running, hours)
	}
	a.export(false, "does not apply to visitors", "visitors", "--type", "tag")
	a.kill()
	if stopped := a.export(true, "", "visitors", "--since", "1h"); stopped != running {
		t.Errorf("from the agent:\n%sfrom its folder:\n%s", running, stopped)
	}
	noError(t, config.Remote{"RFID_DAY_STARTS": "06:00"}.Save(a.settings["RFID_DATA_DIR"]))
	if got := a.export(true, "", "visitors"); !strings.Contains(got, "T06:00:00+05:30") {
		t.Errorf("with the day's start set from afar:\n%s", got)
	}
}
