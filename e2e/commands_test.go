package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// The NRP commands that the tests count or delay.
const (
	setPowerCode nrpsim.Code = 0x0201
	buzzerCode   nrpsim.Code = 0x011F
)

func timesHeard(d *nrpsim.Device, code nrpsim.Code) int {
	return len(slices.DeleteFunc(d.Heard(), func(heard nrpsim.Code) bool { return heard != code }))
}

func wantFailure(t *testing.T, reply event.Reply, code event.Code, text string) {
	t.Helper()
	if reply.OK || reply.Error.Code != code || !strings.Contains(reply.Error.Message, text) {
		t.Errorf("got %s %+v, want %s with %q", reply.Result, reply.Error, code, text)
	}
}

// dock is an agent with one NRP reader, and a platform.
type dock struct {
	*agent
	sub    *subscriber
	reader *nrpsim.Device
}

func startDock(t *testing.T, u uplink, s settings) dock {
	d := dock{sub: u.subscribe(t), reader: nrpsim.New(nrpsim.Options{})}
	s["RFID_BROKER"] = u.url
	d.agent = startAgent(t, s.withReader("dock", "nrp", serve(t, d.reader).Link()))
	d.awaitReady()
	return d
}

func TestATagIsWrittenReadLockedAndThenRefusesAWrite(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		site, sub := newSite(t, u.url), u.subscribe(t)
		site.settings["RFID_COMMANDS"] = "admin"
		a := startAgent(t, site.settings)
		sub.await(event.Tag, len(site.tags))
		a.awaitReady()
		for name, tag := range site.tags {
			on := func(args string) string { return fmt.Sprintf(`{"epc":"% x",%s}`, tag.EPC(), args) }
			if name == "gate" {
				wantFailure(t, sub.send(name, "write_tag", on(`"bank":"user","data":"CAFE"`)), event.Unsupported, "write_tag")
				continue
			}
			sub.must(name, "write_tag", on(`"bank":"user","offset":1,"data":"ca fe F0 0D"`))
			if got := sub.must(name, "read_tag", on(`"bank":"user","offset":0,"words":3`)); got != `{"data":"0000CAFEF00D"}` {
				t.Errorf("%s read back %s", name, got)
			}
			sub.must(name, "write_tag", on(`"bank":"reserved","offset":2,"data":"5EC2E701"`))
			sub.must(name, "lock_tag", on(`"bank":"user","password":"5EC2E701"`))
			refusal := sub.send(name, "write_tag", on(`"bank":"user","offset":1,"data":"0BAD"`))
			if wantFailure(t, refusal, event.DeviceError, "write_tag"); refusal.OK || !refusal.Error.DeviceCode.Set || tag.Memory(sim.User)[2] != 0xCA {
				t.Errorf("%s: the locked tag holds %X; %+v", name, tag.Memory(sim.User), refusal.Error)
			}
		}
		a.awaitReady()
		if logs := a.logs.String(); strings.Contains(logs, "5EC2E701") || !strings.Contains(logs, "command=lock_tag outcome=ok") {
			t.Error("the log has a password, or lacks a command")
		}
	})
}

func TestACommandDeliveredTwiceAroundAKillRunsOnce(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		d := startDock(t, u, settings{})
		const finished, cutOff = `{"id":7,"command":"set_power","args":{"dbm":21}}`, `{"id":"8","command":"beep"}`
		first := d.sub.sendRaw("dock", finished)

		d.reader.SetQuirks(nrpsim.Quirks{Delay: map[nrpsim.Code]time.Duration{buzzerCode: time.Second}})
		var waiting sync.WaitGroup
		waiting.Go(func() { _, _ = d.sub.client.Command(t.Context(), "dock", cutOff) })
		t.Cleanup(waiting.Wait)
		eventually(t, "the command to reach the device", func() bool { return timesHeard(d.reader, buzzerCode) == 1 })
		d.kill()
		d.start()
		d.awaitReady()

		sub := u.subscribe(t)
		if again := sub.sendRaw("dock", finished); !first.OK || !again.OK || string(again.ID) != "7" {
			t.Errorf("%+v, then %+v", first, again)
		}
		wantFailure(t, sub.sendRaw("dock", cutOff), event.Interrupted, "")
		if power, beeps := timesHeard(d.reader, setPowerCode), timesHeard(d.reader, buzzerCode); power != 1 || beeps != 1 {
			t.Errorf("the device was given its power %d times and beeped %d times", power, beeps)
		}
	})
}

func TestBadCommandsGetOneClearReplyAndReachNoDevice(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		d := startDock(t, u, settings{})
		const tag = `"epc":"E2000000",`
		for i, c := range []struct {
			reader, rest string
			code         event.Code
			text         string
		}{
			{"dock", `"command":"set_powr"`, event.UnknownCommand, `did you mean "set_power"`},
			{"dokc", `"command":"info"`, event.BadRequest, `did you mean "dock"`},
			{"dock", `"command":"set_power","arg":{"dbm":20}`, event.BadRequest, `did you mean "args"`},
			{"dock", `"command":"set_power","args":[20]`, event.BadRequest, "args: "},
			{"dock", `"command":"set_power","args":{"dbm":"high"}`, event.BadRequest, "dbm: "},
			{"dock", `"command":"set_power","args":{"dbm":99}`, event.BadRequest, "dbm: "},
			{"dock", `"command":"set_power","args":{"dbm":20,"antena":1}`, event.BadRequest, `did you mean "antenna"`},
			{"dock", `"command":"set_power","args":{"dbm":20},"expires":"soon"`, event.BadRequest, "expires: "},
			{"dock", `"command":"set_power","args":{"dbm":20},"expires":"2020-01-01T00:00:00Z"`, event.Expired, "2020"},
			{"dock", `"command":"write_tag","args":{` + tag + `"bank":"user","data":"ABC"}`, event.BadRequest, "data: has an odd"},
			{"dock", `"command":"write_tag","args":{"bank":"user","data":"ABCD"}`, event.BadRequest, "epc: is required"},
			{"dock", `"command":"read_tag","args":{` + tag + `"bank":"reserved","words":4}`, event.Forbidden, "admin"},
			{"dock", `"command":"kill_tag","args":{` + tag + `"password":"12345678"}`, event.Forbidden, "admin"},
			{"dock", `"command":"get_counts"`, event.Unsupported, "get_counts"},
			{"dock", `"command":"gate.get_eas_rule"`, event.Unsupported, "gate.get_eas_rule"},
			{"_gateway", `"command":"inventory"`, event.Unsupported, "presence"},
			{"dock", `"command":"set_power","args":{"dbm":20,"pad":"` + strings.Repeat("x", 70_000) + `"}`, event.BadRequest, "64 KiB"},
		} {
			wantFailure(t, d.sub.sendRaw(c.reader, fmt.Sprintf(`{"id":%d,%s}`, i, c.rest)), c.code, c.text)
		}
		wantFailure(t, d.sub.sendRaw("dock", "start reading"), event.BadRequest, "JSON")
		wantFailure(t, d.sub.sendRaw("dock", `{"id":"","command":"stop"}`), event.BadRequest, "id: ")
		heard := d.reader.Heard()
		if last := slices.Index(heard, 0x0210); slices.ContainsFunc(heard[last+1:], func(c nrpsim.Code) bool { return c != 0x0101 }) {
			t.Errorf("after the start of reading the device heard more than probes: %X", heard[last+1:])
		}
		if reply := d.sub.sendRaw("dock", "\uFEFF"+`{"id":12345678901234567890,"command":"info"}`); !reply.OK || string(reply.ID) != "12345678901234567890" {
			t.Errorf("%s: %+v", reply.ID, reply.Error)
		}
	})
}

func TestLevelsLimitWhatRuns(t *testing.T) {
	t.Parallel()
	for level, allowed := range map[string]int{"off": 0, "read": 1, "operate": 2, "admin": 3} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			d := startDock(t, startUplink(t, "nats"), settings{"RFID_COMMANDS": level})
			for i, c := range [][2]string{{"get_power", ""}, {"set_power", `{"dbm":20}`}, {"set_region", `{"region":"etsi"}`}} {
				if reply := d.sub.send("dock", c[0], c[1]); i >= allowed {
					wantFailure(t, reply, event.Forbidden, "RFID_COMMANDS")
				} else if !reply.OK {
					t.Errorf("%s: %+v", c[0], reply.Error)
				}
			}
		})
	}
}

func TestARetainedCommandNeverRuns(t *testing.T) {
	t.Parallel()
	u := startUplink(t, "mosquitto")
	host, port, _ := net.SplitHostPort(u.MQTTAddr)
	publish := exec.Command(brokertest.Need(t, "mosquitto_pub"), "-h", host, "-p", port, "-q", "1", "-r",
		"-t", "rfid/gw/commands/dock", "-m", `{"id":"old","command":"set_power","args":{"dbm":5}}`)
	if out, err := publish.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	d := startDock(t, u, settings{})
	// Commands to one device run in order, so the retained one would have run by now.
	if d.sub.must("dock", "info", ""); timesHeard(d.reader, setPowerCode) > 0 || strings.Contains(d.logs.String(), "id=old") {
		t.Error("it was taken up")
	}
}

func TestAFloodOfCommandsIsRefusedAndDelaysNothingElse(t *testing.T) {
	t.Parallel()
	u, other := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	d := startDock(t, u, settings{}.withReader("other", "nrp", serve(t, other).Link()))
	d.reader.SetQuirks(nrpsim.Quirks{Delay: map[nrpsim.Code]time.Duration{buzzerCode: time.Second}})

	conn, err := nats.Connect(u.url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	replies, _ := conn.SubscribeSync("rfid.gw.replies.dock")
	const flood = 2000
	for i := range flood {
		_ = conn.Publish("rfid.gw.commands.dock", fmt.Appendf(nil, `{"id":%d,"command":"beep"}`, i))
	}
	_ = conn.Flush()
	d.sub.must("other", "info", "")
	other.Flood(series(0, 5), 1, -50)
	d.sub.await(event.Tag, 5)
	if beeps := timesHeard(d.reader, buzzerCode); beeps >= 64 {
		t.Errorf("the other reader waited for %d slow commands", beeps)
	}
	d.reader.SetQuirks(nrpsim.Quirks{})

	var ran []int
	answered := map[int]bool{}
	for range flood {
		message, err := replies.NextMsg(30 * time.Second)
		if err != nil {
			t.Fatalf("%d replies: %v", len(answered), err)
		}
		var reply event.Reply
		var id int
		_ = json.Unmarshal(message.Data, &reply)
		_ = json.Unmarshal(reply.ID, &id)
		if answered[id] = true; reply.OK {
			ran = append(ran, id)
		} else {
			wantFailure(t, reply, event.Busy, "waiting")
		}
	}
	if len(answered) != flood || len(ran) < 64 || len(ran) > flood/2 || !slices.IsSorted(ran) {
		t.Errorf("%d answered, and these ran: %v", len(answered), ran)
	}
}

func TestTheListingDescribesEachCommand(t *testing.T) {
	t.Parallel()
	d := startDock(t, startUplink(t, "mqtt"), settings{})
	listing := d.sub.must("dock", "commands", "")
	for _, want := range []string{`{"name":"set_power","level":"operate","args":[{"name":"dbm","type":"number"`, `{"name":"nrp.set_wiegand"`} {
		if !strings.Contains(listing, want) {
			t.Errorf("it lacks %s", want)
		}
	}
	if len(listing) > 120_000 {
		t.Errorf("%d bytes is more than a cloud broker takes", len(listing))
	}
}
