package nrpsim

import (
	"slices"
	"time"
)

// replayTries is how often a stop-and-wait replay sends one read before it gives up.
const replayTries = 5

// record is a read that the reader answers for until it is acknowledged (4.2.23).
type record struct {
	number              uint32
	code                Code
	data, epc           []byte
	made                time.Time
	acked, cached, gone bool
}

// store holds records oldest first. Those that are gone leave the lists lazily.
type store struct {
	lastNumber uint32
	byNumber   map[uint32]*record
	unacked    []*record
	cache      []*record
	acksHeard  int
	justAcked  [][]byte

	replaying bool
	toReplay  []*record
	sentAt    time.Time
	nextAt    time.Time // of the next read, at the replay's rate
	sent      int       // in this replay
	tries     int
}

// keep appends a stamp and a packet number to a read's data, and remembers it.
func (d *Device) keep(code Code, data, epc []byte, made time.Time) *record {
	s := &d.store
	if d.options.ReuseNumbers && len(s.byNumber) == 0 {
		s.lastNumber = 0
	}
	s.lastNumber = max(s.lastNumber+1, 1)
	data = appendStamp(append(data, 0x07), made.Add(d.offset))
	data = be.AppendUint32(append(append(data, d.quirks.BeforeNumber...), 0x22), s.lastNumber)
	data = append(data, d.quirks.AfterNumber...)
	both := slices.Concat(data, epc)
	r := &record{number: s.lastNumber, code: code, data: both[:len(data)], epc: both[len(data):], made: made}
	s.byNumber[r.number] = r
	return r
}

func (d *Device) addToCache(r *record) {
	s := &d.store
	r.cached = true
	s.cache = append(s.cache, r)
	d.counts.Cached++
	for ; s.cache[0].gone || d.counts.Cached > d.options.CacheSize; s.cache = s.cache[1:] {
		if oldest := s.cache[0]; !oldest.gone {
			d.forget(oldest)
			d.counts.Overflowed++
		}
	}
}

func (d *Device) forget(r *record) {
	r.gone = true
	delete(d.store.byNumber, r.number)
	if r.cached {
		d.counts.Cached--
	} else {
		d.counts.Unacked--
	}
}

// cacheUnacked caches the reads made up to a time that still have no ack.
func (d *Device) cacheUnacked(upTo time.Time) {
	s := &d.store
	for ; len(s.unacked) > 0 && (s.unacked[0].gone || !s.unacked[0].made.After(upTo)); s.unacked = s.unacked[1:] {
		if r := s.unacked[0]; !r.gone {
			d.counts.Unacked--
			d.addToCache(r)
		}
	}
}

func (d *Device) ack(number uint32) {
	s := &d.store
	if s.acksHeard++; d.quirks.LoseAckEvery > 0 && s.acksHeard%d.quirks.LoseAckEvery == 0 {
		return
	}
	if d.options.AckReply {
		d.out = appendFrame(d.out, tagAck, d.replyTo, be.AppendUint32(nil, number))
	}
	r := s.byNumber[number]
	if r == nil {
		return
	}
	if !r.acked {
		r.acked = true
		d.counts.Acked++
		if d.options.OnAck != nil {
			s.justAcked = append(s.justAcked, r.epc)
		}
	}
	if !r.cached && !d.options.KeepsAll || !d.options.AckKeeps {
		d.forget(r)
	}
	if d.options.StopAndWait && len(s.toReplay) > 0 && s.toReplay[0] == r {
		s.toReplay, s.tries = s.toReplay[1:], 0
		d.replay(time.Now())
	}
}

// startReplay returns the reply to 0x1B. The reads follow from the next tick.
func (d *Device) startReplay() byte {
	s := &d.store
	d.cacheUnacked(time.Now())
	s.cache = slices.DeleteFunc(s.cache, func(r *record) bool { return r.gone })
	if len(s.cache) == 0 {
		return 1
	}
	s.replaying, s.toReplay, s.tries = true, slices.Clone(s.cache), 0
	s.nextAt, s.sent = time.Now(), 0
	return 0
}

func (d *Device) endReplay() { d.store.replaying, d.store.toReplay = false, nil }

func (d *Device) replay(now time.Time) {
	s := &d.store
	if !s.replaying || len(d.late) > 0 {
		return
	}
	for ; len(s.toReplay) > 0; s.toReplay, s.tries = s.toReplay[1:], 0 {
		r := s.toReplay[0]
		switch {
		case r.gone:
			continue
		case !d.options.StopAndWait && now.Before(s.nextAt), s.tries > 0 && now.Sub(s.sentAt) < d.options.AckTimeout:
			return
		case s.tries == replayTries:
			d.endReplay()
			return
		}
		d.uploadRead(r.code, r.data)
		s.nextAt = s.nextAt.Add(time.Second / time.Duration(d.options.ReplayRate))
		if s.sent++; d.quirks.PauseEvery > 0 && s.sent%d.quirks.PauseEvery == 0 {
			s.nextAt = now.Add(d.quirks.PauseFor)
		}
		if d.options.StopAndWait {
			s.sentAt = now
			s.tries++
			return
		}
	}
	d.endReplay()
	if !d.quirks.NoEndMarker {
		d.upload(getCache, 2)
	}
}

func (d *Device) clearCache() {
	for _, r := range d.store.byNumber {
		d.forget(r)
	}
	d.store.unacked, d.store.cache = nil, nil
}
