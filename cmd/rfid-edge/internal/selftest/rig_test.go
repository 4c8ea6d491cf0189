package selftest

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/llrp"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

func epcOf(n byte) []byte {
	return []byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, n}
}

// bench is a device on a fake clock, with a tag at antenna 1 and two at antenna 2.
type bench struct {
	*testing.T
	Options
	pipes  readertest.Pipes
	line   *sim.Line
	device sim.Device
	field  *sim.Field
	tags   []*sim.Tag

	// state is all of the device that the test must leave as it is.
	state func() string
	// harmful returns the commands that the device heard and should not have.
	harmful func() []string
	// onLine sees each line of the recording as it is written.
	onLine    func(line string)
	interrupt func()

	table, file bytes.Buffer
	inspect.Recording
}

func onBench(t *testing.T, name string, test func(b *bench)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)))
			b := &bench{T: t, field: &sim.Field{}}
			for i, antenna := range []int{1, 2, 2} {
				b.tags = append(b.tags, sim.NewTag(epcOf(byte(i))))
				_ = b.tags[i].Write(sim.User, 0, []byte{0x12, 0x34, 0x56, 0x78}, nil)
				b.field.Put(b.tags[i], antenna, -50)
			}
			test(b)
		})
	})
}

func (b *bench) serve(p *readers.Protocol, device sim.Device) {
	b.device, b.line = device, b.pipes.Serve(b.T, device)
	b.Config = readertest.Config(b.T, p, b.line.Link())
}

// ask gives a frame to a device that has no host, and returns its answer.
func (b *bench) ask(frame ...byte) string {
	var answer bytes.Buffer
	b.device.Connect(&answer)
	b.device.Receive(frame)
	b.device.Connect(nil)
	return fmt.Sprintf("%X", answer.Bytes())
}

func (b *bench) askRFly(code byte, data ...byte) string {
	frame := append([]byte{0xAA, 0x55, byte(len(data)), code}, data...)
	var sum byte
	for _, each := range frame[2:] {
		sum ^= each
	}
	return b.ask(append(frame, sum, 0x0D)...)
}

// askA0 goes to each dialect's broadcast address.
func (b *bench) askA0(code byte) string {
	return b.ask(0xA0, 3, 0xFF, code, 0x5E-code) + b.ask(0xA0, 3, 0, code, 0x5D-code)
}

func (b *bench) nrp(o nrpsim.Options) *nrpsim.Device {
	o.Field, o.ClockOffset = b.field, -time.Hour
	d := nrpsim.New(o)
	b.serve(nrp.Protocol, d)
	b.state = func() string {
		c := d.Counts()
		return fmt.Sprint("reading ", d.Reading(), ", clock ", time.Until(d.Clock()), ", flash ", c.Flash, ", acked ", c.Acked, ", overflowed ", c.Overflowed)
	}
	b.harmful = func() (codes []string) {
		harmless := []nrpsim.Code{ // the manual's queries, and then a read, a stop and the request for the cache
			0x100, 0x101, 0x103, 0x105, 0x106, 0x108, 0x10A, 0x10C, 0x10E, 0x111, 0x112, 0x116, 0x118, 0x124, 0x126, 0x128, 0x12A, 0x12B, 0x134, 0x136,
			0x138, 0x140, 0x200, 0x202, 0x204, 0x206, 0x208, 0x20A, 0x20C, 0x20E, 0x20F, 0x21D, 0x2E1, 0x2E3, 0x2E5, 0x210, 0x2FF, 0x11B,
		}
		for _, code := range d.Heard() {
			if !slices.Contains(harmless, code) && (code != 0x211 || b.Write == nil) {
				codes = append(codes, fmt.Sprintf("%04X", code))
			}
		}
		if bytes.Contains(b.line.Received(), []byte{0x5A, 0, 1, 0x01, 0x1D}) {
			codes = append(codes, "an acknowledgement")
		}
		return codes
	}
	return d
}

func (b *bench) rfly() *rflysim.Device {
	d := rflysim.New(rflysim.Options{Field: b.field})
	b.serve(rfly.Protocol, d)
	b.askRFly(0x41, 2, 3, 1)
	b.askRFly(0x41, 1, 4)
	b.state = func() string {
		return fmt.Sprint("reading ", d.Reading(), ", saves ", d.Stats().Saves, " ", b.askRFly(0x71, 1), b.askRFly(0x71, 2), b.askRFly(0x72), b.askRFly(0x74), b.askRFly(0x75))
	}
	b.harmful = func() (codes []string) {
		for heard := b.line.Received(); len(heard) > 0; heard = heard[6+int(heard[2]):] {
			code := heard[3]
			if (code < 0x70 || code > 0x91) && !slices.Contains([]byte{0x02, 0x04, 0x11, 0x12, 0x41, 0xA1}, code) && (code != 0x03 || b.Write == nil) {
				codes = append(codes, fmt.Sprintf("%02X", code))
			}
		}
		return codes
	}
	return d
}

func (b *bench) a0(o a0sim.Options) *a0sim.Device {
	o.Field = b.field
	d := a0sim.New(o)
	b.serve(a0.Protocol, d)
	d.Command(0x74, 3)
	b.state = func() string {
		return fmt.Sprintf("%+v %s %s %s", d.State(), b.askA0(0x75), b.askA0(0x6D), b.askA0(0x92))
	}
	b.harmful = func() (codes []string) {
		for _, r := range d.Requests() {
			query := len(r.Data) == 0 && !slices.Contains([]byte{0x4A, 0x4B, 0x70, 0x91, 0x93}, r.Code) || r.Code == 0x98 && bytes.Equal(r.Data, []byte{0x20})
			stopsR2000 := r.Code == 0x8C && o.Dialect == a0sim.R2000
			if stopsR2000 || !query && !slices.Contains([]byte{0x51, 0x6C, 0x74, 0x81, 0x85, 0x87, 0x89, 0x8A, 0x8B}, r.Code) && (r.Code != 0x82 || b.Write == nil) {
				codes = append(codes, fmt.Sprintf("%02X %X", r.Code, r.Data))
			}
		}
		return codes
	}
	return d
}

func (b *bench) gate() *gatesim.Device {
	d := gatesim.New(gatesim.Options{})
	d.SetClockOffset(-time.Hour)
	b.serve(gate.Protocol, d)
	b.state = func() string {
		s := d.Stats()
		s.Polls = 0
		return fmt.Sprintf("%+v, %d records, clock %v", s, d.Queued(), d.ClockOffset())
	}
	b.harmful = func() (codes []string) {
		for heard := b.line.Received(); len(heard) > 0; heard = heard[heard[0]:] {
			if !bytes.Contains([]byte("CGKLMNRZ@gikt"), heard[2:3]) || slices.ContainsFunc(heard[3:heard[0]-2], func(b byte) bool { return b != 0 }) {
				codes = append(codes, string(heard[2:3]))
			}
		}
		return codes
	}
	return d
}

// askLLRP returns the answer without the event that opens each connection.
func (b *bench) askLLRP(kind byte, body string) string {
	const eventDigits = 2 * 32
	data := readertest.Bytes(b.T, body)
	return b.ask(append([]byte{4, kind, 0, 0, 0, byte(10 + len(data)), 0, 0, 0, 1}, data...)...)[eventDigits:]
}

// llrp has another client's ROSpec for antenna 3, which is enabled and waits for its start.
func (b *bench) llrp() *llrpsim.Device {
	d := llrpsim.New(llrpsim.Options{Field: b.field})
	b.serve(llrp.Protocol, d)
	b.askLLRP(20, "00B1 0034 00000009 00 00 00B2 0012 00B3 0005 00 00B6 0009 00 00000000 00B7 0018 0001 0003 00B8 0009 00 00000000 00BA 0007 0001 01")
	b.askLLRP(24, "00000009")
	b.state = func() string {
		s := d.Stats()
		return fmt.Sprint(b.askLLRP(26, ""), " ", b.askLLRP(44, ""), " changes ", s.ConfigChanges, ", held ", s.Held)
	}
	b.harmful = func() []string { return nil } // all that it could keep is in its state
	return d
}

// families has each device with something to lose: stored records, a wrong clock, or antennas that are not the default.
var families = map[string]func(*bench){
	"nrp": func(b *bench) {
		d := b.nrp(nrpsim.Options{Resume: true})
		for n := range byte(3) {
			d.Store(epcOf(0x80+n), 1, -60, time.Now().Add(-time.Hour))
		}
	},
	"rfly":      func(b *bench) { b.rfly() },
	"llrp":      func(b *bench) { b.llrp() },
	"a0-r2000":  func(b *bench) { b.a0(a0sim.Options{Dialect: a0sim.R2000}) },
	"a0-ucchip": func(b *bench) { b.a0(a0sim.Options{Dialect: a0sim.UCchip}) },
	"a0-draft":  func(b *bench) { b.a0(a0sim.Options{Dialect: a0sim.Draft}) },
	"gate": func(b *bench) {
		d := b.gate()
		d.Walk("in", b.tags[0])
		b.ask(0x05, 0x00, 0x43, 0x11, 0x70) // an earlier host took the passage, which leaves the tag's record first
		b.ask(0x05, 0x00, 0x41, 0x03, 0x53)
	},
}

type lines struct{ *bench }

func (l lines) Write(line []byte) (int, error) {
	if l.onLine != nil {
		l.onLine(string(line))
	}
	return l.file.Write(line)
}

func (b *bench) run() error {
	ctx, interrupt := context.WithCancel(b.pipes.Context(b.Context()))
	defer interrupt()
	var interrupted time.Time
	b.interrupt = func() {
		if ctx.Err() == nil {
			interrupted = time.Now()
			interrupt()
		}
	}
	failure := Run(ctx, b.Options, &b.table, lines{b})
	if took := time.Since(interrupted); !interrupted.IsZero() && took > 4700*time.Millisecond {
		b.Errorf("it stopped %v after the interrupt", took)
	}
	var err error
	if b.Recording, err = inspect.ParseRecording(b.file.String()); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() {
		if b.Failed() {
			b.Logf("%v\n%s", failure, &b.table)
		}
	})
	time.Sleep(2 * time.Second) // for the device to see the link close
	return failure
}

func (b *bench) memory() (all string) {
	for _, tag := range b.tags {
		all += fmt.Sprintf("%X %X %X\n", tag.Memory(sim.Reserved), tag.Memory(sim.EPC), tag.Memory(sim.User))
	}
	return all
}

// runHarmlessly checks the device and the tags before and after, and all that the device heard.
func (b *bench) runHarmlessly() error {
	b.Helper()
	before := b.state() + b.memory()
	err := b.run()
	if codes := b.harmful(); len(codes) > 0 {
		b.Errorf("the device heard %v", codes)
	}
	if after := b.state() + b.memory(); after != before {
		b.Errorf("before: %s\nafter: %s", before, after)
	}
	return err
}

func (b *bench) mustPass() {
	b.Helper()
	if err := b.runHarmlessly(); err != nil {
		b.Error(err)
	}
}

func (b *bench) expect(name string, verdict inspect.Verdict, words ...string) {
	b.Helper()
	i := slices.IndexFunc(b.Results, func(r inspect.Result) bool { return r.Name == name })
	if i < 0 || b.Results[i].Verdict != verdict || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(b.Results[i].Detail, w) }) {
		b.Errorf("want %q to be %s with %q", name, verdict, words)
	}
}

// at runs do once, at the first line of the recording that has the text.
func (b *bench) at(text string, do func()) {
	earlier, done := b.onLine, false
	b.onLine = func(line string) {
		if earlier != nil {
			earlier(line)
		}
		if !done && strings.Contains(line, text) {
			done = true
			do()
		}
	}
}
