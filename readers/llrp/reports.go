package llrp

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// stamp is a time on the reader's clock, or zero.
type stamp struct {
	micros int64
	utc    bool // since 1970, and not since the reader started
}

func stampOf(value []byte, utc bool) stamp {
	const year9999 = 253402300800e6
	if micros := be.Uint64(value); micros < year9999 {
		return stamp{int64(micros), utc}
	}
	return stamp{}
}

// tag is one TagReportData. Its slices point into the message.
type tag struct {
	epc, pc, tid            []byte
	antenna, channel, reads int
	rssi, fineRSSI, phase   event.Optional[float64]
	first, last             stamp
	tidFailure              int
	result                  result // of a command's operation
	private                 bool   // it may hold memory other than a TID
}

// decode returns false if a parameter runs past the end, or there is no EPC.
func (t *tag) decode(data []byte) bool {
	*t = tag{}
	for len(data) > 0 {
		kind, value, rest, ok := cut(data)
		if !ok {
			return false
		}
		switch data = rest; kind {
		case tvEPC96:
			t.epc = value
		case parEPC:
			t.epc, _ = counted(value, 1)
		case tvAntenna:
			t.antenna = word(value)
		case tvRSSI:
			t.rssi = event.Some(float64(int8(value[0])))
		case tvChannel:
			t.channel = word(value)
		case tvCount:
			t.reads = word(value)
		case tvPC:
			t.pc = value
		case tvFirstSeenUTC, tvFirstSeenUptime:
			t.first = stampOf(value, kind == tvFirstSeenUTC)
		case tvLastSeenUTC, tvLastSeenUptime:
			t.last = stampOf(value, kind == tvLastSeenUTC)
		case parReadResult, parWriteResult, parKillResult, parLockResult:
			t.decodeResult(kind, value)
		case parCustom:
			t.decodeImpinj(asImpinj(value))
		default:
			t.private = t.private || kind >= 0 && kind < len(tvSizes) && tvSizes[kind] == 0 // the rest is unread
		}
	}
	return t.epc != nil
}

func (t *tag) decodeResult(kind int, value []byte) {
	if len(value) < 3 {
		return
	}
	r, operation := result{kind: kind, code: int(value[0])}, word(value[1:])
	if kind == parReadResult {
		r.data, _ = counted(value[3:], 16)
		t.private = t.private || operation != tidOperation
	}
	switch {
	case operation == commandOperation:
		t.result = r
	case operation != tidOperation || kind != parReadResult:
	case r.code != 0:
		t.tidFailure = r.code
	case len(t.tid) == 0:
		t.tid = r.data
	}
}

func (t *tag) decodeImpinj(subtype uint32, value []byte) {
	if len(value) < 2 {
		return
	}
	switch subtype {
	case impinjTID:
		if tid, _ := counted(value, 16); len(tid) > 0 {
			t.tid = tid
		}
	case impinjPhase:
		t.phase = event.Some(math.Round(float64(word(value)%4096)*36000/4096) / 100)
	case impinjRSSI:
		t.fineRSSI = event.Some(float64(int16(word(value))) / 100)
	}
}

func (t *tag) fill(e *event.Event, channels hopTable) {
	*e = event.Event{
		Type: event.Tag, EPC: t.epc, PC: t.pc, TID: t.tid, Antenna: t.antenna,
		RSSIdBm: t.rssi, PhaseDeg: t.phase, FrequencyKHz: channels.kHz(t.channel),
	}
	if t.fineRSSI.Set {
		e.RSSIdBm = t.fineRSSI
	}
	if t.reads > 1 {
		e.Reads = t.reads
	}
	if len(t.tid) == 0 && t.tidFailure != 0 {
		if e.ReadError = failures[parReadResult][t.tidFailure]; e.ReadError == "" {
			e.ReadError = readerError
		}
	}
}

// Frame takes what a reader sends unasked. Late responses and unknown messages need nothing but to have been heard.
func (d *driver) Frame(frame []byte) {
	switch m := message(frame); m.kind() {
	case msgReport:
		d.takeReport(m.body())
	case msgKeepalive:
		_ = d.s.Send(build(msgKeepaliveAck, m.id())) // a failure stays in the session
	case msgEvent:
		if data := find(m.body(), parEventData, 0); data != nil {
			d.takeEvents(data)
		} else {
			d.s.BadFrame()
		}
	}
}

func (d *driver) takeReport(data []byte) {
	cached, tags := d.cached, 0
	for len(data) > 0 {
		kind, body, rest, ok := cut(data)
		switch data = rest; {
		case !ok, kind == parTagReport && !d.tag.decode(body):
			d.s.BadFrame()
		case kind == parTagReport:
			tags++
			d.takeTag(&d.tag)
		}
	}
	// From here on, an early stamp means only that the reader's clock was set back.
	d.caughtUp = d.caughtUp || d.fetched && tags > 0 && d.cached == cached
}

func (d *driver) takeTag(t *tag) {
	if t.result.kind != 0 {
		d.result = result{t.result.kind, t.result.code, slices.Clone(t.result.data)}
	}
	if d.muted || len(t.epc) == 0 && len(t.tid) == 0 {
		return
	}
	e := &d.report.Event
	if t.fill(e, d.channels); d.noTID && len(t.tid) == 0 {
		e.ReadError = noTIDReason
	}
	first, last := t.first, t.last
	if first.micros == 0 {
		first = last
	} else if last.micros == 0 {
		last = first
	}
	if d.date(e, first, last); !e.Cached && d.unplugged != 0 {
		d.setPlugged(t.antenna, true)
	}
	d.s.Report(&d.report) // the reader has let go of it, so the sink counts a refusal as a loss
}

// date gives an event its times. Only its stamp shows that a report was held:
// it is then older than the connection, whose own stamp ties the two clocks together.
func (d *driver) date(e *event.Event, first, last stamp) {
	if first.utc && first.micros != 0 && !d.caps.noClock {
		e.DeviceTime = event.At(time.UnixMicro(first.micros))
	}
	switch {
	case d.caughtUp:
	case last.micros == 0 || d.opened.micros == 0 || last.utc != d.opened.utc:
		e.Cached = d.fetching
	case last.micros < d.opened.micros:
		e.Cached = true
		// A greater age means that the reader's clock was set in between.
		const longestHold = 366 * 24 * time.Hour
		if age := d.opened.micros - first.micros; age > 0 && age < longestHold.Microseconds() {
			e.Time = event.At(d.openedAt.Add(-time.Duration(age) * time.Microsecond))
		}
	}
	if e.Cached {
		d.cached++
	}
}

func (d *driver) takeEvents(data []byte) {
	var at stamp
	if utc := find(data, parUTC, 8); utc != nil {
		at = stampOf(utc, true)
	} else if uptime := find(data, parUptime, 8); uptime != nil {
		at = stampOf(uptime, false)
	}
	for kind, body := range parameters(data) {
		switch {
		case kind == parConnectionAttempt && len(body) >= 2:
			d.takeAttempt(word(body), at)
		case kind == parInputEvent && len(body) >= 3:
			d.report.Event = event.Event{Type: event.Input, Port: word(body), High: event.Some(isSet(body[2]))}
			d.date(&d.report.Event, at, at)
			d.s.Report(&d.report)
		case kind == parAntennaEvent && len(body) >= 3:
			d.setPlugged(word(body[1:]), body[0] != 0)
		case kind == parROSpecEvent && len(body) >= 1 && body[0] != 0:
			d.recheck = true
		case kind == parBufferWarning && len(body) >= 1:
			d.trouble("filling", fmt.Sprintf("the reader's report buffer is %d%% full", body[0]))
		case kind == parBufferOverflow:
			d.trouble("overflow", "the reader's report buffer overflowed, and it does not say how many reads were lost")
		case kind == parException:
			text, _ := counted(body, 8)
			d.trouble("exception", fmt.Sprintf("the reader reports a problem: %.200q", textOf(text)))
		}
	}
}

func (d *driver) takeAttempt(status int, at stamp) {
	const success, readerOpened, clientOpened, someoneElse = 0, 1, 2, 4
	switch {
	case status == someoneElse:
		if !d.rivalLogged {
			d.rivalLogged = true
			d.s.Log().Warn("another client has tried to connect to the reader, and was turned away")
		}
	case d.greeted: // a held event, about another connection
	case status == success:
		d.greeted, d.opened, d.openedAt = true, at, time.Now()
	case status == readerOpened:
		d.rejection = errors.New("another client holds the reader, which is set to dial out to it, and serves one at a time")
	case status == clientOpened:
		d.rejection = errors.New("another client holds the reader, which serves one at a time: close that program. " +
			"After a pulled cable it may be our own old connection, which the reader will drop")
	default:
		d.rejection = fmt.Errorf("the reader refuses the connection, with status %d", status)
	}
}

// setPlugged heeds only the antennas that are read.
func (d *driver) setPlugged(antenna int, plugged bool) {
	if !slices.Contains(d.antennas, antenna) {
		return
	}
	bit := uint64(1) << (antenna - 1)
	if was := d.unplugged&bit == 0; was == plugged {
		return
	}
	d.unplugged ^= bit
	if key := fmt.Sprint("antenna ", antenna); plugged {
		d.s.Recover(key)
	} else {
		d.s.Fault(key, key+" is not connected")
	}
}
