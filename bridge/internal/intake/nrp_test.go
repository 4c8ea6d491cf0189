package intake

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

// safeSink is a reader's sink on a disk where all is safe at once.
type safeSink struct{ readers.Sink }

func (safeSink) Stored() (uint64, <-chan struct{}) { return 1 << 62, nil }
func (safeSink) Accepting() bool                   { return true }
func (safeSink) Hurry()                            {}

// drain runs the real driver until it has set the reader's clock, which follows a complete drain.
func (p *rig) drain(device *nrpsim.Device) (tagEvents int) {
	before := len(p.events)
	set := readers.NewSet([]readers.Config{readertest.Config(p.t, nrp.Protocol, readertest.Serve(p.t, device).Link())}, readers.Options{
		Log: p.config.Log, Sink: func(string) readers.Sink { return safeSink{p.dock} },
	})
	ctx, stop := context.WithCancel(p.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	heard := len(device.Heard())
	running.Go(func() { set.Run(ctx) })
	readertest.Eventually(p.t, "a complete drain", func() bool { return slices.Contains(device.Heard()[heard:], 0x0110) })
	stop()
	running.Wait()
	for _, e := range p.events[before:] {
		if e.Type == event.Tag {
			tagEvents++
		}
	}
	return tagEvents
}

// filled returns a reader that has cached so many tags, 1 s apart from the given time.
func filled(options nrpsim.Options, firstTag, tags int, from time.Time) *nrpsim.Device {
	device := nrpsim.New(options)
	for i := range tags {
		device.Store(binary.BigEndian.AppendUint32(nil, uint32(firstTag+i)), 1, -50, from.Add(time.Duration(i)*time.Second))
	}
	return device
}

func TestAnNRPReadersCacheMakesEachEventOnce(t *testing.T) {
	t.Parallel()
	if !event.Plausible(time.Now()) {
		t.Skip("this machine's clock is not set")
	}
	from := time.Now().Add(-24 * time.Hour)
	t.Run("it keeps more than there are identities", func(t *testing.T) {
		t.Parallel()
		const reads = fewestRepeats + 5000
		device, p := filled(nrpsim.Options{AckKeeps: true}, 0, reads, from), start(t, crowded())
		if first, again := p.drain(device), p.restart().drain(device); first != reads || again != 0 {
			t.Errorf("%d events, and then %d", first, again)
		}
	})
	for name, options := range map[string]nrpsim.Options{"streaming": {}, "stop and wait": {StopAndWait: true}} {
		t.Run("numbers and times come again, "+name, func(t *testing.T) {
			t.Parallel()
			p := start(t, dockConfig(Window))
			p.drain(filled(options, 0, 100, from))
			options.CacheSize = 40 // so that it has neither end of the run
			device := filled(options, 1000, 60, from)
			if events := p.drain(device); events != 40 || device.Counts().Cached > 0 {
				t.Errorf("%d events of 40 new reads; %+v", events, device.Counts())
			}
		})
	}
}
