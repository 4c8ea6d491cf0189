package deliver

import (
	"slices"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/event"
)

// searchStep is how many events are looked at for each message that is sent, so
// that a search through a long backlog does not hold up its delivery.
const searchStep = 16 * readAhead

// urgent returns the next urgent event that is stuck behind others. Those from
// during this connection come first, and then those within the backlog before it.
func (f *feed) urgent(stored uint64) (m message, ok bool, err error) {
	if len(f.config.Urgent) == 0 {
		return m, false, nil
	}
	if m, ok, err = f.search(f.newer, stored); ok || err != nil {
		return m, ok, err
	}
	return f.search(f.older, f.backlogEnd)
}

func (f *feed) search(s *source, last uint64) (message, bool, error) {
	// What is about to go out in its place is not sent twice.
	if soon := f.live.at() + f.lead(); s.at() < soon {
		s.next, s.queue = soon, nil
	}
	return s.find(last, func(r record.Record) bool { return slices.Contains(f.config.Urgent, event.Type(r.Type)) })
}

// find returns the next event that is wanted, to be sent ahead of its place.
func (s *source) find(last uint64, wanted func(record.Record) bool) (message, bool, error) {
	for range searchStep {
		if ok, err := s.fill(last, 1); !ok {
			return message{}, false, err
		}
		if r := record.Parse(s.queue[0].Data); wanted(r) && s.filter.passes(r) && !s.expired(r) {
			m, ok, err := s.take(last, 1, 0)
			m.kind = ahead
			return m, ok && m.events > 0, err
		}
		s.queue = s.queue[1:]
	}
	return message{}, false, nil
}

// lead returns about how many events go out in a twentieth of a second.
func (f *feed) lead() uint64 {
	events := min(f.config.Inflight, 100) * f.config.Batch
	if f.config.MaxRate > 0 {
		events = min(events, f.config.MaxRate*f.config.Batch/20)
	}
	if f.catchup != nil {
		events = min(events, f.config.CatchupRate/20)
	}
	return uint64(max(events, 1))
}
