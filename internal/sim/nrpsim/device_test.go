package nrpsim

import (
	"bytes"
	"encoding/hex"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The manual's frames for a continuous read, its reply, and stop.
const (
	startFrame = "5A0001021000080000000101020006ED08"
	startReply = "5A0001021000010029B5"
	stopFrame  = "5A000102FF0000885A"
)

// host drives a device with no line in between.
type host struct {
	*Device
	got bytes.Buffer
}

func connect(o Options) *host {
	h := &host{Device: New(o)}
	h.Connect(&h.got)
	return h
}

// ask sends a frame a byte at a time, and returns all that was sent since the last call.
func (h *host) ask(frame string) string {
	raw, _ := hex.DecodeString(frame)
	for i := range raw {
		h.Receive(raw[i : i+1])
	}
	defer h.got.Reset()
	return strings.ToUpper(hex.EncodeToString(h.got.Bytes()))
}

func (h *host) send(code Code, data ...byte) {
	h.Receive(appendFrame(nil, code, event.Optional[int]{}, data))
}

var three = [][]byte{{0, 1}, {0, 2}, {0, 3}}

func TestAnswersAsTheManualDoes(t *testing.T) {
	t.Parallel()
	h := connect(Options{})
	for _, c := range [][2]string{
		{"5A000101010000EBD5", "5A00010101000401010000DC13"},
		{"5A0001010800007544", "5A000101080009001FE0C0A801021FE09CFF"},
		{"5A0001010B00130001000B0001021000050000000101000100005AFA", "5A0001010B000100C2DF"},
		{"5A0001010C00010093F2", "5A0001010C001201000B000102100005000000010100000000DED3"},
		{"5A0001013F001301000000000212340002FFFF01000400010101FCDB", "5A0001013F00010024C7"},
		{"5A000101400000C148", "5A00010140001301000000000212340002FFFF01000400010101B1E0"},
		{"5A0001020200002959", "5A000102020008011E021E031E041E34D2"},
		{"5A0001020B00080101020403020400748E", "5A0001020B0001002C0D"},
		{"5A0001020C00003258", "5A0001020C00040104020073FE"},
		{startFrame, startReply},
		{stopFrame, "5A0001120100010150DD" + "5A000102FF00010079B1"},
	} {
		if got := h.ask(c[0]); got != c[1] {
			t.Errorf("%s:\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}

func TestBusyReaderRefusesAStart(t *testing.T) {
	t.Parallel()
	h := connect(Options{})
	h.ask(startFrame)
	if got := h.ask(startFrame); !strings.HasPrefix(got, "5A00011000"+"0006"+"0601"+"0210"+"0008") {
		t.Errorf("got %s", got)
	}
}

func TestCacheHoldsWhatWasNotAcknowledged(t *testing.T) {
	t.Parallel()
	var acked [][]byte
	h := connect(Options{Resume: true, CacheSize: 4, OnAck: func(epc []byte) { acked = append(acked, epc) }})
	if h.Flood(three, 1, -50) {
		t.Error("an idle reader read")
	}
	h.ask(startFrame)
	h.Flood(three, 1, -50)
	h.send(tagAck, 0, 0, 0, 2)
	h.send(tagAck, 0, 0, 0, 2)
	h.Connect(nil)
	h.Flood(three, 1, -50)
	want := Counts{Reads: 6, Sent: 3, Acked: 1, Cached: 4, Overflowed: 1}
	if got := h.Counts(); got != want || len(acked) != 1 || !bytes.Equal(acked[0], three[1]) {
		t.Errorf("got %+v and acks for %X; want %+v", got, acked, want)
	}
}

func TestStopAndWaitReplayAdvancesOnAcks(t *testing.T) {
	t.Parallel()
	for left, keeps := range map[int]bool{0: false, 3: true} {
		h := connect(Options{StopAndWait: true, AckKeeps: keeps})
		for _, epc := range three {
			h.Store(epc, 1, -50, time.Now())
		}
		h.send(getCache)
		for n := range byte(3) {
			h.Tick(time.Now())
			if sent := h.Counts().Sent; sent != int(n)+1 {
				t.Fatalf("%d reads sent after %d acks", sent, n)
			}
			h.send(tagAck, 0, 0, 0, n+1)
		}
		if got := h.ask(""); !strings.Contains(got, "5A0001111B000102") || h.Counts().Cached != left {
			t.Errorf("%d reads left, want %d; sent %s", h.Counts().Cached, left, got)
		}
	}
}

func FuzzCommand(f *testing.F) {
	f.Add(uint16(0x0210), []byte{0, 0, 0, 1, 0, 1, 0, 5, 1, 0, 32, 8, 0x30})
	f.Add(uint16(0x0211), []byte{0, 0, 0, 1, 3, 0, 0, 0, 2, 1, 1})
	f.Add(uint16(0x0120), []byte{0xFF, 0xFF, 0xFF, 0xFF})
	f.Fuzz(func(t *testing.T, code uint16, data []byte) {
		h := connect(Options{})
		h.Field().Put(sim.NewTag([]byte{0x30, 0}), 1, -50)
		h.send(Code(code&0x07FF), data...)
		h.Tick(time.Now())
		if got := h.ask(stopFrame); !strings.HasSuffix(got, "5A000102FF00010079B1") && len(data) <= maxData {
			t.Fatalf("stop was answered with %s", got)
		}
	})
}

// BenchmarkFlood counts a read and its ack as one operation.
func BenchmarkFlood(b *testing.B) {
	h := connect(Options{Resume: true, OnAck: func([]byte) {}})
	h.ask(startFrame)
	h.Connect(io.Discard)
	batch := slices.Repeat([][]byte{make([]byte, 12)}, 1000)
	var acks []byte
	for done := 0; done < b.N; done += len(batch) {
		h.Flood(batch, 1, -50)
		acks = acks[:0]
		for i := range batch {
			acks = appendFrame(acks, tagAck, event.Optional[int]{}, be.AppendUint32(nil, uint32(done+i+1)))
		}
		h.Receive(acks)
		h.Tick(time.Now())
	}
}
