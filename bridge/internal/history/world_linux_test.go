package history

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/deliver"
	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

// world is a gateway with its disk, its broker and two readers. "dock" keeps
// each read until it is acknowledged, and "shelf" keeps nothing.
type world struct {
	t       *testing.T
	history history
	root    string
	dir     string
	large   bool
	limit   uint64 // of a file's size
	backup  []byte
	agent   *agent // nil while it cannot start
	broker  *broker
	reads   []read
	oracle
}

// read is one tag, which no other read has.
type read struct {
	reader  string
	size    int    // of its user memory
	ticket  uint64 // in the present run, if it was kept
	waiting bool   // for that ticket
	acked   bool
}

// agent is one run of the stages.
type agent struct {
	intake   *intake.Intake
	store    *store.Store
	uplink   *deliver.Uplink
	dispatch *dispatch.Dispatcher
	stop     func()
}

func newWorld(t *testing.T, h history) *world {
	root, err := os.MkdirTemp("/dev/shm", "history") // where a sync costs nothing
	if err != nil {
		root = t.TempDir()
	}
	w := &world{t: t, history: h, root: root, dir: root + "/data", large: h.Large, limit: noLimit}
	w.oracle = oracle{events: map[string]string{}, ids: map[int][]string{}, arrived: map[uint64]bool{}, skipped: map[uint64]bool{}, commands: map[int]*command{}}
	w.broker = &broker{arrive: w.arrive}
	return w
}

func (w *world) end() {
	w.limitFiles(noLimit)
	w.stop()
	w.must(os.RemoveAll(w.root))
}

func (w *world) must(err error) {
	if err != nil {
		w.t.Helper()
		w.fault("the test itself: %v", err)
	}
}

// start wires the stages as package bridge does. It may fail on a faulty disk.
func (w *world) start() {
	if _, err := os.Stat(w.path()); err != nil && len(w.reads)+len(w.commands) > 0 {
		w.excuseAll() // nothing is left to tell of what was in it
	}
	log, size, mode := slog.New(slog.DiscardHandler), int64(buffer.MinSize), intake.Mode("off")
	if w.large {
		size *= 3
	}
	if w.history.Window {
		mode = intake.Window
	}
	a := &agent{intake: intake.New(intake.Config{
		Readers: []intake.ReaderConfig{{Config: readers.Config{Name: "dock"}}, {Config: readers.Config{Name: "shelf", Serial: "2"}}},
		Mode:    mode, Window: time.Minute, Log: log, Changed: func() {},
	})}
	var err error
	a.store, err = store.Open(store.Config{
		Gateway: "gw", Buffer: buffer.Options{Dir: w.dir, Size: size, DropOldest: w.history.DropOldest},
		CommitInterval: 50 * time.Millisecond, RepeatDelay: time.Second, Uplinks: []store.Uplink{{Name: event.FirstUplink}}, Log: log, Changed: func() {},
	}, a.intake)
	if err != nil {
		if w.limit == noLimit {
			w.fault("it does not start on a working disk: %v", err)
		}
		return
	}
	a.intake.Connect(a.store)
	a.dispatch = dispatch.New(dispatch.Config{Targets: []dispatch.Target{{Name: "dock", Device: &w.oracle}}, Log: log}, a.store)
	a.uplink = deliver.New(deliver.Config{
		Gateway: "gw", Broker: publish.Config{URLs: []string{"mqtt://broker.example"}}, Inflight: 100, MaxInflight: 2000, Batch: w.history.Batch, Log: log,
		Dial: w.broker.dial, Status: func() event.Status { return event.Status{Version: strings.Repeat("v", 600)} },
	}, watchedCursor{a.store.Cursor(event.FirstUplink), &w.oracle})
	stops := []func(){run(a.dispatch.Run), a.store.Flush, run(a.uplink.Run), run(func(ctx context.Context) { _ = a.store.Run(ctx, a.intake) })}
	a.stop = func() {
		for _, stop := range stops {
			stop()
		}
		w.must(a.store.Close())
	}
	w.agent = a
	w.resend(0)
}

func run(stage func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { stage(ctx) })
	return func() { cancel(); running.Wait() }
}

func (w *world) stop() {
	if w.agent != nil {
		w.takeAcks()
		w.agent.stop()
		w.ended(w.limit != noLimit)
	}
}

// kill goes on with the folder as it is now. What the old run does as it stops reaches nobody.
func (w *world) kill() {
	if w.agent == nil {
		return
	}
	w.takeAcks()
	old, mode := w.dir, w.broker.set(brokerDown)
	w.dir += "+"
	if _, err := os.Stat(old); err == nil {
		w.withoutLimit(func() { w.must(os.CopyFS(w.dir, os.DirFS(old))) })
	}
	w.agent.stop()
	w.broker.set(mode)
	w.must(os.RemoveAll(old))
	w.ended(true)
}

func (w *world) ended(abruptly bool) {
	for i := range w.reads {
		w.reads[i].waiting = false
	}
	w.agent = nil
	w.oracle.ended(abruptly)
}

func (w *world) stored() (seq uint64) {
	if synctest.Wait(); w.agent != nil {
		seq, _ = w.agent.store.Stored()
	}
	return seq
}

// takeAcks acknowledges each read whose ticket is safe, as a session does.
func (w *world) takeAcks() {
	stored := w.stored()
	for i := range w.reads {
		if r := &w.reads[i]; r.waiting && r.ticket <= stored {
			r.waiting, r.acked = false, true
		}
	}
}

// settle follows each step. An agent that could not start tries again, as under systemd.
func (w *world) settle() {
	if w.agent == nil {
		w.start()
	}
	if w.takeAcks(); w.limit != noLimit {
		w.faultyDisk = time.Now()
	}
	w.noteStoredRefusals()
}

func (w *world) submit(n int) (kept bool) {
	if w.agent == nil {
		return false
	}
	r := &w.reads[n]
	report := readers.Report{Event: event.Event{Type: event.Tag, EPC: binary.BigEndian.AppendUint32([]byte{0xE2, 0}, uint32(n)), User: make([]byte, r.size)}}
	var seed [32]byte
	copy(seed[:], report.EPC)
	_, _ = rand.NewChaCha8(seed).Read(report.User)
	if r.reader == "dock" {
		report.Identity, report.Retained = uint64(n+1), true
	}
	r.ticket, r.waiting = w.agent.intake.Sink(r.reader).Submit(&report)
	return r.waiting
}

// read has the dock see new tags, until its memory is full.
func (w *world) read(count, size int) {
	held := 0
	for _, r := range w.reads {
		if r.reader == "dock" && !r.acked {
			held++
		}
	}
	for range min(count, 1100-held) {
		w.reads = append(w.reads, read{reader: "dock", size: size/2 + len(w.reads)*37%size})
		w.submit(len(w.reads) - 1)
	}
	time.Sleep(60 * time.Millisecond)
}

func (w *world) stream(count int) {
	for i := 0; i < count && w.agent != nil; i++ {
		if w.reads = append(w.reads, read{reader: "shelf", size: 100 + len(w.reads)*37%500}); !w.submit(len(w.reads) - 1) {
			w.refuse()
		}
	}
}

// resend has the dock send what it holds, and some of the latest reads, whose acks it missed.
func (w *world) resend(missed int) {
	for n, r := range w.reads {
		if r.reader == "dock" && !r.waiting && (!r.acked || n >= len(w.reads)-missed) {
			w.submit(n)
		}
	}
}

func (w *world) ask(payload string) (reply string) {
	if w.agent == nil {
		return ""
	}
	replies := make(chan []byte, 1)
	w.agent.dispatch.Receive(&dispatch.Origin{Level: event.LevelOperate}, "dock", []byte(payload), func(reply []byte) { replies <- reply })
	return string(<-replies)
}

// command sets a power that tells which id, and which of two commands under it, this is.
func (w *world) command(id int, other bool) {
	dbm := 2 * id
	if other {
		dbm++
	}
	w.judgeReply(dbm, func() string { return w.ask(fmt.Sprintf(`{"id":%d,"command":"set_power","args":{"dbm":%d}}`, id, dbm)) })
}

// recover ends the faults. Delivery must then resume with no help, and a new read arrive.
func (w *world) recover() {
	w.limitFiles(noLimit)
	w.broker.set(brokerWorks)
	w.settle()
	for round := 0; w.agent != nil; round++ {
		time.Sleep(3 * time.Second)
		w.resend(0)
		time.Sleep(3 * time.Second)
		w.settle()
		buffered, uplink, held := w.agent.store.Status(), w.agent.uplink.Status(), 0
		for _, r := range w.reads {
			if r.reader == "dock" && !r.acked {
				held++
			}
		}
		w.last = buffered.LastSeq
		switch done := held == 0 && buffered.Backlog == 0 && !buffered.Full && buffered.Error == "" && uplink.State == event.Online && !uplink.Stalled; {
		case done && w.lastRead > 0:
			return
		case done:
			w.read(1, 10)
			w.lastRead = len(w.reads)
		case round == 15:
			w.fault("delivery does not resume: the dock holds %d reads; %+v; %+v", held, buffered, uplink)
			return
		}
	}
}
