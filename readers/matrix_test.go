package readers_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

// lineKind is a column of the matrix.
type lineKind struct {
	sim.Faults
	// lossy lines lose frames, so a command may fail for no fault of the device's. It must never falsely succeed.
	lossy bool
}

var lineKinds = map[string]lineKind{
	"clean":                {},
	"echoing":              {Faults: sim.Faults{Echo: true}},
	"half duplex":          {Faults: sim.Faults{HalfDuplex: true}, lossy: true},
	"half duplex, echoing": {Faults: sim.Faults{HalfDuplex: true, Echo: true}, lossy: true},
	"450 ms":               {Faults: sim.Faults{RoundTrip: 450 * time.Millisecond}},
	"1.5 s":                {Faults: sim.Faults{RoundTrip: 1500 * time.Millisecond}},
	"1.5 s, echoing":       {Faults: sim.Faults{RoundTrip: 1500 * time.Millisecond, Echo: true}},
	"4 s":                  {Faults: sim.Faults{RoundTrip: 4 * time.Second}},
	"flipped bits":         {Faults: sim.Faults{FlipEvery: 500}, lossy: true},
	"flipped, echoing":     {Faults: sim.Faults{FlipEvery: 500, Echo: true}, lossy: true},
	"split frames":         {Faults: sim.Faults{Chunk: 3, Pace: 200 * time.Microsecond}},
	"split echoes":         {Faults: sim.Faults{Chunk: 3, Pace: 200 * time.Microsecond, Echo: true}},
	"joined frames":        {Faults: sim.Faults{Chunk: 4096, Pace: 250 * time.Millisecond}},
	"heartbeat bytes":      {Faults: sim.Faults{Heartbeat: 700 * time.Millisecond}},
	"restarting":           {Faults: sim.Faults{Restart: 31 * time.Second}, lossy: true},
}

// cell is one protocol on one kind of line.
type cell struct {
	*site
	lineKind
	field  *sim.Field
	device sim.Device
	named  *sim.Tag // for commands
}

const cellTags = 12

func TestEveryDriverOnEveryKindOfLine(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		for name, kind := range lineKinds {
			if f.protocol.NoChecksum && (kind.HalfDuplex || kind.FlipEvery > 0 || kind.Heartbeat > 0) {
				continue // these are serial lines
			}
			onFakeClock(t, f.name+"/"+name, func(s *site) {
				c := cell{site: s, lineKind: kind, field: &sim.Field{}, named: sim.NewTag(epcOf(0))}
				c.field.Put(c.named, 1, -50)
				c.device = f.device(c.field)
				s.serve(kind.Faults, c.device)
				config := s.config(f.protocol)
				if _, isGate := c.device.(*gatesim.Device); isGate {
					c.field.Take(c.named) // a gate would record it ten times a second
				} else {
					config.Antennas = []int{1, 2}
				}
				if kind.HalfDuplex && !kind.Echo && f.protocol == nrp.Protocol {
					config.Address = event.Some(1)
				}
				s.start(config)
				s.within(c.patience(), "reading", func() bool { return s.Status().Reading })
				c.checkReads()
				c.checkReplies()
				c.checkCounts()
			})
		}
	}
}

func (c cell) patience() time.Duration { return 30*time.Second + 40*c.RoundTrip }

// checkReads shows tags at both antennas, or walks them through a gate.
func (c cell) checkReads() {
	for n := byte(1); n <= cellTags; n++ {
		tag, antenna := sim.NewTag(epcOf(n)), 1+int(n)%2
		if gate, ok := c.device.(*gatesim.Device); ok {
			gate.Walk(event.In, tag)
			antenna = 0
		} else {
			c.field.Put(tag, antenna, -50)
		}
		c.within(c.patience(), fmt.Sprint("tag ", n), func() bool {
			return slices.ContainsFunc(c.Events(event.Tag), func(e event.Event) bool { return bytes.Equal(e.EPC, tag.EPC()) && e.Antenna == antenna })
		})
		c.field.Take(tag)
	}
}

// run repeats a command on a lossy line until it succeeds, or the device refuses it with a code of its own.
func (c cell) run(name, args string) (result string, refusal *event.Error) {
	c.Helper()
	for range 20 {
		reply, err := c.Try(name, args)
		e, _ := errors.AsType[*event.Error](err)
		if err == nil || e.Code == event.DeviceError && e.DeviceCode.Set && !strings.Contains(e.Message, "no tag") {
			return reply.String(), e
		}
		if !c.lossy {
			c.Fatalf("%s %s: %v", name, args, err)
		}
		time.Sleep(time.Second)
	}
	c.Fatalf("%s %s never got through", name, args)
	return "", nil
}

func (c cell) succeeds(name, args string) string {
	c.Helper()
	result, refusal := c.run(name, args)
	if refusal != nil {
		c.Errorf("%s %s: %v", name, args, refusal)
	}
	return result
}

func (c cell) isRefused(name, args string) {
	c.Helper()
	if _, refusal := c.run(name, args); refusal == nil {
		c.Errorf("%s %s was refused by the device, and answered ok", name, args)
	}
}

func (c cell) checkReplies() {
	// 16 dBm is also an A0 reader's status for success.
	for _, dbm := range []string{`"dbm":16`, `"dbm":21`} {
		c.succeeds("set_power", "{"+dbm+"}")
		if got := c.succeeds("get_power", ""); !strings.Contains(got, dbm) && c.Restart == 0 {
			c.Errorf("set %s, and got %s", dbm, got)
		}
	}
	if gate, ok := c.device.(*gatesim.Device); ok {
		// With beam 3 blocked, the answer to set_time repeats the request.
		gate.SetQuirks(gatesim.Quirks{Beams: 4})
		c.succeeds("set_time", `{"time":"2030-01-02T03:04:05Z"}`)
		gate.SetQuirks(gatesim.Quirks{Beams: 4, Refuse: "@"})
		c.isRefused("set_time", `{"time":"2031-01-02T03:04:05Z"}`)
		return
	}
	tag := fmt.Sprintf(`{"epc":"%X",`, c.named.EPC())
	c.succeeds("write_tag", tag+`"bank":"user","data":"CAFE"}`)
	if err := errors.Join(
		c.named.Write(sim.Reserved, 0, []byte{1, 1, 1, 1, 2, 2, 2, 2}, nil), c.named.SetLock(sim.UserArea, sim.Locked, []byte{2, 2, 2, 2}),
	); err != nil {
		c.Fatal(err)
	}
	c.isRefused("write_tag", tag+`"bank":"user","data":"DEAD"}`)
	c.isRefused("kill_tag", tag+`"password":"09090909"}`)
	if user := c.named.Memory(sim.User); user[0] != 0xCA || c.named.Killed() {
		c.Errorf("the tag holds %X; killed %t", user[:2], c.named.Killed())
	}
	if !c.lossy { // after a lost reply there is no tag left to ask again
		if c.succeeds("kill_tag", tag+`"password":"01010101"}`); !c.named.Killed() {
			c.Error("the tag lives")
		}
	}
}

// checkCounts holds each protocol to its promise: one that keeps its records loses
// none, and no family doubles or invents one.
func (c cell) checkCounts() {
	c.field.Take(c.named)
	time.Sleep(5*time.Second + 2*c.RoundTrip)
	reads := func() int { return len(c.Events(event.Tag)) }
	switch d := c.device.(type) {
	case *nrpsim.Device:
		held := func() int { return d.Counts().Cached + d.Counts().Unacked }
		if c.lossy {
			c.within(10*time.Minute, "the reader to hold nothing", func() bool { return held() == 0 })
		}
		if counts := d.Counts(); reads() != counts.Reads || held() > 0 {
			c.Errorf("%d events; the reader has %+v", reads(), counts)
		}
	case *gatesim.Device:
		if people := len(c.Events(event.Passage)); reads() != cellTags || people != cellTags || d.Queued() > 0 {
			c.Errorf("%d tags and %d people of %d; the gate holds %d", reads(), people, cellTags, d.Queued())
		}
	case *llrpsim.Device:
		if stats := d.Stats(); reads() != stats.Reads || stats.AccessSpecs > 0 {
			c.Errorf("%d events; the reader has %+v", reads(), stats)
		}
	case *rflysim.Device:
		if sent := d.Stats().Reads; reads() > sent || reads() < sent && !c.lossy {
			c.Errorf("%d events of %d reads", reads(), sent)
		}
	}
	for _, e := range c.Events(event.Tag) {
		if n := e.EPC[len(e.EPC)-1]; n > cellTags || !bytes.Equal(e.EPC, epcOf(n)) || e.Antenna > 0 && e.Antenna != 1+int(n)%2 {
			c.Fatalf("no tag %s was at antenna %d", e.EPC, e.Antenna)
		}
	}
	c.within(c.patience(), "the state to be online", func() bool { return c.Status().State == event.Online })
	status := c.Status()
	if !c.lossy && (status.Connects != 1 || status.BadFrames > 0 || status.BadBytes > 0 && c.Heartbeat == 0) {
		c.Errorf("%+v", status)
	}
	if !c.lossy && slices.ContainsFunc(c.Events(event.Reader), func(e event.Event) bool { return e.State == event.Fault }) {
		c.Errorf("states %+v", c.Events(event.Reader))
	}
}
