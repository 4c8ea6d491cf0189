package store

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
)

// maxWaitingEntries bounds the journal entries that wait for a failing disk.
const maxWaitingEntries = 1024

var errSlowDisk = errors.New("the disk is not finishing its writes")

// Lookup returns the journal's latest value for a key, also one that is not yet on disk.
func (s *Store) Lookup(key string) (value []byte, found bool, err error) {
	s.mu.Lock()
	value, found = s.entries[key]
	s.mu.Unlock()
	if found {
		return value, true, nil
	}
	return s.buffer.Lookup(key)
}

// Record adds an entry to the journal, and waits until it is on disk. If that
// fails, the entry may still get there later, unless another replaces it first.
func (s *Store) Record(key string, value []byte) error {
	s.mu.Lock()
	failure, number := s.failure, s.open.number
	// An entry that replaces another must not be dropped, or the first would stand.
	if _, replaces := s.entries[key]; replaces || len(s.entries) < maxWaitingEntries || failure == nil {
		s.entries[key] = value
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

// waitingEntries returns the entries that are not on disk. The caller holds mu.
func (s *Store) waitingEntries() (entries []buffer.Entry) {
	for key, value := range s.entries {
		entries = append(entries, buffer.Entry{Key: key, Value: value})
	}
	return entries
}

// entriesStored forgets those that have not been replaced meanwhile. The caller holds mu.
func (s *Store) entriesStored(entries []buffer.Entry) {
	for _, e := range entries {
		if slices.Equal(s.entries[e.Key], e.Value) {
			delete(s.entries, e.Key)
		}
	}
}
