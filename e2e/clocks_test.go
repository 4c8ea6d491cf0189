package e2e

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

const clockYear = 365 * 24 * time.Hour

// offsetSource is added to a copy of the time package. It moves the wall clock
// by the seconds in a file and leaves the monotonic clock alone, as NTP does.
// The file is mapped, as timers read the clock where no system call may be made.
const offsetSource = `
var offsetFile = func() []byte {
	path, _ := syscall.Getenv("WALL_OFFSET_FILE")
	fd, _ := syscall.Open(path, syscall.O_RDONLY, 0)
	mapped, _ := syscall.Mmap(fd, 0, 8, syscall.PROT_READ, syscall.MAP_SHARED)
	return mapped
}()

func wallOffset() int64 { return *(*int64)(unsafe.Pointer(&offsetFile[0])) }
`

// steppable builds the unchanged product against that copy. Go reads the clock
// without libc, so libfaketime cannot do this.
var steppable = sync.OnceValues(func() (func(*testing.T) string, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return nil, err
	}
	original := filepath.Join(strings.TrimSpace(string(root)), "src", "time", "time.go")
	source, err := os.ReadFile(original)
	if err != nil {
		return nil, err
	}
	const reading = "sec, nsec, mono := runtimeNow()\n"
	source = bytes.Replace(source, []byte(reading), []byte(reading+"sec += wallOffset()\n"), 1)
	source = bytes.Replace(source, []byte("import (\n"), []byte("import (\n\"syscall\"\n\"unsafe\"\n"), 1)
	patched, overlay := filepath.Join(buildDir, "time.go"), filepath.Join(buildDir, "overlay.json")
	if err := os.WriteFile(patched, append(source, offsetSource...), 0o600); err != nil {
		return nil, err
	}
	replace, _ := json.Marshal(map[string]map[string]string{"Replace": {original: patched}})
	return builder("steppable", "-overlay", overlay), os.WriteFile(overlay, replace, 0o600)
})

// wallClock is one agent's clock.
type wallClock struct {
	t      *testing.T
	file   *os.File
	offset time.Duration
}

func needOwnClock(t *testing.T) {
	t.Helper()
	onlyInFull(t, "this compiles every package again")
	if runtime.GOOS == "windows" {
		t.Skip("the clock is replaced only on Unix")
	}
}

func giveOwnClock(t *testing.T, a *agent) *wallClock {
	t.Helper()
	build, err := steppable()
	noError(t, err)
	file, err := os.Create(filepath.Join(t.TempDir(), "offset"))
	noError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	a.binary, a.settings["WALL_OFFSET_FILE"] = build(t), file.Name()
	clock := &wallClock{t: t, file: file}
	clock.set(0)
	return clock
}

func (c *wallClock) set(offset time.Duration) {
	c.offset = offset
	_, err := c.file.WriteAt(binary.NativeEndian.AppendUint64(nil, uint64(offset/time.Second)), 0)
	noError(c.t, err)
}

func (c *wallClock) now() time.Time { return time.Now().Add(c.offset).Round(0) }

// wantAbout allows for a busy machine. The errors that it looks for are hours or years.
func wantAbout(t *testing.T, what string, got, want time.Time) {
	t.Helper()
	if got.Sub(want).Abs() > time.Minute {
		t.Errorf("%s is %v, want about %v", what, got.UTC(), want.UTC())
	}
}

func TestClockStepsInventAndHideNothing(t *testing.T) {
	t.Parallel()
	needOwnClock(t)
	for _, mode := range []string{"window", "presence"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			u := startUplink(t, "nats")
			sub := u.subscribe(t)
			dock := nrpsim.New(nrpsim.Options{Round: 10 * time.Millisecond})
			dock.Field().Put(sim.NewTag(numbered(0)), 1, -50)
			a := newAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP": mode, "RFID_DEDUP_WINDOW": "10m", "RFID_LEAVE_AFTER": "10m"}.
				withReader("dock", "nrp", serve(t, dock).Link()))
			clock := giveOwnClock(t, a)
			a.start()
			sub.await(event.Tag, 1)

			steps := []time.Duration{time.Hour, -time.Hour, 10 * clockYear, -5 * clockYear, 0}
			for i, offset := range steps {
				clock.set(offset)
				reads := dock.Counts().Acked
				eventually(t, "more reads of the tags that stay", func() bool { return dock.Counts().Acked > reads+40*(i+1) })
				dock.Field().Put(sim.NewTag(numbered(i+1)), 1, -50)
				wantAbout(t, "a new tag's time", sub.await(event.Tag, i+2)[i+1].Time.Time, clock.now())
			}
			sub.catchUp(a)
			if got := sub.events(event.Tag, event.TagLeft, event.TagMoved, event.Gap); len(got) != len(steps)+1 {
				t.Errorf("%d tags made %d events", len(steps)+1, len(got))
			}
			if s := a.awaitReady(); s.Uplink.Connects != 1 || s.Readers["dock"].Connects != 1 {
				t.Errorf("a step cut a link: %+v", s)
			}
		})
	}
}

func TestWindowEndsOnTimeAfterTheClockGoesBack(t *testing.T) {
	t.Parallel()
	needOwnClock(t)
	u := startUplink(t, "nats")
	sub := u.subscribe(t)
	dock := nrpsim.New(nrpsim.Options{})
	dock.Field().Put(sim.NewTag(numbered(0)), 1, -50)
	a := newAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP_WINDOW": "300ms"}.withReader("dock", "nrp", serve(t, dock).Link()))
	clock := giveOwnClock(t, a)
	a.start()
	sub.await(event.Tag, 1)
	clock.set(-time.Hour)
	sub.await(event.Tag, sub.count(event.Tag)+3)

	// What the buffer remembers is now from the future.
	a.kill()
	clock.set(-2 * time.Hour)
	a.start()
	sub.await(event.Tag, sub.count(event.Tag)+3)
}

func TestStartIn1970LosesNothingAndSetsNoDeviceClock(t *testing.T) {
	t.Parallel()
	needOwnClock(t)
	p := newPremises(t, startUplink(t, "nats"), nil)
	clock := giveOwnClock(t, p.agent)
	p.agent.start()
	stop := p.traffic(steadyTraffic)
	p.awaitAcks(100)

	p.agent.kill()
	clock.set(-time.Since(time.Unix(10, 0)))
	p.agent.start()
	if s := p.agent.awaitReady(); !s.ClockUnset {
		t.Errorf("the status does not say that the clock is unset: %v", s.Time)
	}
	p.awaitAcks(300)
	stop()
	p.awaitDevicesEmpty()
	wantAbout(t, "the reader's clock", p.dock.Clock(), time.Now())
	wantAbout(t, "the gate's clock", time.Now().Add(p.lobby.ClockOffset()), time.Now())

	clock.set(0)
	p.agent.awaitStatus("the clock to count as set", func(s event.Status) bool { return !s.ClockUnset })
	stop = p.traffic(steadyTraffic)
	p.awaitAcks(300)
	stop()
	p.audit()
	tags := p.sub.events(event.Tag)
	wantAbout(t, "the last read's time", tags[len(tags)-1].Time.Time, time.Now())
}

func TestDeviceClockYearsOffIsCorrected(t *testing.T) {
	t.Parallel()
	for name, offset := range map[string]time.Duration{"behind": -12 * clockYear, "ahead": 9 * clockYear} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := startUplink(t, "nats")
			sub := u.subscribe(t)
			dock, lobby := nrpsim.New(nrpsim.Options{Resume: true, ClockOffset: offset}), gatesim.New(gatesim.Options{})
			// Each device has seen one tag twice, hours apart.
			ages := []time.Duration{5 * time.Hour, 2 * time.Hour}
			for _, age := range ages {
				dock.Store(numbered(1), 1, -50, time.Now().Add(-age))
				lobby.SetClockOffset(offset - age)
				lobby.Walk(event.In, sim.NewTag(numbered(1)))
			}
			lobby.SetClockOffset(offset)
			startAgent(t, settings{"RFID_BROKER": u.url}.
				withReader("dock", "nrp", serve(t, dock).Link()).withReader("lobby", "gate", serve(t, lobby).Link()))

			seen := map[string]int{}
			for _, e := range sub.await(event.Tag, 4) {
				want := time.Now().Add(-ages[seen[e.Reader]])
				seen[e.Reader]++
				wantAbout(t, e.Reader+"'s time", e.Time.Time, want)
				wantAbout(t, e.Reader+"'s device_time", e.DeviceTime.Time, want.Add(offset))
				if !e.Cached {
					t.Errorf("%s: not marked as cached", e.ID)
				}
			}
			eventually(t, "both clocks to be set", func() bool {
				return time.Since(dock.Clock()).Abs() < time.Minute && lobby.ClockOffset().Abs() < time.Minute
			})
		})
	}
}
