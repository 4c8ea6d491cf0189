package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// shims stand in for what an installed gateway has, and keep each command to this test's file and ports.
const shims = `
set -eo pipefail
sudo() { "$@"; }
journalctl() { cat "$LOG"; }
mosquitto_sub() { exec mosquitto_sub -h 127.0.0.1 -p "${RFID_EMBEDDED_MQTT##*:}" "$@"; }
rfid-edge() {
	case "$*" in
	demo*) set -- "$@" --set RFID_HTTP=0 --set RFID_EMBEDDED_MQTT=0 --set RFID_EMBEDDED_NATS=0 ;;
	simulate*) set -- "$@" --listen 0 ;;
	*--env-file* | probe* | decode* | selftest*) ;;
	*) set -- "$@" --env-file "$SETTINGS" ;;
	esac
	exec "$BINARY" "$@"
}
`

var (
	codeBlock = regexp.MustCompile("(?s)```(sh|ini)\n(.*?)```")
	// These run until they are stopped, and have worked once they print a line that matches.
	endless = map[string]*regexp.Regexp{
		"rfid-edge demo": regexp.MustCompile(`"type":"tag"`), "rfid-edge simulate": regexp.MustCompile(`Serving`),
		"rfid-edge run": regexp.MustCompile(`(?s)broker online.*reader online|reader online.*broker online`), "rfid-edge watch": regexp.MustCompile(`[0-9A-F]{24} +1 +[1-9]`),
		"tail --all": regexp.MustCompile(`"type":"tag"`), "mosquitto_sub": regexp.MustCompile(`rfid/gw/events/dock/tag`), "./consumer": regexp.MustCompile(`tag at dock`),
	}
)

// learner follows a page of the manual on a gateway with an NRP reader, which has a tag in view, and a gate.
type learner struct {
	*agent
	dir, file string
	tag       *sim.Tag
	real      []string // in pairs: what the page says, and what stands in for it
	printed   string
}

func newLearner(t *testing.T, initial ...string) *learner {
	t.Helper()
	t.Parallel()
	needProc(t)
	brokertest.Need(t, "bash")
	l := &learner{agent: newAgent(t, settings{"RFID_DEDUP_WINDOW": "300ms"}), dir: t.TempDir(), tag: sim.NewTag(readertest.Bytes(t, "3074257BF7194E4000001A85"))}
	field := &sim.Field{}
	field.Put(l.tag, 1, -50)
	gate, err := sim.Pty(filepath.Join(l.dir, "tty"), gatesim.New(gatesim.Options{}))
	noError(t, err)
	t.Cleanup(gate.Close)
	l.file = filepath.Join(l.dir, "rfid-edge.env")
	l.real = []string{
		"192.168.1.168", strings.TrimPrefix(serve(t, nrpsim.New(nrpsim.Options{Field: field})).Link(), "tcp://"), "/dev/ttyUSB0", filepath.Join(l.dir, "tty"),
		"/etc/rfid-edge/rfid-edge.env", l.file, "127.0.0.1:1883", l.settings["RFID_EMBEDDED_MQTT"], "go run ./examples/consumer", "exec ./consumer",
	}
	example, err := os.ReadFile("../config.example.env")
	noError(t, err)
	l.addSettings(string(example) + strings.Join(initial, "\n") + "\n")
	return l
}

const aDock = "RFID_READERS=dock\nRFID_READER_DOCK_PROTOCOL=nrp\nRFID_READER_DOCK_LINK=192.168.1.168"

func (l *learner) addSettings(lines string) {
	old, _ := os.ReadFile(l.file)
	noError(l.t, os.WriteFile(l.file, append(old, strings.NewReplacer(l.real...).Replace(lines)...), 0o600))
}

// follow runs each command of a page's sh blocks, and adds its ini blocks to the settings.
func (l *learner) follow(page string, leaveOut ...string) {
	l.t.Helper()
	text, err := os.ReadFile("../" + page)
	noError(l.t, err)
	for _, block := range codeBlock.FindAllStringSubmatch(string(text), -1) {
		if block[1] == "ini" {
			l.addSettings(block[2])
			continue
		}
		for line := range strings.Lines(block[2]) {
			if verb, is := strings.CutPrefix(line, "sudo systemctl "); is {
				l.systemctl(strings.Fields(verb)[0])
			} else if !slices.ContainsFunc(leaveOut, func(start string) bool { return strings.HasPrefix(line, start) }) {
				l.shell(strings.NewReplacer(l.real...).Replace(line))
			}
		}
	}
}

func (l *learner) systemctl(verb string) {
	l.t.Helper()
	if verb == "reload" {
		before := strings.Count(l.logs.String(), "reloaded")
		noError(l.t, l.process.Process.Signal(syscall.SIGHUP))
		eventually(l.t, "the reload", func() bool { return strings.Count(l.logs.String(), "reloaded") > before })
	} else if verb != "start" && l.process != nil {
		l.stop()
	}
	if verb == "start" || verb == "restart" {
		l.launch(l.command("run", "--env-file", l.file))
	}
	if verb != "stop" {
		l.awaitReady()
	}
}

func (l *learner) shell(line string) {
	l.t.Helper()
	log, out := filepath.Join(l.dir, "log"), &readertest.Text{}
	noError(l.t, os.WriteFile(log, []byte(l.logs.String()), 0o600))
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	l.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "bash", "-c", shims+line)
	cmd.WaitDelay = time.Second
	cmd.Env = append(l.command().Env, "PATH="+os.Getenv("PATH"), "BINARY="+l.binary, "SETTINGS="+l.file, "LOG="+log)
	cmd.Dir, cmd.Stdout, cmd.Stderr = l.dir, out, out
	noError(l.t, cmd.Start())
	defer func() {
		if l.printed += out.String(); l.t.Failed() {
			l.t.Logf("%s%.3000s", line, out)
		}
	}()
	for part, sign := range endless {
		if strings.Contains(line, part) {
			l.t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
			eventually(l.t, line+" to work", func() bool { return sign.MatchString(out.String()) })
			if part == "rfid-edge demo" {
				_ = cmd.Process.Signal(syscall.SIGTERM) // so that it removes its folder
			}
			return
		}
	}
	noError(l.t, cmd.Wait())
}

func (l *learner) hasSeen(texts ...string) {
	l.t.Helper()
	for _, text := range texts {
		if !strings.Contains(l.printed, text) {
			l.t.Errorf("no command printed %q", text)
		}
	}
}

func TestGuideTryIt(t *testing.T) {
	brokertest.Need(t, "mosquitto_sub")
	l := newLearner(t)
	l.follow("docs/guides/try.md", "go install")
	l.hasSeen(`"gtin":"80614141123458"`, "It needs the level operate")
	l.shell("until (rfid-edge status --env-file sim.env) | grep '20 dBm'; do sleep 0.1; done")
}

func TestGuideCommissionASite(t *testing.T) {
	l := newLearner(t)
	l.follow("docs/guides/commission.md")
	l.hasSeen("# region: fcc, power: 30 dBm, antenna ports: 4", `"epc":"111122223333444455556666"`, `"data":"CAFE0042"`)
	l.awaitStatus("the radios", func(s event.Status) bool {
		dock := s.Readers["dock"].Radio
		return fmt.Sprint(dock.Region, dock.PowerDBm[2], dock.Antennas) == "etsi24 [1 2]" && s.Readers["lobby"].Radio.Region == "etsi" && s.Zones["outside"] > 0
	})
}

func TestGuideConsumeTheEvents(t *testing.T) {
	brokertest.Need(t, "mosquitto_sub")
	l := newLearner(t, aDock)
	if out, err := exec.Command("go", "build", "-o", l.dir, "../examples/consumer").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	l.systemctl("start")
	l.follow("docs/guides/consume.md")
	l.shell("grep -c 3074257BF7194E4000001A85 events.jsonl && grep -c 3074257BF7194E4000001A85 tags.csv")
}

func TestGuideRunAFleet(t *testing.T) {
	l := newLearner(t, aDock)
	l.real = append(l.real, "mqtt://broker.example", startUplink(t, "mqtt").url)
	delete(l.settings, "RFID_GATEWAY")
	l.follow("docs/guides/fleet.md")
	l.hasSeen(`"gateway":"gw1"`, `"variable":"RFID_READER_DOCK_POWER","value":"22"`)
}

func TestGuideFindAFault(t *testing.T) {
	l := newLearner(t, aDock)
	l.systemctl("start")
	l.follow("docs/guides/faults.md")
	l.hasSeen("nrp.get_info", "rfid-edge-support-", "selftest-nrp-")
}

// The README's first block is the demo and the tests, and packaging/check.sh tries the package.
func TestTheREADMEsStepsOnSite(t *testing.T) {
	l := newLearner(t)
	l.follow("README.md", "go ", "packaging/", "sudo apt", "rfid-edge selftest")
	l.hasSeen(`"type":"tag"`)
}
