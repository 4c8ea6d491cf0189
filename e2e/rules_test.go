package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// guide returns the settings and the commands of a section of the page on rules.
func guide(t *testing.T, heading string) (s settings, commands [][]string) {
	page, err := os.ReadFile("../docs/rules.md")
	noError(t, err)
	_, section, _ := strings.Cut(string(page), "## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	s = settings{}
	for _, line := range regexp.MustCompile(`(?m)^(RFID_\w+)='?([^'\n]*)`).FindAllStringSubmatch(section, -1) {
		s[line[1]] = line[2]
	}
	for _, line := range regexp.MustCompile(`(?m)^rfid-edge (.*)`).FindAllStringSubmatch(section, -1) {
		commands = append(commands, strings.Fields(line[1]))
	}
	return s, commands
}

func (a *agent) runAll(commands [][]string) (output string) {
	a.t.Helper()
	for _, args := range commands {
		out, err := a.command(args...).CombinedOutput()
		if output += string(out); err != nil {
			a.t.Fatalf("%q: %v: %s", args, err, out)
		}
	}
	return output
}

func TestTheGuidesShop(t *testing.T) {
	t.Parallel()
	s, commands := guide(t, "A shop's exit")
	u, exit := startUplink(t, "mqtt"), nrpsim.New(nrpsim.Options{})
	s["RFID_BROKER"], s["RFID_READER_EXIT_LINK"] = u.url, serve(t, exit).Link()
	sub, a := u.subscribe(t), startAgent(t, s)
	read := func(epc string) { readAll(t, exit, [][]byte{readertest.Bytes(t, epc)}) }
	if rule := a.awaitReady().Rules["theft"]; rule.State != event.Fault {
		t.Errorf("with no list the rule is %+v", rule)
	}
	read("3074257BF7194E4000001A80")
	if out := a.runAll(commands); !strings.Contains(out, `"3074257BF7194E4000001A86"`) {
		t.Errorf("the commands print %s", out)
	}
	a.kill()
	a.start()
	a.awaitReady()
	read("3074257BF7194E4000001A85")
	read("3074257BF7194E4000001A80") // which deduplication folds
	eventually(t, "the buzzer", func() bool { return exit.Output(1) == nrpsim.High })
	if fired := sub.await(event.Rule, 1); len(fired) != 1 || fired[0].EPC.String() != "3074257BF7194E4000001A80" || fired[0].Rule != "theft" || !fired[0].OK.Value {
		t.Errorf("got %+v", fired)
	}
	a.kill()
	a.start()
	eventually(t, "the buzzer to stop", func() bool { return exit.Output(1) == nrpsim.Low })
}

func TestTheGuidesLibrary(t *testing.T) {
	t.Parallel()
	s, commands := guide(t, "A library's entrance")
	u, front, back := startUplink(t, "nats"), gatesim.New(gatesim.Options{}), gatesim.New(gatesim.Options{})
	s["RFID_BROKER"], s["RFID_READER_FRONT_LINK"], s["RFID_READER_BACK_LINK"], s["RFID_COUNT_INTERVAL"] = u.url, serve(t, front).Link(), serve(t, back).Link(), "1s"
	sub, a := u.subscribe(t), startAgent(t, s)
	hall := func(want event.AreaStatus) {
		t.Helper()
		a.awaitStatus("the hall's counts", func(s event.Status) bool { return len(s.Areas) == 1 && s.Areas[0] == want })
	}
	a.awaitReady()
	a.runAll(commands)
	a.kill()
	a.start()
	a.awaitReady()
	front.Walk(event.In)
	if hall(event.AreaStatus{Area: "hall", In: 1, Occupancy: 50}); front.RelayClosed() {
		t.Error("the lamp is on at 50")
	}
	back.Walk(event.Out)
	eventually(t, "the lamp", front.RelayClosed)
	if fired, passages := sub.await(event.Rule, 1)[0], sub.events(event.Passage); fired.Cause != passages[1].ID || passages[1].Direction != event.In {
		t.Errorf("got %+v after %+v", fired, passages)
	}
	a.kill()
	front.Walk(event.Out)
	a.start()
	hall(event.AreaStatus{Area: "hall", In: 2, Out: 1, Occupancy: 50})
	eventually(t, "the lamp to go off", func() bool { return !front.RelayClosed() })
	eventually(t, "the counts events to add up", func() bool {
		in, out := 0, 0
		for _, e := range sub.events(event.Counts) {
			in, out = in+e.In.Value, out+e.Out.Value
		}
		return in == 2 && out == 1
	})
}

func TestARuleFiresWithNoUplinkOnADiskThatTakesNoWrites(t *testing.T) {
	t.Parallel()
	d, exit := newLoopDisk(t), nrpsim.New(nrpsim.Options{Resume: true})
	a := startAgent(t, settings{
		"RFID_BROKER": "off", "RFID_DATA_DIR": d.dataDir(), "RFID_RULES": "any", "RFID_RULE_ANY_TYPE": "tag", "RFID_RULE_ANY_EPC_PREFIXES": "AA",
		"RFID_RULE_ANY_DO": "exit set_output port=2 on=true duration=1h",
	}.withReader("exit", "nrp", serve(t, exit).Link()))
	a.awaitReading()
	runTool(t, "chattr", "+i", filepath.Join(d.dataDir(), "buffer.db"))
	exit.Flood(series(0, 1), 1, -50)
	a.awaitStatus("writes to fail", bufferFails)
	eventually(t, "the output", func() bool { return exit.Flood([][]byte{{0xAA, 1}}, 1, -50) && exit.Output(2) == nrpsim.High })
}
