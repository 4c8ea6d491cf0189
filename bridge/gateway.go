package bridge

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func (b *Bridge) gatewayCommands() []readers.Command {
	return []readers.Command{
		{Message: commands.Status, Run: func(wire.Object) (wire.Object, error) { return dispatch.AsObject(b.Status()) }},
		{Message: commands.Inventory, Run: b.inventory},
		{Message: commands.Replay, Run: b.replay},
		{Message: commands.ListAdd, Run: b.changeList(b.lists.Add)},
		{Message: commands.ListRemove, Run: b.changeList(b.lists.Remove)},
		{Message: commands.ListClear, Run: b.changeList(func(name string, _ [][]byte) (int, error) { return 0, b.lists.Clear(name) })},
		{Message: commands.ListGet, Run: b.getList},
		{Message: commands.SetOccupancy, Run: func(args wire.Object) (wire.Object, error) {
			return nil, b.intake.SetOccupancy(args.Get("area").Text(), args.Get("people").Int())
		}},
	}
}

func readerTarget(c readers.Config, r *readers.Reader) dispatch.Target {
	trace := readers.Command{Message: commands.Trace, Run: func(args wire.Object) (wire.Object, error) {
		return nil, r.Trace(args.Get("duration").Duration())
	}}
	title := fmt.Sprintf("reader %q (%s over %s)", c.Name, c.Protocol.Name, c.Link.Scheme)
	return dispatch.Target{Name: c.Name, Title: title, Device: r, Own: []readers.Command{trace}}
}

func (b *Bridge) inventory(args wire.Object) (wire.Object, error) {
	if b.layout.Load().config.Dedup != DedupPresence {
		return nil, event.Errorf(event.Unsupported, "inventory needs RFID_DEDUP=presence")
	}
	entries, next, total := b.intake.Inventory(args.Get("zone").Text(), args.Get("after").Text(), args.Get("limit").Int())
	tags := make([]wire.Object, len(entries))
	for i, e := range entries {
		tags[i] = wire.Object{
			wire.M("epc", e.EPC), wire.M("zone", e.Zone), wire.M("reader", e.Reader),
			wire.M("first_seen", e.FirstSeen), wire.M("last_seen", e.LastSeen), wire.M("reads", e.Reads),
		}
		if e.TID != "" {
			tags[i] = append(tags[i], wire.M("tid", e.TID))
		}
	}
	result := wire.Object{wire.M("tags", tags), wire.M("total", total)}
	if next != "" {
		result = append(result, wire.M("next", next))
	}
	return result, nil
}

func (b *Bridge) replay(args wire.Object) (_ wire.Object, err error) {
	name, uplinks := cmp.Or(args.Get("uplink").Text(), event.FirstUplink), b.layout.Load().uplinks
	if uplinks[name] == nil {
		return nil, event.Errorf(event.BadRequest, "uplink: there is no %s%s", spelling.Quote(name), spelling.Hint(name, slices.Sorted(maps.Keys(uplinks))))
	}
	from := uint64(args.Get("from_seq").Int64())
	if args.Has("since") {
		since, _ := spelling.Time(args.Get("since").Text(), time.Now().In(b.TimeZone())) // the command's type has checked it
		if from, err = b.store.Since(since); err != nil {
			return nil, err
		}
	}
	first, last := b.store.Span()
	if from > last+1 {
		return nil, event.Errorf(event.BadRequest, "from_seq: the last event is %d", last)
	}
	// Events that are at the broker just now may be lost there as well.
	from, to := max(from, first), min(uplinks[name].Sent(), last)
	uplinks[name].cursor.StartReplay(from, to)
	events := to + 1 - min(from, to+1)
	return wire.Object{wire.M("from_seq", int64(from)), wire.M("to_seq", int64(to)), wire.M("events", int64(events))}, nil
}
