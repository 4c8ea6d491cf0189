package deliver

import (
	"sync"
	"time"
)

const (
	maxBatchBytes = 64_000
	// shrunkFor is how long batches stay small. A bad link looks like a size
	// limit, and must not cost the gateway its throughput for good.
	shrunkFor = 10 * time.Minute
)

// batchSize finds the largest batch that the broker takes, by bisection.
type batchSize struct {
	mu       sync.Mutex
	fits     int // the largest that was taken
	tooLarge int // the smallest that was not
	until    time.Time
}

func (s *batchSize) taken(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fits = max(s.fits, bytes)
}

func (s *batchSize) refused(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tooLarge, s.until = bytes, time.Now().Add(shrunkFor); s.fits >= bytes {
		s.fits = 0
	}
}

// limit stops looking within an eighth of the answer, as each refusal may cost a connection.
func (s *batchSize) limit() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.fits >= s.tooLarge || !time.Now().Before(s.until):
		return maxBatchBytes
	case s.tooLarge-s.fits <= s.tooLarge/8:
		return s.fits
	}
	return (s.fits + s.tooLarge) / 2
}
