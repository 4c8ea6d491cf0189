package deliver

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

// fakeLog is a cursor on a log in memory.
type fakeLog struct {
	mu                sync.Mutex
	records           []buffer.Record
	changed           chan struct{}
	position          uint64
	passedOver        int
	rejected          []uint64
	order, next, last uint64
}

func newLog(events int) *fakeLog {
	l := &fakeLog{changed: make(chan struct{})}
	for range events {
		l.add("dock", 0)
	}
	return l
}

func (l *fakeLog) lock() (unlock func()) { l.mu.Lock(); return l.mu.Unlock }

// peek reads a field of a fake that an uplink is using.
func peek[T any](fake interface{ lock() func() }, field *T) T { defer fake.lock()(); return *field }

// add stores a tag event of about 130 bytes, and so many more.
func (l *fakeLog) add(reader string, more int) {
	l.addEvent(event.Event{Type: event.Tag, Time: event.At(time.Now()), Reader: reader, Zone: strings.Repeat("z", 20+more)})
}

func (l *fakeLog) addEvent(e event.Event) {
	defer l.lock()()
	e.Seq = uint64(len(l.records) + 1)
	e.ID = fmt.Sprint("gw-x-", e.Seq)
	data, _ := e.AppendJSON(record.AppendStart(nil, e.Reader, string(e.Type), nil))
	l.records = append(l.records, buffer.Record{Seq: e.Seq, Time: time.Now(), Data: data})
	l.wake()
}

func (l *fakeLog) wake() { close(l.changed); l.changed = make(chan struct{}) }

func (l *fakeLog) startReplay(last uint64) {
	defer l.lock()()
	l.order, l.next, l.last = l.order+1, 1, last
	l.wake()
}

func (l *fakeLog) Stored() (uint64, <-chan struct{}) {
	defer l.lock()()
	return uint64(len(l.records)), l.changed
}

func (l *fakeLog) Read(dst []buffer.Record, from uint64, count int) ([]buffer.Record, error) {
	defer l.lock()()
	return append(dst, l.records[from-1:min(int(from)-1+count, len(l.records))]...), nil
}

func (l *fakeLog) Position() uint64       { defer l.lock()(); return l.position }
func (l *fakeLog) Advance(_, last uint64) { defer l.lock()(); l.position = last }

func (l *fakeLog) Reject(r buffer.Record) {
	defer l.lock()()
	l.position, l.rejected = r.Seq, append(l.rejected, r.Seq)
}

func (l *fakeLog) PassOver(first, last uint64, _, _ time.Time) {
	defer l.lock()()
	l.position, l.passedOver = last, l.passedOver+int(last-first+1)
}

func (l *fakeLog) Replay() (order, next, last uint64) {
	defer l.lock()()
	return l.order, l.next, l.last
}

func (l *fakeLog) Replayed(_, seq uint64) { defer l.lock()(); l.next = seq + 1 }

// errHangUp is an answer of fakeBroker.judge: close the connection, as an MQTT 3.1.1 broker refuses.
var errHangUp = io.EOF

// fakeBroker answers each message after a round trip.
type fakeBroker struct {
	roundTrip time.Duration
	each      time.Duration // that a message takes of the link
	most      int           // unacknowledged messages, past which it hangs up; 0 for any number

	slow    map[uint64]time.Duration // how much later an event is acknowledged
	objects func(seq uint64) bool

	mu        sync.Mutex
	ids       []string                           // of each message that was sent
	judge     func(topic string, size int) error // nil takes all; a topic is "status", "reply" or a reader's name
	taken     []uint64
	replies   []string
	connects  int
	onCommand func(publish.Request)
	conn      *fakeConn // the latest
}

func (b *fakeBroker) lock() (unlock func()) { b.mu.Lock(); return b.mu.Unlock }

func (b *fakeBroker) setJudge(judge func(string, int) error) { defer b.lock()(); b.judge = judge }

// arrivals returns the seq of each event that the broker took, with the repeats.
func (b *fakeBroker) arrivals() []uint64 { defer b.lock()(); return slices.Clone(b.taken) }

func (b *fakeBroker) dial(_ context.Context, _ publish.Config, _ []byte, onCommand func(publish.Request)) (publish.Conn, error) {
	time.Sleep(b.roundTrip)
	defer b.lock()()
	b.connects, b.onCommand = b.connects+1, onCommand
	c := &fakeConn{broker: b}
	c.life, c.end = context.WithCancelCause(context.Background())
	b.conn = c
	return c, nil
}

type fakeConn struct {
	broker  *fakeBroker
	life    context.Context
	end     context.CancelCauseFunc
	free    time.Time // when the link has carried all that was sent
	unacked int
	deaf    bool // the broker has hung up, and the news is on its way
}

type fakeAck struct {
	conn *fakeConn
	due  time.Time
	err  error
}

func (a fakeAck) Wait(ctx context.Context) error {
	select {
	case <-time.After(time.Until(a.due)):
	case <-ctx.Done():
		return ctx.Err()
	}
	unlock := a.conn.broker.lock()
	a.conn.unacked--
	unlock()
	if a.err == errHangUp { //nolint:errorlint // the very value
		a.conn.end(a.err)
	}
	return a.err
}

func (c *fakeConn) publish(topic string, payload []byte, keep func()) fakeAck {
	b := c.broker
	defer b.lock()()
	c.free = time.Now().Add(max(time.Until(c.free), 0) + b.each)
	ack := fakeAck{conn: c, due: c.free.Add(b.roundTrip)}
	if c.unacked++; c.deaf || c.Err() != nil || b.most > 0 && c.unacked > b.most+1 {
		ack.err = errHangUp
	} else if b.judge != nil {
		ack.err = b.judge(topic, len(payload))
	}
	if c.deaf = ack.err == errHangUp; ack.err == nil { //nolint:errorlint // the very value
		keep()
	}
	return ack
}

func (c *fakeConn) Send(m publish.Message) publish.Ack {
	var events []struct{ Seq uint64 }
	if json.Unmarshal(m.Payload, &events) != nil {
		_ = json.Unmarshal(fmt.Appendf(nil, "[%s]", m.Payload), &events)
	}
	b, seqs := c.broker, make([]uint64, len(events))
	for i, e := range events {
		seqs[i] = e.Seq
	}
	objected := b.objects != nil && slices.ContainsFunc(seqs, b.objects)
	ack := c.publish(m.Reader, m.Payload, func() {
		if !objected {
			b.taken = append(b.taken, seqs...)
		}
	})
	if ack.due = ack.due.Add(b.slow[seqs[0]]); objected {
		ack.err = errObjection
	}
	defer b.lock()()
	b.ids = append(b.ids, m.ID)
	return ack
}

func (c *fakeConn) Status(ctx context.Context, payload []byte) error {
	return c.publish("status", payload, func() {}).Wait(ctx)
}

func (c *fakeConn) Reply(ctx context.Context, _ publish.Request, payload []byte) error {
	return c.publish("reply", payload, func() { c.broker.replies = append(c.broker.replies, string(payload)) }).Wait(ctx)
}

func (c *fakeConn) Lost() <-chan struct{} { return c.life.Done() }
func (c *fakeConn) Err() error            { return context.Cause(c.life) }
func (c *fakeConn) Close()                { c.end(nil) }

// start runs an uplink whose status takes about 600 bytes, and which echoes commands.
func start(t *testing.T, log *fakeLog, b *fakeBroker, batch int, edits ...func(*Config)) *Uplink {
	c := Config{
		Gateway: "gw", Broker: publish.Config{URLs: []string{"mqtt://broker.example"}}, Inflight: 100, Batch: batch,
		Log: slog.New(slog.DiscardHandler), Dial: b.dial,
		Status:  func() event.Status { return event.Status{State: event.Online, Version: strings.Repeat("v", 550)} },
		Command: func(_ string, payload []byte, reply func([]byte)) { reply(payload) },
	}
	for _, edit := range edits {
		edit(&c)
	}
	u := New(c, log)
	var running sync.WaitGroup
	running.Go(func() { u.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return u
}

// upTo returns the numbers from 1 to n, less those given.
func upTo(n uint64, less ...uint64) (numbers []uint64) {
	for seq := uint64(1); seq <= n; seq++ {
		if !slices.Contains(less, seq) {
			numbers = append(numbers, seq)
		}
	}
	return numbers
}

func distinct(numbers []uint64) []uint64 {
	return slices.Compact(slices.Sorted(slices.Values(numbers)))
}
