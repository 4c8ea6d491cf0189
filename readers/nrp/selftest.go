package nrp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// replaySample is as much of a cache as the self-test fetches.
const replaySample = 1000

// selftest sets nothing, as each read command names its antennas.
type selftest struct {
	d       *driver
	ours    bool  // the reader runs a read of the test's
	ended   bool  // it has sent the notice of a read's end, or of a replay's
	trouble error // that the radio has reported
	damaged bool  // bytes were skipped, so reads may be missing

	live     []numbered
	replayed map[uint64]numbered // by identity; nil unless the cache is being fetched
}

// numbered is what the driver needs of a read to acknowledge it, and to know it again.
type numbered struct {
	number   event.Optional[uint32]
	identity uint64
}

// SelftestPlan implements [inspect.Planner].
func (d *driver) SelftestPlan() inspect.Plan {
	t := &selftest{d: d}
	return inspect.Plan{
		Open: t.open, Resume: t.resume, Prepare: t.prepare, Stop: t.stop, Watch: t.watch, Redact: t.redact,
		Select: func(antenna int) error { d.config.Antennas = []int{antenna}; return nil },
		Start:  func() (bool, error) { return t.start(nil) },
		Probe:  func() error { _, err := d.call(getBasebandVersion, nil); return err },
		Inventories: []inspect.Inventory{
			{Name: "inventory of one round", Start: func() (bool, error) { return false, t.round(nil) }},
			{Name: "inventory with TID", TID: true, Start: func() (bool, error) { return t.start(wire.Object{wholeTID}) }},
		},
		Checks: []inspect.Check{{Name: "packet numbers", Run: t.numbers}, {Name: "cache", Run: t.cache}},
	}
}

func (t *selftest) watch(kind inspect.Traffic, raw []byte) {
	if t.damaged = t.damaged || kind == inspect.Skipped; kind != inspect.Received {
		return
	}
	var r tagRead
	switch f := parse(raw); {
	case !t.d.own(f) || len(f.data) == 0:
	case f.code == cacheNotice:
		t.ended = f.data[0] != cacheFollows
	case !f.upload:
	case isReadEnd(f.code) && t.replayed == nil:
		if t.ended = f.data[0] != endStopped; f.data[0] == endFault {
			t.trouble = errHardware
		}
	case f.code == standingWave && len(f.data) > 1 && f.data[1] != 0:
		t.trouble = inspect.Lacks("antenna %d reflects too much power; is one connected?", f.data[0])
	case !isTagUpload(f.code) || !r.decode(f):
	case t.replayed != nil:
		t.replayed[cmp.Or(r.identity(f), uint64(len(t.replayed)))] = numbered{r.number, r.identity(f)}
	case t.ours || len(t.live) > 0:
		t.live = append(t.live, numbered{r.number, r.identity(f)})
	}
}

// redact shows the test's own reads, and the reader's identity up to the first parameter that may be a key.
func (t *selftest) redact(raw []byte) []byte {
	var r tagRead
	switch f := parse(raw); {
	case f.upload && isTagUpload(f.code) && t.ours && (!r.decode(f) || r.reserved == nil):
		return raw
	case !f.upload && f.code == getInfo.Code:
		if n := publicInfo(f.data); n > 0 {
			return appendFrame(nil, f.code, f.address, f.data[:n])
		}
	}
	return nil
}

func (t *selftest) open() (bool, error) {
	t.d.connection = newConnection()
	_, err := t.d.callWithin(mostPatience, getResume, nil) // which a reader refuses while it reads
	reading := errors.Is(err, wrongState)
	if err = t.d.halt(); refused(err) {
		err = nil
	}
	return reading, err
}

func (t *selftest) resume(antennas []int) error {
	t.d.config.Antennas = antennas
	return t.d.begin(*continuously(t.d.config, readEPC, nil))
}

func (t *selftest) prepare() ([]int, error) {
	const usualPorts = 4
	has, _ := t.d.call(getCapabilities, nil)
	return inspect.Antennas(min(cmp.Or(has.Get("antennas").Int(), usualPorts), 32)), t.d.s.Err()
}

func (t *selftest) start(args wire.Object) (running bool, err error) {
	if t.d.s.HalfDuplex() {
		return false, t.round(args)
	}
	t.ours, t.trouble = t.d.radio.idle, nil
	err = t.d.begin(*continuously(t.d.config, readEPC, args))
	return err == nil, err
}

func (t *selftest) round(args wire.Object) error {
	t.ours, t.ended = t.d.radio.idle, false
	err := t.d.round(*continuously(t.d.config, readEPC, args))
	if err == nil && !t.ended && !t.damaged {
		err = errors.New("the reader sent no notice that the round had ended")
	}
	return err
}

func (t *selftest) stop() error {
	err := t.d.halt()
	if refused(err) {
		err = nil // if it reads on, that shows
	}
	err, t.ours, t.trouble = cmp.Or(err, t.trouble), false, nil
	return err
}

func (t *selftest) numbers(context.Context) (string, error) {
	resume, _ := t.d.call(getResume, nil)
	switch on := resume.Get("enabled").Bool(); {
	case len(t.live) > 0 && (on || t.live[0].number.Set):
	case on:
		return "", inspect.Untried("it needs a tag in front of an antenna")
	case resume.Has("enabled"):
		return "", inspect.Untried("breakpoint resume is off, and the test leaves it so; run the agent once, which turns it on, and test again")
	default:
		return "", inspect.Lacks("the reader has no breakpoint resume")
	}
	for i, p := range t.live {
		if !p.number.Set || p.identity == 0 {
			return "", errors.New("breakpoint resume is on, and a read has no packet number or no time")
		}
		if step := p.number.Value - t.live[max(i-1, 0)].number.Value; i > 0 && step != 1 && (!t.damaged || int32(step) <= 0) {
			return "", fmt.Errorf("packet %d came after %d", p.number.Value, p.number.Value-step)
		}
	}
	return fmt.Sprintf("%d reads, numbered from %d to %d", len(t.live), t.live[0].number.Value, t.live[len(t.live)-1].number.Value), nil
}

// fetch asks for the cache and acknowledges none of it. It reports whether the reader came to its end.
func (t *selftest) fetch(ctx context.Context) (all map[uint64]numbered, whole bool, err error) {
	d := t.d
	all = map[uint64]numbered{}
	t.replayed, t.ended = all, false
	defer func() { t.replayed = nil }()
	if _, err = d.exchange(cacheNotice, nil, replyTimeout); err != nil {
		return nil, false, err
	}
	for had := -1; err == nil && !t.ended && had < len(all) && len(all) < replaySample; {
		had = len(all)
		err = inspect.Await(ctx, d.s.Pause, replayStall+d.s.RoundTrip(), func() bool { return t.ended || len(all) > had })
	}
	if whole = t.ended; !whole {
		_ = d.halt()
		_ = d.s.Quiet(shortestRestart, time.Second)
	}
	return all, whole, err
}

// absent counts the test's numbered reads that a replay lacks.
func (t *selftest) absent(replay map[uint64]numbered) (n, of int) {
	for _, p := range t.live {
		if p.number.Set {
			if of++; replay[p.identity] != p {
				n++
			}
		}
	}
	return n, of
}

func (t *selftest) cache(ctx context.Context) (string, error) {
	first, whole, err := t.fetch(ctx)
	missing, made := t.absent(first)
	if made == 0 && (refused(err) || errors.Is(err, readers.ErrTimeout)) {
		return "", inspect.Lacks("%v", err)
	}
	if err == nil && whole && missing > 0 {
		err = inspect.Await(ctx, t.d.s.Pause, stragglerTime, nil)
	}
	if err != nil {
		return "", err
	}
	second, whole, err := t.fetch(ctx)
	kept := len(first) == 0
	for identity, p := range first {
		if _, again := second[identity]; !p.number.Set || p.identity == 0 {
			return "", errors.New("a cached read has no packet number or no time, so it could not be acknowledged or known again")
		} else if again {
			kept = true
		}
	}
	switch missing, _ = t.absent(second); {
	case err != nil:
		return "", err
	case !kept:
		return "", fmt.Errorf("the reader dropped the %d reads that it had sent, though none was acknowledged; the recording has them", len(first))
	case len(second) >= replaySample && !whole:
		return fmt.Sprintf("its first %d reads are numbered and stay in it, as do the %d that the test made", len(second), made), nil
	case len(second) == 1 && !whole:
		return fmt.Sprintf("it waits for each acknowledgement; its first read stays in it, as do the %d that the test made", made), nil
	case !whole && !t.damaged:
		return "", fmt.Errorf("%d reads came, and no notice of their end", len(second))
	case missing > 0 && !t.damaged:
		return "", fmt.Errorf("%d of the %d reads that the test left unacknowledged did not come back with the same number and time", missing, made)
	case len(second) == 0:
		return "", inspect.Untried("the reader answers that it is empty")
	}
	return fmt.Sprintf("it holds %d reads, %d of them made by the test; they are numbered, and stay for the agent", len(second), made-missing), nil
}
