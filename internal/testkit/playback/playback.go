// Package playback plays a device's part from a file that `rfid-edge selftest`
// wrote, so that a report from real hardware can become a regression test.
package playback

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Folder returns the path of the folder that holds the project's recordings.
func Folder() string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "testdata")
}

// All returns the recordings in that folder, by their files' names.
func All(t testing.TB) map[string]inspect.Recording {
	t.Helper()
	files, err := os.ReadDir(Folder())
	if err != nil || len(files) == 0 {
		t.Fatalf("no recordings: %v", err)
	}
	all := map[string]inspect.Recording{}
	for _, file := range files {
		text, err := os.ReadFile(filepath.Join(Folder(), file.Name()))
		if err == nil {
			all[file.Name()], err = inspect.ParseRecording(string(text))
		}
		if err != nil {
			t.Fatalf("%s: %v", file.Name(), err)
		}
	}
	return all
}

// Config returns the settings of a reader on a link that serves the recording.
func Config(t testing.TB, r inspect.Recording, link string) readers.Config {
	t.Helper()
	p, err := protocols.Find(r.Options["protocol"])
	if err != nil {
		t.Fatal(err)
	}
	c := readertest.Config(t, p, link)
	c.Dialect = r.Options["dialect"]
	if address, err := strconv.Atoi(r.Options["address"]); err == nil {
		c.Address = event.Some(address)
	}
	return c
}

// exchange is a request, and what came until the next, each with its delay.
type exchange struct {
	request []byte
	after   []inspect.Frame
}

// Device answers each request with what followed it in the recording, after the
// same delays. It implements sim.Device.
//
// A driver may ask in another order, more often or less: of the places that
// have the request, the one nearest to the last is played. A request that the
// recording lacks gets no answer, and nor does one whose answer was hidden.
type Device struct {
	exchanges []exchange // the first has no request: it is what came unasked
	echoes    bool

	mu      sync.Mutex
	out     io.Writer
	in      []byte
	last    int // of the exchanges
	playing []inspect.Frame
	began   time.Time
}

// New returns the device of a recording.
func New(r inspect.Recording) *Device {
	d := &Device{exchanges: []exchange{{}}}
	var asked time.Duration
	for _, f := range r.Frames {
		switch {
		case f.Kind == inspect.Sent:
			d.exchanges, asked = append(d.exchanges, exchange{request: f.Data}), f.At
			continue
		case f.Kind == inspect.Echoed:
			d.echoes = true
			continue
		case f.Kind == inspect.Skipped:
			f.Data = make([]byte, f.Hidden) // zeros start no family's frame
		case f.Hidden > 0:
			continue
		}
		f.At -= asked
		latest := &d.exchanges[len(d.exchanges)-1]
		latest.after = append(latest.after, f)
	}
	return d
}

// Connect implements sim.Device.
func (d *Device) Connect(out io.Writer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.out, d.in, d.playing = out, nil, nil
	if out != nil && d.last == 0 {
		d.play(0)
	}
}

// Receive implements sim.Device.
func (d *Device) Receive(data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.echoes && d.out != nil {
		_, _ = d.out.Write(data)
	}
	for d.in = append(d.in, data...); len(d.in) > 0; {
		if i := d.nearest(); i > 0 {
			d.in = d.in[len(d.exchanges[i].request):]
			d.play(i)
		} else if slices.ContainsFunc(d.exchanges, func(e exchange) bool { return bytes.HasPrefix(e.request, d.in) }) {
			return // the rest of a request is still to come
		} else {
			d.in = d.in[1:]
		}
	}
}

// nearest returns the exchange whose request the input starts with, or 0. At equal distances it looks ahead.
func (d *Device) nearest() int {
	for distance := range d.exchanges {
		for _, i := range []int{d.last + 1 + distance, d.last + 1 - distance} {
			if i > 0 && i < len(d.exchanges) && len(d.exchanges[i].request) > 0 && bytes.HasPrefix(d.in, d.exchanges[i].request) {
				return i
			}
		}
	}
	return 0
}

// play first sends what is left of the exchange before, as a device answers in order.
func (d *Device) play(i int) {
	d.send(time.Hour)
	d.last, d.playing, d.began = i, d.exchanges[i].after, time.Now()
	d.send(5 * time.Millisecond) // less than half a tick
}

// Tick implements sim.Device.
func (d *Device) Tick(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.send(now.Sub(d.began))
}

func (d *Device) send(upTo time.Duration) {
	for ; len(d.playing) > 0 && d.playing[0].At <= upTo; d.playing = d.playing[1:] {
		if d.out != nil {
			_, _ = d.out.Write(d.playing[0].Data)
		}
	}
}
