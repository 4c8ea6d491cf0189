package store

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// wear is what the process has written, sampled each hour for a day.
type wear struct {
	samples []writtenSample
}

type writtenSample struct {
	at    time.Time
	bytes uint64
}

var mostWritten struct {
	sync.Mutex
	bytes uint64
}

// written returns the bytes that this process has sent to disks, and so those
// of an embedded broker too. Only Linux tells.
func written() (bytes event.Optional[uint64]) {
	text, _ := os.ReadFile("/proc/self/io")
	_, rest, _ := strings.Cut(string(text), "\nwrite_bytes:")
	var dirtied, deleted uint64 // the second went with their files before they reached the disk
	if _, err := fmt.Sscanf(rest, "%d\ncancelled_write_bytes: %d", &dirtied, &deleted); err != nil {
		return bytes
	}
	// The difference falls for a moment when a file is deleted, and a counter must not.
	mostWritten.Lock()
	defer mostWritten.Unlock()
	mostWritten.bytes = max(mostWritten.bytes, dirtied-min(deleted, dirtied))
	return event.Some(mostWritten.bytes)
}

func (w *wear) due(now time.Time) bool {
	return len(w.samples) == 0 || now.Sub(w.samples[len(w.samples)-1].at) >= time.Hour
}

func (w *wear) add(now time.Time, bytes uint64) {
	w.samples = append(w.samples[max(len(w.samples)-24, 0):], writtenSample{now, bytes})
}

// perDay is the pace of the last day, or since the start. It needs ten seconds to go by.
func (w *wear) perDay(now time.Time, bytes event.Optional[uint64]) event.Optional[uint64] {
	if !bytes.Set || len(w.samples) == 0 || now.Sub(w.samples[0].at) < 10*time.Second {
		return event.Optional[uint64]{}
	}
	first := w.samples[0]
	return event.Some(uint64(float64(bytes.Value-first.bytes) * 24 / now.Sub(first.at).Hours()))
}
