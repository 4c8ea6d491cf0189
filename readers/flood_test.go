package readers_test

import (
	"bytes"
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

// floodSink counts reads, and signals each time that it has had a burst of them.
type floodSink struct {
	*readertest.Sink
	reads  int
	bursts chan struct{}
}

const floodBurst = 20_000

func (s *floodSink) Submit(r *readers.Report) (uint64, bool) {
	if r.Type == event.Tag {
		if s.reads++; s.reads%floodBurst == 0 {
			s.bursts <- struct{}{}
		}
	}
	return 0, true
}

// BenchmarkFlood sends one read a frame over loopback TCP, through the session and the driver.
func BenchmarkFlood(b *testing.B) {
	frames := map[string]string{
		"nrp":  "5A000112000021000C3074257BF7194E4000001A85300001014B08000DF732076B000000000000004746",
		"llrp": "043D0000004000000000 00F00036 8D3074257BF7194E4000001A85 810001 86CE 870001 820007000000000000 840007000000000000 880001 8C3000 9000000000",
	}
	for _, f := range families {
		if frames[f.name] == "" {
			continue
		}
		b.Run(f.name, func(b *testing.B) {
			line, sink := serveTCP(b, f.device(&sim.Field{})), &floodSink{Sink: readertest.NewSink(), bursts: make(chan struct{}, 1)}
			set := readers.NewSet([]readers.Config{readertest.Config(b, f.protocol, line.Link())}, readers.Options{
				Log: slog.New(slog.DiscardHandler), Sink: func(string) readers.Sink { return sink },
			})
			ctx, cancel := context.WithCancel(b.Context())
			var running sync.WaitGroup
			defer running.Wait()
			defer cancel()
			running.Go(func() { set.Run(ctx) })
			eventually(b, "reading", func() bool { return set.Reader(f.name).Status().Reading })
			burst := bytes.Repeat(readertest.Bytes(b, frames[f.name]), floodBurst)
			for b.Loop() {
				_, _ = line.Write(burst)
				select {
				case <-sink.bursts:
				case <-time.After(10 * time.Second):
					b.Fatal("reads were lost")
				}
			}
			b.ReportMetric(float64(b.N)*floodBurst/b.Elapsed().Seconds(), "reads/s")
		})
	}
}
