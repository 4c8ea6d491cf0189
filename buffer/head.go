package buffer

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// format is the version that this code writes, and the newest that it reads.
const format = 1

var (
	metaBucket       = []byte("meta")
	tailBucket       = []byte("tail")
	logBucket        = []byte("log")
	checkpointBucket = []byte("checkpoint")
	journalBucket    = []byte("journal")
	formatKey        = []byte("format")
	headKey          = []byte("head")
	blockKey         = []byte("b")
)

// State is the buffer as of its last commit. Its maps and slices are read-only.
// The JSON names are part of the disk format.
type State struct {
	// Mark is random, and new whenever damage may have record numbers used again.
	// A folder that was restored or cloned keeps its mark, and uses them again too.
	Mark    string `json:"mark"`
	Commits uint64 `json:"commits"`
	// The records are those from First to Last, less any lost to damage.
	First   uint64            `json:"first"`
	Last    uint64            `json:"last"`
	Cursors map[string]uint64 `json:"cursors,omitempty"` // the last record that each consumer is done with
	Aux     []byte            `json:"aux,omitempty"`     // as given to Commit
	// CheckpointAt is the last record that the checkpoint takes in.
	CheckpointAt uint64  `json:"checkpoint_at,omitempty"`
	Dropped      Dropped `json:"dropped,omitzero"`
	Damage       Damage  `json:"damage,omitzero"`
}

// Dropped tells of undelivered records that gave way to new ones.
type Dropped struct {
	Through uint64    `json:"through"` // the last one
	Since   time.Time `json:"since"`   // the times of the latest unbroken run
	Until   time.Time `json:"until"`
	Lost    uint64    `json:"lost"` // the sum of Record.Lost over all that were ever dropped
}

// Damage tells of the last salvage.
type Damage struct {
	File  string `json:"file"` // the name under which the damaged file was set aside
	Cause string `json:"cause"`
	// Lost counts the undelivered records that are known to be gone. Unless
	// Exact is set there may be more, as the log's end could not be confirmed.
	Lost  uint64    `json:"lost"`
	Exact bool      `json:"exact"`
	Since time.Time `json:"since,omitzero"` // of the saved records around the loss
	Until time.Time `json:"until,omitzero"`
}

// head is the state, and the positions that only this package needs. Offsets
// count the pages of every full block since the file was made.
type head struct {
	State
	FirstOffset uint64 `json:"first_offset"`
	EndOffset   uint64 `json:"end_offset"`
	// HolesThrough is the last record that a salvage found missing. A hole after it is new damage.
	HolesThrough uint64 `json:"holes_through,omitempty"`

	CheckpointOffset uint64 `json:"checkpoint_offset,omitempty"`
	CheckpointPages  uint64 `json:"checkpoint_pages,omitempty"`
	CheckpointSpan   span   `json:"notes,omitzero"` // the checkpoint's record numbers

	Journal      span  `json:"journal,omitzero"`
	JournalBytes int64 `json:"journal_bytes,omitempty"`
}

// span is the numbers above After, up to and including Last.
type span struct {
	After uint64 `json:"after"`
	Last  uint64 `json:"last"`
}

func (s span) has(n uint64) bool { return n > s.After && n <= s.Last }

func newMark() string { return strings.ToLower(rand.Text()[:8]) }

// next returns the head for the following commit to fill in.
func (h *head) next() *head {
	next := *h
	next.Commits++
	next.Cursors = map[string]uint64{}
	maps.Copy(next.Cursors, h.Cursors)
	return &next
}

// delivered returns the last record that every consumer is done with.
func (h *head) delivered() (seq uint64) {
	first := true
	for _, cursor := range h.Cursors {
		if first || cursor < seq {
			seq, first = cursor, false
		}
	}
	return seq
}

func (h *head) put(tx *bolt.Tx) error {
	data, err := json.Marshal(h)
	if err != nil {
		return err
	}
	return tx.Bucket(metaBucket).Put(headKey, single(headBlock, h.Commits, 1, data))
}

func decodeHead(block []byte) (*head, bool) {
	records, whole := decodeBlock(nil, block)
	h := new(head)
	return h, whole && json.Unmarshal(records[0].Data, h) == nil
}

func formatValue(version uint32) []byte {
	b := binary.BigEndian.AppendUint32(nil, version)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// checkFormat tells a newer file from a flipped bit by the version's checksum.
func checkFormat(tx *bolt.Tx) error {
	var value []byte
	if meta := tx.Bucket(metaBucket); meta != nil {
		value = meta.Get(formatKey)
	}
	if len(value) != 8 || string(value) != string(formatValue(binary.BigEndian.Uint32(value))) {
		return damagef("it has no format version")
	}
	if version := binary.BigEndian.Uint32(value); version > format {
		return fmt.Errorf("%w: it has format %d and this release reads up to %d (install the newer release again, or move the file away)", ErrNewerFormat, version, format)
	}
	return nil
}

// logKey is the name of a full block's bucket.
type logKey struct {
	last   uint64
	offset uint64
	newest int64
}

func (k logKey) bytes() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(number(k.last), k.offset), uint64(k.newest))
}

// parseLogKey panics on a key that is too short, which counts as damage like bbolt's own panics.
func parseLogKey(b []byte) logKey {
	return logKey{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:]), int64(binary.BigEndian.Uint64(b[16:]))}
}

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 24), n) }
