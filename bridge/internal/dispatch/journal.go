package dispatch

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// maxQueryBytes bounds the replies to queries that each target remembers.
const maxQueryBytes = 128 << 10

// entry is what is remembered under a command's id. Its JSON is part of the disk format.
type entry struct {
	event.Reply
	// Digest tells the command from another under the same id. Older entries have none.
	Digest string `json:"digest,omitempty"`
	// Unanswered means that the reply is not to be given again: the command may run afresh.
	Unanswered bool `json:"unanswered,omitempty"`
}

// digest covers what a command does, however it was spelt. Its expiry is no part of that.
func (r *request) digest() string {
	sum := sha256.Sum256([]byte(r.name + r.args.String()))
	return hex.EncodeToString(sum[:12])
}

// answer runs a command at most once per target and id. Before one that changes
// anything starts, the journal holds the reply to give if the agent dies in it.
// Queries are remembered only in memory, so that they push no such entry out.
func (d *Dispatcher) answer(ctx context.Context, t *target, r *request) event.Reply {
	key, digest := t.Name+"/"+r.key, r.digest()
	first, found, err := d.recall(t, key)
	switch {
	case found && first.Digest != "" && first.Digest != digest:
		return failure(r, event.Errorf(event.BadRequest, "id: %s was used for another command, or with other arguments; give each command a new id", spelling.Quote(r.key)))
	case found && !first.Unanswered:
		first.Repeated = true
		return first.Reply
	case ctx.Err() != nil:
		return failure(r, errStopping)
	case r.level <= event.LevelRead:
		reply := t.run(ctx, r)
		if tooLarge(reply) { // better asked for afresh
			t.queries.add(key, encode(entry{Digest: digest, Unanswered: true}))
		} else {
			t.queries.add(key, encode(entry{Reply: reply, Digest: digest}))
		}
		return reply
	}
	if err == nil {
		started := failure(r, event.Errorf(event.Interrupted, "the command was started, and its outcome is not known"))
		if err = d.journal.Record(key, encode(entry{Reply: started, Digest: digest})); err != nil {
			// That entry may yet reach the disk, so another must follow it.
			_ = d.journal.Record(key, encode(entry{Digest: digest, Unanswered: true}))
		}
	}
	if err != nil {
		return failure(r, event.Errorf(event.Busy, "the command did not run, as it could not be recorded first: %v", err))
	}
	reply := t.run(ctx, r)
	kept := entry{Reply: reply, Digest: digest}
	if tooLarge(reply) {
		kept.Result = json.RawMessage(`{"omitted":"the result was too large to keep for a repeat"}`)
	}
	_ = d.journal.Record(key, encode(kept)) // the store reports a failing disk, and keeps trying
	return reply
}

func tooLarge(reply event.Reply) bool { return len(reply.Result) > buffer.MaxEntry/2 }

func (d *Dispatcher) recall(t *target, key string) (e entry, found bool, err error) {
	value, found := t.queries.entries[key]
	if !found {
		value, found, err = d.journal.Lookup(key)
	}
	if found {
		err = json.Unmarshal(value, &e)
	}
	return e, found && err == nil, err
}

// queries is the latest entries of one target's queries. Only its goroutine uses them.
type queries struct {
	entries map[string][]byte
	keys    []string // oldest first
	bytes   int
}

func (q *queries) add(key string, value []byte) {
	if _, known := q.entries[key]; known {
		return
	}
	q.entries[key], q.keys, q.bytes = value, append(q.keys, key), q.bytes+len(key)+len(value)
	for ; q.bytes > maxQueryBytes; q.keys = q.keys[1:] {
		q.bytes -= len(q.keys[0]) + len(q.entries[q.keys[0]])
		delete(q.entries, q.keys[0])
	}
}

func encode[T event.Reply | entry](message T) []byte {
	data, _ := json.Marshal(message) // it holds nothing that JSON cannot
	return data
}
