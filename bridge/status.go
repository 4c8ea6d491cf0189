package bridge

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// stuckAfter is longer than the salvage of a full buffer on a slow card.
const stuckAfter = 3 * time.Minute

// Status returns the gateway's state.
func (b *Bridge) Status() event.Status {
	status := b.briefStatus(event.Online)
	status.Time, status.UptimeS = event.At(time.Now()), int64(time.Since(b.started).Seconds())
	status.ClockUnset = !event.Plausible(status.Time.Time)
	status.Uplink, status.Buffer = b.uplink.status(), b.store.status()
	status.Readers = map[string]event.ReaderStatus{}
	for name := range b.memory.intakes {
		status.Readers[name] = b.readers.Reader(name).Status()
	}
	b.store.mu.Lock()
	defer b.store.mu.Unlock()
	for name, in := range b.memory.intakes {
		r, n := status.Readers[name], in.counts
		r.Reads, r.Filtered, r.Folded, r.Events, r.LastRead = n.Reads, n.Filtered, n.Folded, n.Events, n.LastRead
		r.Antennas, r.PeopleIn, r.PeopleOut, r.AlarmCount = maps.Clone(n.Antennas), n.PeopleIn, n.PeopleOut, n.AlarmCount
		status.Readers[name] = r
	}
	if b.config.Dedup == DedupPresence {
		status.Zones = b.memory.presence.Zones()
	}
	return status
}

func (b *Bridge) briefStatus(state event.State) event.Status {
	return event.Status{State: state, Gateway: b.config.Gateway, Version: b.config.Version}
}

func (s *store) status() event.BufferStatus {
	cursor := s.cursor.Load()
	backlog, err := s.buffer.Backlog(cursor)
	state := s.buffer.State()
	status := event.BufferStatus{
		Backlog: backlog.Records, Fill: backlog.Fill,
		SizeBytes: s.config.BufferSize, FirstSeq: state.First, LastSeq: state.Last, Commits: state.Commits,
	}
	if backlog.Records > 0 {
		status.OldestAgeS = max(int64(time.Since(backlog.Oldest).Seconds()), 0)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status.Full, status.FullInS = s.full, s.growth.fullIn()
	// What was dropped for room is counted for good only when the uplink reaches the hole.
	status.Lost = s.ledger.total + state.Dropped.Through - min(s.cursor.Load(), state.Dropped.Through)
	if err := errors.Join(s.failure, err); err != nil {
		status.Error = err.Error()
	}
	return status
}

// growth is the backlog's fill, sampled over the last few minutes.
type growth struct {
	samples []fillSample
}

type fillSample struct {
	at   time.Time
	fill float64
}

func (s *store) measureGrowth() {
	const every, kept = 2 * time.Second, 150
	samples := s.growth.samples // only the committer changes them
	if len(samples) > 0 && time.Since(samples[len(samples)-1].at) < every {
		return
	}
	backlog, _ := s.buffer.Backlog(s.cursor.Load())
	if backlog.Fill == 0 {
		samples = samples[:0]
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.growth.samples = append(samples[max(len(samples)-kept, 0):], fillSample{time.Now(), backlog.Fill})
}

func (g growth) fullIn() (seconds event.Optional[int64]) {
	if len(g.samples) < 3 {
		return seconds
	}
	first, previous, last := g.samples[0], g.samples[len(g.samples)-2], g.samples[len(g.samples)-1]
	if last.fill <= first.fill || last.fill < previous.fill || previous.fill == 0 {
		return seconds
	}
	return event.Some(int64((1 - last.fill) / (last.fill - first.fill) * last.at.Sub(first.at).Seconds()))
}

// Healthy returns an error if the pipeline is stuck, so that a restart might
// help. A dead broker, reader or disk is no such case.
func (b *Bridge) Healthy() error {
	if idle := time.Since(b.store.epoch) - time.Duration(b.store.alive.Load()); idle > stuckAfter {
		return fmt.Errorf("the buffer's writer has been stuck for %v", idle.Round(time.Second))
	}
	return nil
}

// Ready returns an error unless reads can reach the broker from every device.
func (b *Bridge) Ready() error {
	if err := b.Healthy(); err != nil {
		return err
	}
	var errs []error
	status := b.Status()
	if status.Buffer.Full {
		errs = append(errs, errors.New("the buffer is full"))
	}
	if status.Buffer.Error != "" {
		errs = append(errs, fmt.Errorf("the buffer fails: %s", status.Buffer.Error))
	}
	if status.Uplink.State != event.Online {
		errs = append(errs, fmt.Errorf("the broker is offline: %s", status.Uplink.LastError))
	}
	for _, r := range b.config.Readers {
		if reader := status.Readers[r.Name]; reader.State == event.Offline {
			errs = append(errs, fmt.Errorf("reader %q is offline: %s", r.Name, reader.Reason))
		}
	}
	return errors.Join(errs...)
}

// Recent returns the newest events after the given seq, at most limit of them, oldest first.
func (b *Bridge) Recent(after uint64, limit int) ([]json.RawMessage, error) {
	last, _ := b.store.stored()
	records, err := b.buffer.AppendRecords(nil, max(min(after, last), last-min(last, uint64(limit)))+1, limit)
	events := make([]json.RawMessage, min(len(records), limit))
	for i := range events {
		events[i] = parseRecord(records[i].Data).json
	}
	return events, err
}
