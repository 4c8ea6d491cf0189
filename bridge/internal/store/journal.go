package store

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
)

var errSlowDisk = errors.New("the disk is not finishing its writes")

// Lookup returns the journal's latest value for a key.
func (s *Store) Lookup(key string) (value []byte, found bool, err error) { return s.buffer.Lookup(key) }

// Record adds an entry to the journal, and waits until it is on disk.
func (s *Store) Record(key string, value []byte) error {
	return s.persist(func() { s.open.Journal = append(s.open.Journal, buffer.Entry{Key: key, Value: value}) })
}

// persist makes a change under mu and waits until it is on disk.
func (s *Store) persist(change func()) error {
	s.mu.Lock()
	number, failure := s.open.number, s.failure
	if failure == nil {
		change()
		s.hurry()
	}
	s.mu.Unlock()
	for timeout := time.After(commitTimeout); failure == nil; {
		p := s.committed.Load()
		if p.batches >= number {
			return nil
		}
		select {
		case <-p.changed:
			s.mu.Lock()
			failure = s.failure
			s.mu.Unlock()
		case <-timeout:
			return errSlowDisk
		}
	}
	return failure
}
