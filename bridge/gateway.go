package bridge

import (
	"encoding/json"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func (b *Bridge) gatewayCommands() []readers.Command {
	return []readers.Command{
		{Message: commands.Status, Run: func(wire.Object) (wire.Object, error) { return asObject(b.Status()) }},
		{Message: commands.Inventory, Run: b.inventory},
		{Message: commands.Replay, Run: b.replay},
	}
}

type listing struct {
	Commands []listed `json:"commands"`
}

type listed struct {
	Name  string             `json:"name"`
	Level string             `json:"level"`
	Args  []wire.Description `json:"args"`
}

func (t *target) list(wire.Object) (wire.Object, error) {
	var l listing
	for _, c := range t.commands() {
		l.Commands = append(l.Commands, listed{c.Name, c.Level.String(), wire.Describe(c.Args)})
	}
	return asObject(l)
}

func asObject[T event.Status | listing](result T) (wire.Object, error) {
	data, err := json.Marshal(result)
	if err != nil {
		return nil, err
	}
	v, err := wire.ParseJSON(data)
	return v.Object(), err
}

func (b *Bridge) inventory(args wire.Object) (wire.Object, error) {
	if b.config.Dedup != DedupPresence {
		return nil, event.Errorf(event.Unsupported, "inventory needs RFID_DEDUP=presence")
	}
	b.store.mu.Lock()
	entries, next, total := b.memory.presence.Page(args.Get("zone").Text(), args.Get("after").Text(), args.Get("limit").Int())
	b.store.mu.Unlock()
	tags := make([]wire.Object, len(entries))
	for i, e := range entries {
		tags[i] = wire.Object{
			wire.M("epc", e.EPC), wire.M("zone", e.Zone), wire.M("reader", e.Reader),
			wire.M("first_seen", e.FirstSeen), wire.M("last_seen", e.LastSeen), wire.M("reads", e.Reads),
		}
	}
	result := wire.Object{wire.M("tags", tags), wire.M("total", total)}
	if next != "" {
		result = append(result, wire.M("next", next))
	}
	return result, nil
}

// replay leaves the cursor alone. Moving it back would make delivered events
// undelivered again, and could fill the buffer against new ones.
func (b *Bridge) replay(args wire.Object) (_ wire.Object, err error) {
	from := uint64(args.Get("from_seq").Int64())
	if args.Has("since") {
		if from, err = b.buffer.Since(args.Get("since").Time()); err != nil {
			return nil, err
		}
	}
	state := b.buffer.State()
	if from > state.Last+1 {
		return nil, event.Errorf(event.BadRequest, "from_seq: the last event is %d", state.Last)
	}
	// Events that are at the broker just now may be lost there as well.
	from, to := max(from, state.First), min(max(b.store.cursor.Load(), b.uplink.forward.sentTo.Load()), state.Last)
	err = b.store.persist(func(*batch) {
		l := &b.store.ledger
		l.Replay, l.changed = replay{Next: from, Last: to, Order: l.Replay.Order + 1}, true
	})
	events := to + 1 - min(from, to+1)
	return wire.Object{wire.M("from_seq", int64(from)), wire.M("to_seq", int64(to)), wire.M("events", int64(events))}, err
}
