package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// stuckAfter is longer than the salvage of a full buffer on a slow card.
const stuckAfter = 3 * time.Minute

// Healthy returns an error if the writer is stuck. It never waits for the disk.
func (s *Store) Healthy() error {
	if idle := time.Since(s.opened) - time.Duration(s.alive.Load()); idle > stuckAfter {
		return fmt.Errorf("the buffer's writer has been stuck for %v", idle.Round(time.Second))
	}
	return nil
}

// Recent returns the newest events after the given seq, at most limit of them, oldest first.
func (s *Store) Recent(after uint64, limit int) ([]json.RawMessage, error) {
	last, _ := s.Stored()
	records, err := s.buffer.AppendRecords(nil, max(min(after, last), last-min(last, uint64(limit)))+1, limit)
	events := make([]json.RawMessage, min(len(records), limit))
	for i := range events {
		events[i] = record.Parse(records[i].Data).JSON
	}
	return events, err
}

// Status returns the buffer's state. Its backlog is that of the required uplink that is furthest behind.
func (s *Store) Status() event.BufferStatus {
	cursor := s.delivered()
	backlog, err := s.buffer.Backlog(cursor)
	state := s.buffer.State()
	status := event.BufferStatus{
		Backlog: backlog.Records, OldestAgeS: age(backlog), Fill: backlog.Fill,
		SizeBytes: s.config.Buffer.Size, FirstSeq: state.First, LastSeq: state.Last, Commits: state.Commits, WrittenBytes: written(),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status.Full, status.FullInS = s.full, s.growth.fullIn()
	status.WrittenPerDay = s.wear.perDay(time.Now(), status.WrittenBytes)
	// What was dropped for room is counted for good only when the uplink reaches the hole.
	status.Lost = s.lost + state.Dropped.Through - min(s.delivered(), state.Dropped.Through)
	if err := errors.Join(s.failure, err); err != nil {
		status.Error = err.Error()
	}
	return status
}

func age(backlog buffer.Backlog) (seconds int64) {
	if backlog.Records == 0 {
		return 0
	}
	return max(int64(time.Since(backlog.Oldest).Seconds()), 0)
}

// growth is the backlog's fill, sampled over the last few minutes.
type growth struct {
	samples []fillSample
}

type fillSample struct {
	at   time.Time
	fill float64
}

func (s *Store) measureGrowth() {
	const every, kept = 2 * time.Second, 150
	samples := s.growth.samples // only the committer changes them
	if len(samples) > 0 && time.Since(samples[len(samples)-1].at) < every {
		return
	}
	backlog, _ := s.buffer.Backlog(s.delivered())
	// A few young events are always on their way, and the embedded broker confirms them only every 5 s.
	if backlog.Fill == 0 || backlog.Fill < 0.01 && age(backlog) <= 6 {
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
