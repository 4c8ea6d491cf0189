package a0sim

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func request(address byte, body []byte) []byte {
	frame := append([]byte{0xA0, byte(len(body) + 2), address}, body...)
	return append(frame, -sum(frame))
}

// talk sends a command a byte at a time, lets one round pass, and returns each reply's code and data.
func talk(t *testing.T, d *Device, address byte, body string) string {
	t.Helper()
	var out bytes.Buffer
	d.Connect(&out)
	for _, b := range request(address, readertest.Bytes(t, body)) {
		d.Receive([]byte{b})
	}
	d.Tick(time.Now().Add(time.Second))
	var replies []string
	for out.Len() > 0 {
		frame := out.Next(int(out.Bytes()[1]) + 2)
		if sum(frame) != 0 {
			t.Errorf("bad checksum in %X", frame)
		}
		replies = append(replies, fmt.Sprintf("%X", frame[3:len(frame)-1]))
	}
	return strings.Join(replies, " ")
}

func TestDialectsAnswerDifferently(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		dialect    string
		address    byte
		body, want string
	}{
		{R2000, 0xFF, "72", "720802"},
		{R2000, 0, "72", ""},
		{UCchip, 0, "72", "72020408"},
		{UCchip, 0xFF, "72", ""},
		{Draft, 0xFF, "75", "7500"},
		{UCchip, 0, "75", "7501"},
		{R2000, 1, "8901", "8938080012344F 8900000A00000001"},
		{Draft, 0, "8A01010000", ""},
		{Draft, 0, "6610", "6648"},
		{UCchip, 0, "8905", "8947"},
		{UCchip, 0, "870102010000000A", "8710 8713"},
		{R2000, 1, "90", "9038"},
	} {
		field := &sim.Field{}
		field.Put(sim.NewTag([]byte{0x12, 0x34}), 1, -50)
		if got := talk(t, New(Options{Dialect: c.dialect, Field: field}), c.address, c.body); got != c.want {
			t.Errorf("%s %s: got %q, want %q", c.dialect, c.body, got, c.want)
		}
	}
}

func TestOnlyFlashOutlastsAPowerCut(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		dialect string
		codes   []byte
		want    int
	}{{R2000, []byte{0x76}, 20}, {R2000, []byte{0x66}, 30}, {UCchip, []byte{0x76}, 30}, {UCchip, []byte{0x76, 0x4A}, 20}} {
		d := New(Options{Dialect: c.dialect})
		for _, code := range c.codes {
			d.Command(code, 20)
		}
		if d.PowerCycle(); d.State().Power[0] != c.want {
			t.Errorf("%s %X: got %+v", c.dialect, c.codes, d.State())
		}
	}
}

func TestAWriteWithoutAMatchHitsEveryTag(t *testing.T) {
	t.Parallel()
	field := &sim.Field{}
	field.Put(sim.NewTag([]byte{1, 1}), 1, -50)
	field.Put(sim.NewTag([]byte{2, 2}), 1, -50)
	talk(t, New(Options{Field: field}), 1, "82 00000000 03 00 01 CAFE")
	for _, spot := range field.At(1) {
		if spot.Memory(sim.User)[0] != 0xCA {
			t.Errorf("%X was not written", spot.EPC())
		}
	}
}

func FuzzCommands(f *testing.F) {
	for code := 0x3E; code <= 0x98; code++ {
		f.Add([]byte{byte(code)})
		f.Add([]byte{byte(code), 1, 1, 1, 1})
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if len(body) == 0 || len(body) > 253 {
			return
		}
		for dialect, address := range map[string]byte{Draft: 0xFF, UCchip: 0, R2000: 0xFF} {
			field := &sim.Field{}
			field.Put(sim.NewTag([]byte{1, 1}), 1, -50)
			d := New(Options{Dialect: dialect, Field: field})
			talk(t, d, address, fmt.Sprintf("%X", body))
			talk(t, d, address, "8901")
		}
	})
}
