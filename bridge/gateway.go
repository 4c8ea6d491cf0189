package bridge

import (
	"encoding/json"
	"errors"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/wire"
	"github.com/rfid-edge/rfid-edge/readers"
)

// maxPage keeps a page of the inventory under 128 KB, the least that a cloud broker takes.
const maxPage = 500

var (
	text  = wire.Rest.Text(0, 255)
	count = wire.Bits(53).Int()

	listMessage = &wire.Message{
		Name: "commands", Level: event.LevelRead,
		Doc: "Lists the commands of this reader, or of the gateway, with their levels and arguments.",
		Result: []wire.Field{wire.F("commands", wire.Rest.List(wire.Group(
			wire.F("name", text), wire.F("level", text),
			wire.F("args", wire.Rest.List(wire.Group(wire.F("name", text), wire.F("type", text), wire.F("required", wire.U8.Bool())), 0, 255)),
		), 0, 255))},
	}
	statusMessage = &wire.Message{
		Name: "status", Level: event.LevelRead,
		Doc: "Returns the gateway's status, as on the status topic.",
	}
	inventoryMessage = &wire.Message{
		Name: "inventory", Level: event.LevelRead,
		Doc: "Lists the tags that are present, in the order of their EPCs. It needs `RFID_DEDUP=presence`.",
		Args: []wire.Field{
			wire.F("zone", text).Optional(),
			wire.F("after", wire.Rest.Hex(0, 255)).Optional().Doc("the `next` of the page before"),
			wire.F("limit", wire.U16.Range(1, maxPage)).Default(wire.V(100)),
		},
		Result: []wire.Field{
			wire.F("tags", wire.Rest.List(wire.Group(
				wire.F("epc", wire.Rest.Hex(0, 255)), wire.F("zone", text), wire.F("reader", text),
				wire.F("first_seen", wire.Instant), wire.F("last_seen", wire.Instant), wire.F("reads", count),
			), 0, maxPage)),
			wire.F("next", wire.Rest.Hex(0, 255)).Optional().Doc("absent on the last page"),
			wire.F("total", count),
		},
	}
	replayMessage = &wire.Message{
		Name: "replay", Level: event.LevelOperate,
		Doc: "Sends delivered events again, as far back as the buffer still has them. It replaces a replay in progress.",
		Args: []wire.Field{
			wire.F("from_seq", count).Optional(),
			wire.F("since", wire.Instant).Optional().Doc("the first event stored at or after this time"),
		},
		Check: func(args wire.Object) error {
			if args.Has("from_seq") == args.Has("since") {
				return errors.New("give either from_seq or since")
			}
			return nil
		},
		Result: []wire.Field{wire.F("from_seq", count), wire.F("to_seq", count), wire.F("events", count)},
	}
)

// GatewayMessages describes the commands of _gateway. Every reader has "commands" too.
func GatewayMessages() []*wire.Message {
	return []*wire.Message{listMessage, statusMessage, inventoryMessage, replayMessage}
}

func (b *Bridge) gatewayCommands() []readers.Command {
	return []readers.Command{
		{Message: statusMessage, Run: func(wire.Object) (wire.Object, error) { return asObject(b.Status()) }},
		{Message: inventoryMessage, Run: b.inventory},
		{Message: replayMessage, Run: b.replay},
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
