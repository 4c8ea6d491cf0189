package gate

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

func TestTotalsShowMissedPassagesAndResets(t *testing.T) {
	t.Parallel()
	const top = counterSpan - 1
	for name, c := range map[string]struct {
		was, now totals
		seconds  int64
		missed   int
		reset    bool
	}{
		"next":                  {totals{5, 3}, totals{6, 3}, 1, 0, false},
		"missed both ways":      {totals{5, 3}, totals{8, 4}, 1, 3, false},
		"wrap":                  {totals{top, 3}, totals{0, 3}, 1, 0, false},
		"missed over a wrap":    {totals{top - 1, top}, totals{1, 0}, 1, 3, false},
		"reset":                 {totals{500, 300}, totals{1, 0}, 1, 0, true},
		"reset to the same":     {totals{1, 0}, totals{1, 0}, 9, 0, true},
		"reset near the top":    {totals{top, 300}, totals{1, 0}, 1, 0, true},
		"missed since a reset":  {totals{500, 300}, totals{3, 2}, 60, 4, true},
		"fall to a high number": {totals{9000, 9000}, totals{5000, 5000}, 60, 0, true},
		"impossible jump":       {totals{5, 3}, totals{90000, 3}, 60, 0, true},
		"long outage":           {totals{5, 3}, totals{90000, 3}, 86400, 89994, false},
		"our clock went back":   {totals{5, 3}, totals{7, 3}, -1e9, 1, false},
	} {
		if missed, reset := compareTotals(c.was, record{totals: c.now}, c.seconds); missed != c.missed || reset != c.reset {
			t.Errorf("%s: missed %d, reset %t", name, missed, reset)
		}
	}
}

func TestDiskFormatsStayTheSame(t *testing.T) {
	t.Parallel()
	const x, y = "\x01\x1A\x0C\x14\x0A\x1E\x2D", "\x01\x1A\x0C\x14\x0A\x1E\x2E\x30\x00"
	p := passage{0x1122334455667788, 2, totals{3, 4}, 5}
	a := alarms{serial: 6, based: true, base: 7, since: 8, last: y, twins: []string{x, x, y}}
	stored := readertest.Bytes(t, "01 1122334455667788 00000002 00000003 00000004 0000000000000005 00000006 01 00000007 00000008"+
		"09 011A0C140A1E2E3000  0A 011A0C140A1E2E3000 01  08 011A0C140A1E2D 02")
	if got := encodeMemo(p, a); !slices.Equal(got, stored) {
		t.Errorf("encoded %X", got)
	}
	if gotP, gotA := decodeMemo(stored); gotP != p || !reflect.DeepEqual(gotA, a) {
		t.Errorf("decoded %v, %v", gotP, gotA)
	}
	stored[0]++
	if got, _ := decodeMemo(stored); got != (passage{}) {
		t.Errorf("a memo of a later version gave %v", got)
	}
	if got := identity(decodeAlarm([]byte(x)), 1); got != 0xacb18d639bab5764 {
		t.Errorf("the identity is now %#x", got)
	}
}

func TestAPassageThatTheFirstReleaseStoredIsKnown(t *testing.T) {
	t.Parallel()
	person := func(totalIn, alarms, second string) record {
		return decodeRecord(pollInventory, appendFrame(nil, 0, statusPerson, readertest.Bytes(t, "00"+totalIn+"0000 000000"+alarms+"1A0C140A14"+second)))
	}
	stored := person("05", "11223344", "00")
	for name, c := range map[string]struct {
		sent   record
		events int
	}{
		"the same bytes": {stored, 0}, "another alarm count": {person("05", "55667788", "00"), 0},
		"the next person": {person("06", "11223344", "00"), 1}, "the same totals after a reset": {person("05", "11223344", "1E"), 1},
	} {
		sink := readertest.NewSink()
		d := offlineDriver(sink)
		at := d.newReport(event.Passage, stored.stamp).Time.Unix()
		whole := identityOf(personRecord, stored.data, 0)
		sink.Submit(&readers.Report{Identity: whole, Memo: encodeMemo(passage{whole, 0, stored.totals, at}, alarms{})})
		if d.take(c.sent); len(sink.Events(event.Passage)) != c.events {
			t.Errorf("%s: %+v", name, sink.Events(event.Passage))
		}
	}
}

func TestATagStampIsNewAgainNextMonth(t *testing.T) {
	t.Parallel()
	sink := readertest.NewSink()
	for i, later := range []int{0, 3, 31} {
		d := offlineDriver(sink) // as after a restart
		d.clock.gate = d.clock.gate.AddDate(0, 0, later)
		d.take(decodeRecord(pollInventory, appendFrame(nil, 0, byte(i)<<4, reply(tagFrame).data())))
	}
	tags := sink.Events(event.Tag)
	if len(tags) != 2 || tags[0].DeviceTime.String() != "2026-12-20T10:30:45.500Z" || tags[1].DeviceTime.String() != "2027-01-20T10:30:45.500Z" {
		t.Errorf("got %v", tags)
	}
}

func TestStampsAroundAChangeOfTheClock(t *testing.T) {
	t.Parallel()
	now := time.Now().UTC()
	old := time.Date(2003, 7, 9, 8, 0, 0, 0, time.UTC)
	var e event.Event

	justSet := clock{reading: reading{now, now}, before: reading{old, now}}
	if justSet.date(&e, dated(stampOf(old))); e.Cached || !e.Time.IsZero() || !e.DeviceTime.Equal(old) {
		t.Errorf("a record made just before we set the clock should be live: %+v", e)
	}
	setByOthers := clock{reading: reading{now, now}}
	if setByOthers.date(&e, dated(stampOf(old))); !e.Cached || !e.Time.IsZero() {
		t.Errorf("a stamp that is years old should not be believed: %+v", e)
	}
	lost, earlier := clock{reading: reading{old, now}}, now.Add(-time.Hour).Truncate(time.Second)
	if lost.date(&e, dated(stampOf(earlier))); !e.Cached || !e.Time.Equal(earlier) {
		t.Errorf("a stamp from before the clock was lost should stand: %+v", e)
	}
}

type faultSet map[string]string

func (f faultSet) Fault(key, reason string) { f[key] = reason }
func (f faultSet) Recover(key string)       { delete(f, key) }

func TestABeamBlockedForMinutesIsAFault(t *testing.T) {
	t.Parallel()
	var b beams
	began, found := time.Now(), faultSet{}
	for _, step := range []struct {
		seconds time.Duration
		blocked byte
		faults  int
	}{{0, 0b0101, 0}, {60, 0b0100, 0}, {119, 0b0101, 0}, {121, 0b0101, 1}, {122, 0b0001, 0}} {
		now := began.Add(step.seconds * time.Second)
		b.see(step.blocked, now)
		if b.judge(now, found); len(found) != step.faults || len(found) == 1 && found["beam 3"] == "" {
			t.Errorf("at %d s: %v", step.seconds, found)
		}
	}
}
