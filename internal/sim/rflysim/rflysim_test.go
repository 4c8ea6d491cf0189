package rflysim

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// talk sends hex a byte at a time, lets two seconds pass, and returns what came back.
func talk(t *testing.T, d *Device, request string) string {
	t.Helper()
	data, err := hex.DecodeString(request)
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	d.Connect(&out)
	for _, b := range data {
		d.Receive([]byte{b})
	}
	d.Tick(time.Now().Add(2 * time.Second))
	return event.Hex(out.Bytes()).String()
}

func TestItAnswersAsInTheManual(t *testing.T) {
	t.Parallel()
	field, tag := &sim.Field{}, sim.NewTag([]byte("\x11\x22\x33\x44\x55\x66\x77\x88\x99\x00\x11\x22"))
	field.Put(tag, 1, -53)
	d := New(Options{Field: field, Serial: "04180509013743018", Round: time.Nanosecond})
	const stop, stopped = "AA5502120000100D", "BBDD001200120D"
	for _, c := range [][2]string{
		{"0DAA" + "AA5502010064670D", "BBDD11010001CB010000112233445566778899001122F90D"},
		{"AA5514010064010000002060E2004137460901392740074CFF0D", "BBDD000140410D"},
		{"AA5502110000130D", "BBDD001100110D" + "BBDD11010001CB013000112233445566778899001122C90D"},
		{stop + "AA5514110000010000002060E2004137460901392740074C8B0D", stopped + "BBDD001100110D" + "BBDD000140410D"},
		{stop + "AA5510A300000000000003000000000211223344F60D", stopped + "BBDD00A300A30D" + "BBDD11A30001CB0130001122334455667788990011226B0D"},
		{stop + "AA550CA1000000000000030000000002AC0D", stopped + "BBDD00A100A10D" + "BBDD17A10001CB0130001122334455667788990011220020112233440B0D"},
		{stop + "AA550091910D", stopped + "BBDD1191003034313830353039303133373433303138BA0D"},
		{"AA5514420109C40BB80209C40BB80309C40BB80409C40BB8520D" + "AA550072720D", "BBDD004200420D" + "BBDD1472000109C40BB80209C40BB80309C40BB80409C40BB8620D"},
	} {
		if got := talk(t, d, c[0]); got != c[1] {
			t.Errorf("%s: got %s, want %s", c[0], got, c[1])
		}
	}
}

func TestOnlySavedSettingsOutlastPowerOff(t *testing.T) {
	t.Parallel()
	const setChina, save, getRegion = "AA55014401440D", "AA55055F53415645015A0D", "AA550074740D"
	d := New(Options{})
	for _, c := range [][2]string{{setChina, "BBDD01740007"}, {setChina + save, "BBDD01740001"}} {
		talk(t, d, c[0])
		d.PowerCycle()
		if got := talk(t, d, getRegion); !strings.HasPrefix(got, c[1]) {
			t.Errorf("after %s: got %s", c[0], got)
		}
	}
}

func TestTheRadioCannotBeSetWhileItReads(t *testing.T) {
	t.Parallel()
	if got := talk(t, New(Options{}), "AA5502110000130D"+"AA55014401440D"); !strings.Contains(got, "BBDD004472") {
		t.Errorf("got %s", got)
	}
}

func TestAHeartbeatFollowsItsSetting(t *testing.T) {
	t.Parallel()
	if got := talk(t, New(Options{}), "AA5503BF000101BC0D"); strings.Count(got, "BBDD02BF00") != 2 {
		t.Errorf("got %s", got)
	}
}
