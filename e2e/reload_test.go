package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

// envFile holds an agent's settings, but for the few that the tests need in order to find it.
type envFile struct {
	*agent
	path string
	now  settings
}

func startFromFile(a *agent) *envFile {
	f := &envFile{a, filepath.Join(a.t.TempDir(), "rfid-edge.env"), maps.Clone(a.settings)}
	maps.DeleteFunc(a.settings, func(name, _ string) bool { return name != "RFID_HTTP" && name != "RFID_DATA_DIR" })
	f.write(nil)
	f.start()
	return f
}

func (f *envFile) start() { f.launch(f.command("run", "--env-file", f.path)) }

func (f *envFile) write(changes settings) {
	maps.Copy(f.now, changes)
	var text string
	for name, value := range f.now {
		text += fmt.Sprintf("%s='%s'\n", name, value)
	}
	noError(f.t, os.WriteFile(f.path, []byte(text), 0o600))
}

// hangUp returns once the agent has logged the outcome.
func (f *envFile) hangUp(changes settings) {
	f.t.Helper()
	before := strings.Count(f.logs.String(), " reloaded")
	f.write(changes)
	noError(f.t, f.process.Process.Signal(syscall.SIGHUP))
	eventually(f.t, "the reload", func() bool { return strings.Count(f.logs.String(), " reloaded") > before })
}

func TestReloadsUnderLoadLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	hook, url := receiver(t, takesAll)
	p, shelf := newPremises(t, startUplink(t, "mqtt"), settings{}), serve(t, nrpsim.New(nrpsim.Options{})).Link()
	f, stop := startFromFile(p.agent), p.traffic(steadyTraffic)
	for round := range 6 {
		p.awaitAcks(50)
		changes := settings{"RFID_READER_DOCK_POWER": fmt.Sprint(20 + round), "RFID_READER_LOBBY_AREA": fmt.Sprint("hall", round), "RFID_BATCH": fmt.Sprint(1 + round/2)}
		if changes["RFID_READERS"], changes["RFID_UPLINKS"] = "dock,lobby", ""; round%2 == 1 {
			changes.withReader("shelf", "nrp", shelf).withUplink("erp", url, "SECRET="+signingSecret)
		}
		f.hangUp(changes)
	}
	p.awaitAcks(50)
	stop()
	p.audit()
	hook.catchUp(p.agent)
	if s := p.agent.awaitReady(); s.Readers["lobby"].Connects != 1 || len(s.Readers) != 3 || s.Areas[0].Area != "hall5" {
		t.Errorf("the status is %+v", s)
	}
}

func TestReloadNamesWhatItCannotDoAndAFaultChangesNothing(t *testing.T) {
	t.Parallel()
	u, dock := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	sub, f := u.subscribe(t), startFromFile(newAgent(t, settings{"RFID_BROKER": u.url}.withReader("dock", "nrp", serve(t, dock).Link())))
	f.awaitReady()
	f.write(settings{"RFID_READER_DOCK_ZONES": "yard", "RFID_DEDUP": "sometimes"})
	if reply := sub.send(event.GatewayName, "reload", ""); reply.OK || !strings.Contains(reply.Error.Message, "RFID_DEDUP") {
		t.Errorf("got %+v", reply)
	}
	readNumbered(t, dock, 0, 1)

	// The reply must come although its uplink is among what changes.
	f.write(settings{"RFID_DEDUP": "presence", "RFID_BUFFER_SIZE": "8MiB", "RFID_MAX_RATE": "1000"})
	want := `{"changed":["RFID_DEDUP","RFID_MAX_RATE","RFID_READER_DOCK_ZONES"],"restarted":["uplink broker"],"needs_restart":["RFID_BUFFER_SIZE"]}`
	if got := sub.must(event.GatewayName, "reload", ""); got != want {
		t.Errorf("got %s", got)
	}
	readNumbered(t, dock, 1, 1)
	if tags, s := sub.await(event.Tag, 2), f.awaitReady(); tags[0].Zone != "dock" || tags[1].Zone != "yard" || s.Zones["yard"] != 1 || s.Readers["dock"].Connects != 1 {
		t.Errorf("got %+v and %+v", tags, s)
	}
}

func TestSettingsFromAfarAreKeptAndCannotCutTheGatewayOff(t *testing.T) {
	t.Parallel()
	u, dock := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	sub, f := u.subscribe(t), startFromFile(newAgent(t, settings{"RFID_BROKER": u.url, "RFID_COMMANDS": "admin", "RFID_BROKER_USERNAME": "gw", "RFID_BROKER_PASSWORD": "s3cret"}.
		withReader("dock", "nrp", serve(t, dock).Link(), "POWER=30")))
	shows := func(parts ...string) {
		t.Helper()
		f.awaitReady()
		got := sub.must(event.GatewayName, "get_settings", "")
		for _, part := range parts {
			if !strings.Contains(got, part) || strings.Contains(got, "s3cret") {
				t.Errorf("no %s in %s", part, got)
			}
		}
	}
	shows(`"RFID_READER_DOCK_POWER","value":"30","source":"`+f.path, `"RFID_DEDUP","value":"window","source":"default"`)
	for _, set := range []string{`"RFID_BROKER":"off"`, `"RFID_READER_DOCK_LINK":"tcp://127.0.0.1:1"`, `"RFID_READERS":""`, `"RFID_COMMANDS":"off"`, `"RFID_DEDUP":"off","RFID_READER_DOCK_POWER":99`} {
		if reply := sub.send(event.GatewayName, "set_settings", `{"set":{`+set+`}}`); reply.OK || reply.Error.Code != event.BadRequest {
			t.Errorf("%s: %+v", set, reply)
		}
	}
	sub.must(event.GatewayName, "set_settings", `{"set":{"RFID_READER_DOCK_POWER":21,"RFID_DEDUP_WINDOW":"1m","RFID_RULES":"a","RFID_RULE_A_TYPE":"tag","RFID_RULE_A_DO":"dock beep"}}`)
	f.kill()
	f.start()
	shows(`"RFID_READER_DOCK_POWER","value":"21","source":"set_settings"`, `"RFID_DEDUP","value":"window"`)
	if got, out := sub.must("dock", "get_power", ""), f.runAll([][]string{{"check", "--env-file", f.path}}); !strings.Contains(got, `"dbm":21`) || !strings.Contains(out, "# set_settings") {
		t.Errorf("the reader has %s, and check prints %s", got, out)
	}
	sub.must(event.GatewayName, "set_settings", `{"unset":["RFID_READER_DOCK_POWER"],"set":{"RFID_READER_DOCK_MIN_RSSI":-70}}`)
	shows(`"RFID_READER_DOCK_POWER","value":"30"`)

	f.stop()
	maps.DeleteFunc(f.now, func(name, _ string) bool { return strings.HasPrefix(name, "RFID_READER") })
	f.write(nil)
	f.start()
	f.awaitStatus("the uplink", func(s event.Status) bool { return s.Uplink.State == event.Online })
	if got := sub.must(event.GatewayName, "get_settings", ""); !strings.Contains(got, `"RFID_DEDUP_WINDOW","value":"1m"`) {
		t.Errorf("with the reader gone: %s", got)
	}
}
