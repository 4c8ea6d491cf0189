package readers_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

func TestAClockThatIsAheadWaitsUntilOursIsSynchronised(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	devices := map[*readers.Protocol]func(time.Duration) (sim.Device, func() time.Duration){
		nrp.Protocol: func(offset time.Duration) (sim.Device, func() time.Duration) {
			d := nrpsim.New(nrpsim.Options{ClockOffset: offset})
			return d, func() time.Duration { return time.Until(d.Clock()) }
		},
		gate.Protocol: func(offset time.Duration) (sim.Device, func() time.Duration) {
			d := gatesim.New(gatesim.Options{})
			d.SetClockOffset(offset)
			return d, d.ClockOffset
		},
	}
	var running sync.WaitGroup
	defer running.Wait()
	for protocol, device := range devices {
		for name, c := range map[string]struct {
			offset time.Duration
			synced event.Optional[bool]
			left   bool
		}{
			"ahead":               {3 * day, event.Some(false), true},
			"behind":              {-3 * day, event.Some(false), false},
			"lost":                {-9000 * day, event.Some(false), false},
			"decades ahead":       {9000 * day, event.Some(false), false},
			"ahead of a good one": {3 * day, event.Some(true), false},
			"with no telling":     {3 * day, event.Optional[bool]{}, false},
		} {
			running.Go(func() {
				t.Run(protocol.Name+"/"+name, func(t *testing.T) {
					d, offset := device(c.offset)
					var synced atomic.Pointer[event.Optional[bool]]
					var asked atomic.Int32
					synced.Store(&c.synced)
					rig := readertest.StartAll(t, readertest.Setup{
						Configs:     []readers.Config{readertest.Config(t, protocol, serveTCP(t, d).Link())},
						ClockSynced: func() event.Optional[bool] { asked.Add(1); return *synced.Load() },
					})[0]
					if c.left {
						eventually(t, "several looks", func() bool { return asked.Load() > 2 })
						if said := strings.Count(rig.Logs.String(), "not synchronised"); offset() < 2*day || said != 1 {
							t.Errorf("the clock is %v ahead, and the log says so %d times", offset(), said)
						}
						synced.Store(new(event.Some(true)))
					}
					eventually(t, "the clock to be set", func() bool { return offset().Abs() < time.Minute })
				})
			})
		}
	}
}
