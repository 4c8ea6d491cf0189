package readers

import (
	"errors"
	"math/bits"
	"slices"
	"time"
)

const (
	// firstWait is the least wait for an answer while the round trip is in doubt.
	firstWait = 2 * time.Second
	// longFirstWait replaces it on a few of the tries to reach a silent device.
	longFirstWait = 6 * time.Second
	// longTryEvery is how rare those tries become.
	longTryEvery = 16
)

// roundTrips is how long a line's answers take. It outlasts a connection.
type roundTrips struct {
	recent [8]time.Duration
	next   int
	bound  time.Duration // stands in until the next measurement: an answer took at most this
	silent int           // connections in a row on which nothing answered
}

func (r *roundTrips) add(d time.Duration) {
	r.recent[r.next], r.next = d, (r.next+1)%len(r.recent)
	r.bound, r.silent = 0, 0
}

// firstWait is long on the 2nd, 4th and 8th try and then on each 16th, so that
// a very slow link is found and a device that was only off is not kept waiting.
func (r *roundTrips) firstWait() time.Duration {
	if try := uint(r.silent + 1); try > 1 && (bits.OnesCount(try) == 1 || try%longTryEvery == 0) {
		return longFirstWait
	}
	return firstWait
}

// RoundTrip returns how long the slowest of the line's recent answers took. The
// waits for an answer allow for it already; add it to a pause after [Session.Send].
func (s *Session) RoundTrip() time.Duration {
	r := &s.reader.line.trips
	return max(slices.Max(r.recent[:]), r.bound)
}

// answerWait turns a driver's wait on a quick line into that on this one.
func (s *Session) answerWait(timeout time.Duration) time.Duration {
	if fixed := s.reader.config.Timeout; fixed > 0 {
		return fixed
	}
	return timeout + s.RoundTrip()*3/2
}

// doubtfulWait is the least wait when the line may be slower than we know. A
// dead device on a bus is not given it, as its neighbours have shown the round trip.
func (s *Session) doubtfulWait() time.Duration {
	if s.reader.config.Timeout > 0 || s.Shared() && s.conn.echoes.answered && !s.heard.answered {
		return 0
	}
	return s.reader.line.trips.firstWait()
}

// Exchange sends a request, unless it is nil, and waits for the frame that
// judge calls Last. That frame is valid until the next exchange. Meanwhile
// other frames reach the driver and acknowledgements go out, so nothing is lost.
//
// The timeout is the one for a quick line. With a request, the wait grows with
// the line's round trip, and is at least 2 s for the first on a connection.
// [Config.Timeout] replaces it.
func (s *Session) Exchange(request []byte, timeout time.Duration, judge func(frame []byte) Verdict) ([]byte, error) {
	if request == nil {
		return s.converse(nil, timeout, judge)
	}
	if s.err != nil {
		return nil, s.err
	}
	wait := s.answerWait(timeout)
	if !s.heard.asked && !s.conn.echoes.answered {
		wait = max(wait, s.doubtfulWait())
	}
	began := time.Now()
	reply, err := s.converse(request, wait, judge)
	if err == nil && timeout <= firstWait { // a longer one is for the device's own work
		s.reader.line.trips.add(time.Since(began))
	}
	return reply, err
}

// Operate is [Session.Exchange] for a request that keeps the device at work for
// up to the given time, such as an inventory. The line's wait comes on top.
func (s *Session) Operate(request []byte, work time.Duration, judge func(frame []byte) Verdict) ([]byte, error) {
	if request != nil {
		work += s.answerWait(0)
	}
	return s.converse(request, work, judge)
}

// Hail is [Session.Exchange] for when the line is in doubt: to open a
// connection, or to get past a timeout. It sends the requests in turn until one
// is answered, and waits long enough to find out that the line has become slow.
// When it succeeds no other answer is on its way, if the device answers in order.
func (s *Session) Hail(timeout time.Duration, judge func(frame []byte) Verdict, requests ...[]byte) ([]byte, error) {
	began := time.Now()
	for i, request := range requests {
		if s.err != nil {
			return nil, s.err
		}
		wait, sentAfter := s.answerWait(timeout), time.Since(began)
		if i == len(requests)-1 {
			wait = max(wait, s.doubtfulWait()-sentAfter)
		}
		reply, err := s.converse(request, wait, judge)
		switch trips := &s.reader.line.trips; {
		case errors.Is(err, ErrTimeout):
			continue
		case err != nil:
			return nil, err
		case i == 0:
			trips.add(time.Since(began))
			return reply, nil
		default:
			// This may answer the first request, and then the others' answers follow at their intervals.
			trips.bound, trips.silent = time.Since(began), 0
			return reply, s.Pause(sentAfter + stallTime)
		}
	}
	if s.heard.answered && s.heard.last.After(began) {
		// The device is there, so its answer may only be later than we waited.
		s.reader.line.trips.add(min(time.Since(began), longFirstWait/2))
	}
	return nil, ErrTimeout
}
