package readers_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// onSite is what every driver must do for someone who commissions its device.
var onSite = map[string]func(*bench){
	"shows the radio, and follows a change": func(b *bench) {
		config := b.serve().config()
		config.Power = event.Some(20.0)
		b.Rig = readertest.Start(b.t, config)
		has := func(region string, dBm float64) {
			eventually(b.t, fmt.Sprintf("%s and %g dBm in the status", region, dBm), func() bool {
				radio := b.Status().Radio
				return radio.Region == region && radio.PowerDBm[1] == dBm
			})
			b.expectReading()
		}
		has("fcc", 20)
		b.Must("set_power", `{"dbm":25}`)
		has("fcc", 25)
		if _, can := readers.Find(b.protocol.Commands(""), "set_region"); can {
			b.Must("set_region", `{"region":"etsi"}`)
			has("etsi", 25)
		}
		ports := map[string]int{"nrp": 4, "rfly": 4, "llrp": 4}[b.protocol.Name] // the others do not tell
		if radio := b.Status().Radio; radio.Ports != ports || slices.Equal(radio.Antennas, []int{1}) == (b.protocol == gate.Protocol) {
			b.t.Errorf("%+v", radio)
		}
		b.line.Close()
		if radio := b.AwaitState(event.Offline).Radio; radio.Region != "" {
			b.t.Errorf("an offline device shows %+v", radio)
		}
	},
	"tells a probe of its radio": func(b *bench) {
		_, radio, err := readers.Survey(context.Background(), b.serve().config(), protocols.All())
		if err != nil || radio.Region != "fcc" || radio.PowerDBm[1] != 30 {
			b.t.Errorf("%+v, %v", radio, err)
		}
	},
	"traces for as long as it was asked to": func(b *bench) {
		b.serve().start().expectReading()
		frames := func() int { return strings.Count(b.Logs.String(), "msg=frame") }
		if before, err := frames(), b.Trace(time.Hour); before > 0 || err != nil {
			b.t.Fatalf("%d frames before the trace; %v", before, err)
		}
		b.expectReading()
		_ = b.Trace(time.Nanosecond)
		b.Must("info", "")
		traced := frames()
		if b.expectReading(); traced == 0 || frames() > traced {
			b.t.Errorf("%d frames during the trace, and %d after it", traced, frames()-traced)
		}
	},
	"writes an EPC of any length": func(b *bench) {
		if b.protocol == gate.Protocol {
			b.serve().start().expectError(event.Unsupported, "write_epc", "")
			return
		}
		tag := sim.NewTag(epcOf(99))
		if err := tag.Write(sim.EPC, 1, []byte{0x34, 0x00}, nil); err != nil { // a flag that is to stay
			b.t.Fatal(err)
		}
		b.field.Put(tag, 1, -50)
		b.serve().start().expectReading()
		for _, step := range [][2]string{{"111122223333444455556666", "3400"}, {"1111222233334444", "2400"}, {"ABCD2222333344445555666677778888", "4400"}} {
			got := b.Must("write_epc", fmt.Sprintf(`{"epc":"%X","new_epc":%q}`, tag.EPC(), step[0]))
			if want := fmt.Sprintf(`{"epc":%q,"pc":%q}`, step[0], step[1]); got.String() != want || fmt.Sprintf("%X %X", tag.EPC(), tag.PC()) != step[0]+" "+step[1] {
				b.t.Errorf("got %s, want %s; the tag has %X", got, want, tag.EPC())
			}
		}
		b.expectReading()
	},
	"says what a failed write of an EPC has left": func(b *bench) {
		if b.protocol == gate.Protocol {
			return
		}
		tag := sim.NewTag(epcOf(99))
		if err := tag.SetLock(sim.EPCArea, sim.PermanentlyLocked, nil); err != nil {
			b.t.Fatal(err)
		}
		b.field.Put(tag, 1, -50)
		b.serve().start().expectReading()
		for n, want := range map[byte]string{99: "a tag still answers to the old EPC", 98: "nothing was written"} {
			if _, err := b.Try("write_epc", fmt.Sprintf(`{"epc":"%X","new_epc":"12345678"}`, epcOf(n))); err == nil || !strings.Contains(err.Error(), want) {
				b.t.Errorf("got %v, want %q", err, want)
			}
		}
	},
}

func TestOnSite(t *testing.T) { onEveryDriver(t, onSite) }

func TestNoCommandWritesAnEPCOverItsChecksumByDefault(t *testing.T) {
	t.Parallel()
	checked := 0
	for _, p := range protocols.All() {
		for _, dialect := range append([]string{""}, p.Dialects...) {
			for _, c := range p.Commands(dialect) {
				// The Chinese standards lay their banks out otherwise.
				if !strings.Contains(c.Name, "write") && !strings.Contains(c.Name, "erase") || strings.Contains(c.Name, "_g") {
					continue
				}
				args := readertest.Args(t, `{"bank":"epc","select":{"mask":"3074"},"any_tag":true,"epc":"3074"}`)
				if !slices.ContainsFunc(c.Args, func(f wire.Field) bool { return f.Name == "bank" }) {
					continue
				}
				if checked++; c.Check == nil || !strings.Contains(fmt.Sprint(c.Check(args)), "give 2") {
					t.Errorf("%s takes the epc bank with no offset", c.Name)
				}
			}
		}
	}
	if checked < 15 {
		t.Errorf("only %d commands write", checked)
	}
}
