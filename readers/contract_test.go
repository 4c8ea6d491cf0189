package readers_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/llrp"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

// family is a driver and a device for it.
type family struct {
	name     string
	protocol *readers.Protocol
	device   func(*sim.Field) sim.Device
}

func a0Family(dialect string) family {
	return family{"a0-" + dialect, a0.Protocol, func(f *sim.Field) sim.Device { return a0sim.New(a0sim.Options{Field: f, Dialect: dialect}) }}
}

var families = []family{
	{"nrp", nrp.Protocol, func(f *sim.Field) sim.Device { return nrpsim.New(nrpsim.Options{Field: f}) }},
	{"rfly", rfly.Protocol, func(f *sim.Field) sim.Device { return rflysim.New(rflysim.Options{Field: f}) }},
	{"gate", gate.Protocol, func(f *sim.Field) sim.Device { return gatesim.New(gatesim.Options{Field: f}) }},
	a0Family(a0sim.R2000), a0Family(a0sim.UCchip), a0Family(a0sim.Draft),
	{"llrp", llrp.Protocol, func(f *sim.Field) sim.Device { return llrpsim.New(llrpsim.Options{Field: f}) }},
}

var eventually = readertest.Eventually

func epcOf(n byte) []byte { return []byte{0xE2, 0, 0x5A, 0xA0, 0xBB, 0xDD, 0x0D, 0, 0, 0, 0, n} }

// bench is one device with one tag in its field.
type bench struct {
	family
	*readertest.Rig
	t     *testing.T
	field *sim.Field
	line  *sim.Line
	shown byte
}

var serveTCP = readertest.Serve

func servePty(t testing.TB, alias string, devices ...sim.Device) *sim.Line {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("no pseudo-terminals")
	}
	line, err := sim.Pty(alias, devices...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(line.Close)
	return line
}

func newBench(t *testing.T, f family) *bench {
	b := &bench{family: f, t: t, field: &sim.Field{}}
	b.field.Put(sim.NewTag(epcOf(0)), 1, -50)
	return b
}

func (b *bench) serve() *bench {
	b.line = serveTCP(b.t, b.device(b.field))
	return b
}

func (b *bench) config() readers.Config { return readertest.Config(b.t, b.protocol, b.line.Link()) }

func (b *bench) start() *bench {
	b.Rig = readertest.StartAll(b.t, readertest.Setup{Configs: []readers.Config{b.config()}, Known: protocols.All()})[0]
	return b
}

// expectReading shows the device a new tag, and waits for its event.
func (b *bench) expectReading() {
	b.t.Helper()
	b.shown++
	tag := sim.NewTag(epcOf(b.shown))
	b.field.Put(tag, 1, -50)
	eventually(b.t, "a new tag's event", func() bool {
		return slices.ContainsFunc(b.Events(event.Tag), func(e event.Event) bool { return bytes.Equal(e.EPC, tag.EPC()) })
	})
	b.field.Take(tag)
}

func (b *bench) expectError(code event.Code, command, args string) {
	b.t.Helper()
	_, err := b.Try(command, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code {
		b.t.Errorf("%s %s: got %v, want %s", command, args, err, code)
	}
}

// contract is what every driver must do.
var contract = map[string]func(*bench){
	"reads over TCP, three bytes at a time": func(b *bench) {
		b.serve().line.SetFaults(sim.Faults{Chunk: 3})
		b.start().expectReading()
		if status := b.Status(); status.State != event.Online || status.BadBytes+status.BadFrames > 0 || b.Events(event.Reader)[0].Firmware == "" {
			b.t.Errorf("status %+v, events %+v", status, b.Events(event.Reader))
		}
	},
	"picks up an adapter that was unplugged": func(b *bench) {
		if b.protocol.NoChecksum {
			if faults := readers.Validate([]readers.Config{readertest.Config(b.t, b.protocol, "/dev/ttyUSB0")}); len(faults) != 1 {
				b.t.Errorf("a serial link gives %v", faults)
			}
			return
		}
		device, port := b.device(b.field), b.t.TempDir()+"/ttyUSB0"
		b.line = servePty(b.t, port, device)
		b.start().expectReading()
		b.line.Close()
		b.AwaitState(event.Offline)
		b.expectError(event.DeviceOffline, "info", "")
		servePty(b.t, port, device)
		b.expectReading()
	},
	"takes a device that dials in": func(b *bench) {
		b.line = sim.Dial(brokertest.FreeAddress(b.t), b.device(b.field))
		b.t.Cleanup(b.line.Close)
		b.start().expectReading()
		b.line.Drop()
		eventually(b.t, "a second call", func() bool { return b.Status().Connects > 1 })
		b.expectReading()
	},
	"is not online before the device answers": func(b *bench) {
		b.serve().line.SetFaults(sim.Faults{Mute: true})
		first := b.start().Await(event.Reader, 1)[0]
		if first.State != event.Offline || !strings.Contains(first.Reason, "heard nothing") {
			b.t.Errorf("%s: %s", first.State, first.Reason)
		}
		b.line.SetFaults(sim.Faults{})
		b.expectReading()
	},
	"notices a link that goes silent": func(b *bench) {
		b.serve().start().expectReading()
		b.line.SetFaults(sim.Faults{Mute: true, Deaf: true})
		if b.AwaitState(event.Offline).Reading {
			b.t.Error("offline, and still reading")
		}
		b.line.SetFaults(sim.Faults{})
		b.expectReading()
	},
	"counts noise and reads on": func(b *bench) {
		b.serve().start().expectReading()
		// Each protocol's header, with a length that runs far past the noise.
		_, _ = b.line.Write([]byte{0x5A, 0, 1, 0x12, 0, 0x03, 0xFF, 0xBB, 0xDD, 0xF0, 1, 0xA0, 0xF0, 0, 0x89, 0xFE, 0})
		b.expectReading()
		eventually(b.t, "the noise to be counted", func() bool { return b.Status().BadBytes > 0 })
		b.expectReading()
		// With no checksum, only a new connection shows where a frame starts.
		if status := b.Status(); (status.Connects == 1) == b.protocol.NoChecksum {
			b.t.Errorf("%+v", status)
		}
	},
	"keeps a stop and a power across a reconnect": func(b *bench) {
		config := b.serve().config()
		config.Power = event.Some(20.0)
		b.Rig = readertest.Start(b.t, config)
		b.expectReading()
		power := func() int { return b.Must("get_power", "").Get("antennas").List()[0].Object().Get("dbm").Int() }
		configured := power()
		b.Must("set_power", `{"dbm":25}`)
		b.expectReading()
		b.Must("stop", "")
		b.line.Drop()
		eventually(b.t, "a reconnect", func() bool { return b.Status().Connects > 1 })
		if now := power(); configured != 20 || now != 25 || b.Status().Reading {
			b.t.Errorf("%d dBm and then %d; status %+v", configured, now, b.Status())
		}
		b.Must("start", "")
		b.expectReading()
	},
	"does not take a late reply for the next command's": func(b *bench) {
		b.serve().start().expectReading()
		b.Must("set_power", `{"dbm":21}`)
		b.line.SetFaults(sim.Faults{Hold: true})
		if _, err := b.Try("get_power", ""); err == nil {
			b.t.Fatal("a reply that never came was taken")
		}
		b.line.SetFaults(sim.Faults{})
		eventually(b.t, "commands to work again", func() bool {
			_, err := b.Try("set_power", `{"dbm":22}`)
			return err == nil
		})
		if got := b.Must("get_power", "").String(); !strings.Contains(got, `"dbm":22`) {
			b.t.Errorf("got %s", got)
		}
		b.expectReading()
	},
	"touches only the named tag, and traces no password": func(b *bench) {
		if _, can := readers.Find(b.protocol.Commands(""), "write_tag"); !can {
			b.serve().start().expectError(event.Unsupported, "write_tag", "")
			return
		}
		// The other tag comes first in the field, and its EPC starts with the whole of the named one's.
		other, named := sim.NewTag(append(epcOf(9), 1, 2)), sim.NewTag(epcOf(9))
		b.field.Put(other, 1, -40)
		b.field.Put(named, 1, -60)
		config := b.serve().config()
		config.Trace = true
		b.Rig = readertest.Start(b.t, config)
		b.expectReading()
		// A reader that can only match the start of an EPC has to refuse while both are there.
		tag := fmt.Sprintf(`{"epc":"%X",`, named.EPC())
		if _, err := b.Try("write_tag", tag+`"bank":"user","data":"CAFE"}`); err != nil {
			b.field.Take(other)
			b.Must("write_tag", tag+`"bank":"user","data":"CAFE"}`)
		}
		b.Must("write_tag", tag+`"bank":"reserved","data":"C0DE1357C0DE2468"}`)
		secrets := b.Must("read_tag", tag+`"bank":"reserved","words":4,"password":"C0DE2468"}`).Get("data").Text()
		b.Must("kill_tag", tag+`"password":"C0DE1357"}`)
		if secrets != "C0DE1357C0DE2468" || named.Memory(sim.User)[0] != 0xCA || !named.Killed() {
			b.t.Errorf("the named tag holds %s and %X", secrets, named.Memory(sim.User))
		}
		if other.Killed() || other.Memory(sim.User)[0] != 0 || other.Memory(sim.Reserved)[0] != 0 {
			b.t.Error("another tag was touched")
		}
		b.expectReading()
		if logs := b.Logs.String(); !strings.Contains(logs, "msg=frame") || strings.Contains(logs, "C0DE1357") || strings.Contains(logs, "C0DE2468") {
			b.t.Error("there is no trace, or it holds a password")
		}
	},
	"can be identified while it reads": func(b *bench) {
		b.serve().start().expectReading()
		b.Stop()
		device, err := readers.Identify(context.Background(), b.config(), protocols.All())
		if want := b.Status().Device; err != nil || device.Firmware != want.Firmware || device.SerialNumber != want.SerialNumber {
			b.t.Errorf("%+v, %v; want %+v", device, err, want)
		}
	},
	"frames survive any split and any noise between them": func(b *bench) {
		frames := b.capture()
		random := rand.New(rand.NewPCG(1, 2))
		for range 200 {
			var stream []byte
			for _, frame := range frames {
				if !b.protocol.NoChecksum {
					// Noise with no header in it, and then the start of a frame that never ends.
					stream = append(append(stream, bytes.Repeat([]byte{1}, random.IntN(3))...), frame[:random.IntN(2)*3]...)
				}
				stream = append(stream, frame...)
			}
			var chunks [][]byte
			for rest := stream; len(rest) > 0; {
				n := min(1+random.IntN(40), len(rest))
				chunks, rest = append(chunks, rest[:n]), rest[n:]
			}
			got, noise := readers.Cut(b.protocol, chunks)
			whole, _ := readers.Cut(b.protocol, [][]byte{stream})
			if !slices.EqualFunc(got, whole, bytes.Equal) || len(bytes.Join(got, nil))+noise != len(stream) {
				b.t.Fatalf("% X gives other frames when it is split", stream)
			}
			// An 8-bit checksum takes one false start in 256 for a frame, which hides the true one.
			if len(got) < len(frames)-1 || b.protocol != a0.Protocol && !slices.EqualFunc(got, frames, bytes.Equal) {
				b.t.Fatalf("% X gives %d frames of %d", stream, len(got), len(frames))
			}
		}
	},
}

// capture returns the first frames that the device sends.
func (b *bench) capture() [][]byte {
	heard := &readertest.Text{}
	b.line = serveTCP(b.t, tapped{b.device(b.field), heard})
	b.start().expectReading()
	b.Stop()
	frames, _ := readers.Cut(b.protocol, [][]byte{[]byte(heard.String())})
	return frames[:min(len(frames), 12)]
}

type tapped struct {
	sim.Device
	tap io.Writer
}

func (t tapped) Connect(out io.Writer) {
	if out != nil {
		out = io.MultiWriter(out, t.tap)
	}
	t.Device.Connect(out)
}

func TestContract(t *testing.T) { onEveryDriver(t, contract) }

func onEveryDriver(t *testing.T, checks map[string]func(*bench)) {
	t.Parallel()
	// These wait on timeouts, not on the processor, so they all run at once whatever -parallel says.
	var running sync.WaitGroup
	defer running.Wait()
	for _, f := range families {
		for name, check := range checks {
			running.Go(func() { t.Run(f.name+"/"+name, func(t *testing.T) { check(newBench(t, f)) }) })
		}
	}
}

func TestEveryCommandIsDescribed(t *testing.T) {
	t.Parallel()
	for _, p := range protocols.All() {
		for _, dialect := range append([]string{""}, p.Dialects...) {
			seen := map[string]bool{}
			for _, c := range p.Commands(dialect) {
				common := commands.Find(commands.Common, c.Name) != nil
				switch {
				case seen[c.Name] || c.Doc == "" || c.Level < event.LevelRead || c.Run == nil:
					t.Errorf("%s %s: %s is listed twice or lacks something", p.Name, dialect, c.Name)
				case !common && !strings.HasPrefix(c.Name, p.Name+"."):
					t.Errorf("%s is not named after its protocol", c.Name)
				}
				seen[c.Name] = true
			}
		}
	}
}

func TestAWrongProtocolIsNamed(t *testing.T) {
	t.Parallel()
	b := newBench(t, families[0]).serve().start()
	b.expectReading()
	b.Stop() // the reader goes on reading
	b.protocol = rfly.Protocol
	first := b.start().Await(event.Reader, 1)[0]
	if want := "heard nrp frames, not rfly"; !strings.Contains(first.Reason, want) || !strings.Contains(b.Logs.String(), want) {
		t.Errorf("%s: %s", first.State, first.Reason)
	}
}

func TestGarbageOnASerialLinePointsToTheBaudRate(t *testing.T) {
	t.Parallel()
	b := newBench(t, families[0])
	b.line = servePty(t, "")
	b.start()
	eventually(t, "a diagnosis", func() bool {
		_, _ = b.line.Write([]byte{0xF8, 0x80})
		time.Sleep(20 * time.Millisecond)
		return slices.ContainsFunc(b.Events(event.Reader), func(e event.Event) bool {
			return strings.Contains(e.Reason, "F8 80") && strings.Contains(e.Reason, "baud rate (now 115200")
		})
	})
}

// faulty is a driver that panics at its first frame.
type faulty struct {
	readers.Driver
	panicked *atomic.Bool
}

func (f faulty) Frame(frame []byte) {
	if !f.panicked.Swap(true) {
		panic("a bug")
	}
	f.Driver.Frame(frame)
}

func TestAPanicRestartsThatReaderOnly(t *testing.T) {
	t.Parallel()
	broken, sound := newBench(t, families[0]).serve(), newBench(t, families[1]).serve()
	protocol, panicked := *nrp.Protocol, &atomic.Bool{}
	protocol.New = func(s *readers.Session) readers.Driver { return faulty{nrp.Protocol.New(s), panicked} }
	broken.protocol = &protocol
	rigs := readertest.StartAll(t, readertest.Setup{Configs: []readers.Config{broken.config(), sound.config()}})
	broken.Rig, sound.Rig = rigs[0], rigs[1]
	broken.expectReading()
	sound.expectReading()
	if !strings.Contains(broken.Status().LastError, "a bug") || sound.Status().Connects != 1 {
		t.Errorf("%+v\n%+v", broken.Status(), sound.Status())
	}
}
