package gate

import (
	"errors"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func fails(t *testing.T, rig *readertest.Rig, name, args string, code event.Code, words string) {
	t.Helper()
	_, err := rig.Try(name, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code || !strings.Contains(e.Message, words) {
		t.Errorf("%s %s: got %v, want %s with %q", name, args, err, code, words)
	}
}

func gives(t *testing.T, rig *readertest.Rig, name, args, want string) {
	t.Helper()
	if got := rig.Must(name, args).String(); !strings.HasPrefix(got, want) {
		t.Errorf("%s: got %s, want %s", name, got, want)
	}
}

func TestEveryNativeCommandRuns(t *testing.T) {
	t.Parallel()
	_, line := serve(t, 0)
	rig := start(t, line)
	rig.AwaitReading()
	for _, e := range examples {
		gives(t, rig, "gate."+e.name, e.args, e.result)
	}
}

func TestCommonCommands(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.SetQuirks(gatesim.Quirks{Beams: 2})
	gate.SetCounters(1, 2, 3)
	rig := start(t, line)
	rig.AwaitReading()
	gives(t, rig, "info", "", `{"protocol":"gate","model":"RRU-CH-WL","firmware":"1.42"}`)
	gives(t, rig, "get_counts", "", `{"total_in":1,"total_out":2,"alarms":3}`)
	gives(t, rig, "get_inputs", "", `{"inputs":[{"port":1,"high":false},{"port":2,"high":true},`)
	rig.Must("set_time", `{"time":"2030-01-02T03:04:05Z"}`)
	awaitPolls(t, gate, 3)
	gives(t, rig, "get_time", "", `{"time":"2030-01-02T03:04:`)
	rig.Must("set_time", "")
	rig.Must("beep", `{"duration":"50ms"}`)
	rig.Must("set_output", `{"port":1,"on":true}`)
	if !gate.RelayClosed() || gate.Stats().Signals != 1 || gate.ClockOffset().Abs() > tolerance {
		t.Errorf("relay %t, %+v, offset %v", gate.RelayClosed(), gate.Stats(), gate.ClockOffset())
	}
	if rig.Must("set_output", `{"port":1,"on":false}`); gate.RelayClosed() {
		t.Error("the relay stayed closed")
	}
	rig.Must("gate.set_config", `{"tag_filter":"9s"}`)
	gives(t, rig, "gate.get_config", "", `{"beam_trigger":false,"trigger_hold":"0s","tag_filter":"9s","alarm_signal":true`)

	writes := gate.Stats().Writes
	fails(t, rig, "set_power", `{"dbm":31}`, event.BadRequest, "dbm")
	fails(t, rig, "set_power", `{"dbm":20,"antenna":2}`, event.BadRequest, "antenna")
	fails(t, rig, "set_region", `{"region":"japan"}`, event.BadRequest, "region")
	fails(t, rig, "set_output", `{"port":2,"on":true}`, event.BadRequest, "port")
	fails(t, rig, "set_time", `{"time":"1999-01-01T00:00:00Z"}`, event.BadRequest, "2000")
	fails(t, rig, "gate.set_config", `{"acknowledge":false}`, event.BadRequest, "acknowledge")
	fails(t, rig, "gate.set_radio", `{"band":{"region":"etsi","last_channel":15}}`, event.BadRequest, "0 to 14")
	if gate.Stats().Writes != writes {
		t.Error("a bad request reached the gate")
	}
	gate.SetQuirks(gatesim.Quirks{Refuse: "B", Ignore: "g"})
	fails(t, rig, "beep", "", event.DeviceError, "could not")
	fails(t, rig, "gate.get_eas_rule", "", event.Timeout, "")
	gives(t, rig, "get_region", "", `{"region":"fcc"}`)
}

func TestSettingsAreWrittenOnceAndCommandsOutlastAReconnect(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 4)
	gate.Walk(event.In, book(1))
	gate.DisableAcks()
	c := readertest.Config(t, Protocol, line.Link())
	c.Address, c.Power, c.Region, c.Mode = event.Some(4), event.Some(20.0), "etsi", easMode
	rig := readertest.Start(t, c)
	rig.AwaitReading()
	if s := gate.Stats(); s.Writes != 3 || s.Acks != 2 || gate.Mode() != gatesim.EAS || len(rig.Events(event.Tag)) != 1 {
		t.Errorf("want the old mode's records fetched, and three writes: %+v", s)
	}
	rig.Must("set_power", `{"dbm":11}`)
	rig.Must("set_mode", `{"mode":"inventory"}`)
	rig.Must("gate.set_address", `{"address":8}`)
	rig.Must("stop", "")
	gate.Walk(event.In, book(2))
	fails(t, rig, "set_mode", `{"mode":"eas"}`, event.Busy, "fetched first")
	line.Drop()
	eventually(t, "a reconnect", func() bool { return rig.Status().Connects == 2 })
	gives(t, rig, "get_power", "", `{"antennas":[{"antenna":1,"dbm":11}]}`)
	gives(t, rig, "get_region", "", `{"region":"etsi"}`)
	if s := gate.Stats(); s.Writes != 6 || gate.Queued() != 2 || rig.Status().Reading {
		t.Errorf("%+v, %d queued, %+v", s, gate.Queued(), rig.Status())
	}
	rig.Must("start", "")
	rig.Await(event.Tag, 2)
}

func TestRawCannotLeaveAcksOff(t *testing.T) {
	t.Parallel()
	_, line := serve(t, 0)
	rig := start(t, line)
	rig.AwaitReading()
	gives(t, rig, "raw", `{"hex":"`+event.Hex(appendFrame(nil, 0, 'F', make([]byte, 7))).String()+`"}`, `{"frames":["050000`)
	if config := rig.Must("gate.get_config", ""); !config.Get("acknowledge").Bool() || !config.Get("person_messages").Bool() {
		t.Errorf("got %s", config)
	}
}

func TestAGateThatWillNotWaitForAcksIsAFaultAndStillReads(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.DisableAcks()
	gate.SetQuirks(gatesim.Quirks{Refuse: "F"})
	gate.Walk(event.In, book(1))
	rig := start(t, line)
	rig.Await(event.Tag, 1)
	if status := rig.AwaitState(event.Fault); !strings.Contains(status.Reason, "acknowledgements") {
		t.Errorf("got %+v", status)
	}
}

func TestAGateThatIgnoresOptionalQueriesStillReads(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.SetQuirks(gatesim.Quirks{Ignore: "@iRZtk"})
	gate.Walk(event.In, book(1))
	rig := start(t, line)
	awaitIdle(t, gate)
	if status := rig.Status(); len(rig.Events(event.Tag)) != 1 || status.State != event.Online || status.Connects != 1 {
		t.Errorf("got %+v", status)
	}
}

func TestALostModuleIsAFaultUntilItReturns(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.SetQuirks(gatesim.Quirks{ModuleLost: true})
	c := readertest.Config(t, Protocol, line.Link())
	c.Power = event.Some(12.0)
	rig := readertest.Start(t, c)
	gate.Walk(event.In)
	rig.Await(event.Passage, 1)
	if status := rig.Status(); status.State != event.Fault || !strings.Contains(status.Reason, "module") || status.Reading {
		t.Errorf("got %+v", status)
	}
	gate.SetQuirks(gatesim.Quirks{})
	rig.AwaitReading()
	rig.AwaitState(event.Online)
	gives(t, rig, "get_power", "", `{"antennas":[{"antenna":1,"dbm":12}]}`)
}

func TestAModeChangedByOthersIsFollowed(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	rig := start(t, line)
	awaitIdle(t, gate)
	gate.SetMode(gatesim.EAS)
	gate.Alarm(book(1))
	rig.Await(event.Alarm, 1)
	awaitIdle(t, gate)
	gate.SetMode(gatesim.Inventory)
	gate.Walk(event.In, book(1))
	rig.Await(event.Tag, 1)
	if len(rig.Events(event.Reader)) != 1 {
		t.Errorf("the state changed: %+v", rig.Events(event.Reader))
	}
}

func TestTIDsAreNotPassedOffAsEPCs(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	rig := start(t, line)
	rig.AwaitReading()
	gate.Walk(event.In, book(1))
	rig.Must("gate.set_inventory", `{"tid_words":2}`)
	gate.Walk(event.In, book(1))
	if tags := rig.Await(event.Tag, 2); tags[0].EPC.String() != "30000001" || tags[1].EPC != nil || tags[1].TID.String() != "E2801160" {
		t.Errorf("got %+v", tags)
	}
}
