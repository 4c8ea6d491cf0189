package commands

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// maxPage keeps a page of the inventory under 128 KB, the least that a cloud broker takes.
const maxPage = 500

var count = wire.Bits(53).Int()

// pageCursor has room for an EPC, a TID and what joins them.
var pageCursor = wire.Rest.Hex(0, 520)

// typedTime is a time as people type it. "1h" stays as it is, so that a command that is sent again is the same one.
var typedTime = wire.Type{Kind: wire.KindTime, Hint: wire.Instant.Hint, Parse: func(v wire.Value) (wire.Value, error) {
	if exact, err := wire.Instant.Parse(v); err == nil {
		return exact, nil
	}
	_, err := spelling.Time(v.Text(), time.Now())
	return v, err
}}

var (
	listedEPC = wire.Rest.Hex(1, 62)
	listArgs  = []wire.Field{listName, wire.F("epcs", wire.Rest.List(listedEPC, 0, 10_000)).Doc("as many as fit in a command, which is about 2,400 of 96 bits")}
	listTotal = []wire.Field{wire.F("total", count)}
	listName  = wire.F("name", wire.Rest.Text(1, 64))
	names     = wire.Rest.List(text, 0, 1000)
	reloaded  = []wire.Field{
		wire.F("changed", names).Doc("the variables that now have other values"),
		wire.F("restarted", names).Doc("the readers and uplinks that were stopped or started for that"),
		wire.F("needs_restart", names).Doc("the variables whose change waits for a restart of the agent"),
	}
)

// variables is an object with any names.
var variables = wire.Type{Kind: wire.KindObject, Hint: `variables and their values, as in {"RFID_DEDUP":"presence"}`, Parse: func(v wire.Value) (wire.Value, error) {
	if !v.IsObject() {
		return v, errors.New("must be a JSON object")
	}
	return v, nil
}}

// Trace is a command of every reader, which needs no answer from its device.
var Trace = &wire.Message{
	Name: "trace", Level: event.LevelOperate,
	Doc: "Logs the device's frames for a while, without passwords and keys. It also works while the device is offline. A report by HTTP has no frames.",
	Args: []wire.Field{
		wire.F("duration", wire.U32.DurationRange(time.Second, 0, 24*time.Hour)).Default(wire.V("10m")).Doc("`0s` ends a trace"),
	},
}

// The commands of _gateway. Every reader has List too.
var (
	Gateway = []*wire.Message{List, Status, Inventory, Replay, SetOccupancy, ListAdd, ListRemove, ListClear, ListGet, Reload, GetSettings, SetSettings}

	List = &wire.Message{
		Name: "commands", Level: event.LevelRead,
		Doc: "Lists the commands of this reader, or of the gateway, with their levels and arguments.",
		Result: []wire.Field{wire.F("commands", wire.Rest.List(wire.Group(
			wire.F("name", text), wire.F("level", text),
			wire.F("args", wire.Rest.List(wire.Group(wire.F("name", text), wire.F("type", text), wire.F("required", wire.U8.Bool())), 0, 255)),
		), 0, 255))},
	}
	Status = &wire.Message{
		Name: "status", Level: event.LevelRead,
		Doc: "Returns the gateway's status, as on the status topic.",
	}
	Inventory = &wire.Message{
		Name: "inventory", Level: event.LevelRead,
		Doc: "Lists the tags that are present, in the order of their EPCs and then their TIDs. It needs `RFID_DEDUP=presence`.",
		Args: []wire.Field{
			wire.F("zone", text).Optional(),
			wire.F("after", pageCursor).Optional().Doc("the `next` of the page before"),
			wire.F("limit", wire.U16.Range(1, maxPage)).Default(wire.V(100)),
		},
		Result: []wire.Field{
			wire.F("tags", wire.Rest.List(wire.Group(
				wire.F("epc", wire.Rest.Hex(0, 255)), wire.F("zone", text), wire.F("reader", text),
				wire.F("first_seen", wire.Instant), wire.F("last_seen", wire.Instant), wire.F("reads", count),
				wire.F("tid", wire.Rest.Hex(0, 255)).Optional().Doc("if it was read"),
			), 0, maxPage)),
			wire.F("next", pageCursor).Optional().Doc("absent on the last page"),
			wire.F("total", count),
		},
	}
	Replay = &wire.Message{
		Name: "replay", Level: event.LevelOperate,
		Doc: "Sends delivered events again, as far back as the buffer still has them. It replaces a replay in progress.",
		Args: []wire.Field{
			wire.F("from_seq", count).Optional(),
			wire.F("since", typedTime).Optional().Doc("the first event stored at or after this time, which may also be written as 1h or 2026-12-21"),
			wire.F("uplink", text).Optional().Doc("the uplink to send them on, where the first is named broker; by default the one that the command came by"),
		},
		Check: func(args wire.Object) error {
			if args.Has("from_seq") == args.Has("since") {
				return errors.New("give either from_seq or since")
			}
			return nil
		},
		Result: []wire.Field{wire.F("from_seq", count), wire.F("to_seq", count), wire.F("events", count)},
	}
	SetOccupancy = &wire.Message{
		Name: "set_occupancy", Level: event.LevelOperate,
		Doc:  "Corrects the count of people who are in an area now.",
		Args: []wire.Field{wire.F("area", text), wire.F("people", wire.U32.Range(0, 1_000_000))},
	}

	ListAdd = &wire.Message{
		Name: "list_add", Level: event.LevelOperate, Args: listArgs, Result: listTotal,
		Doc: "Adds EPCs to a list that rules can consult, all or none. It makes the list if need be.",
	}
	ListRemove = &wire.Message{Name: "list_remove", Level: event.LevelOperate, Args: listArgs, Result: listTotal, Doc: "Takes EPCs off a list, all or none."}
	ListClear  = &wire.Message{Name: "list_clear", Level: event.LevelOperate, Args: []wire.Field{listName}, Result: listTotal, Doc: "Empties a list, or makes an empty one."}
	ListGet    = &wire.Message{
		Name: "list_get", Level: event.LevelRead, Doc: "Returns a page of a list, in the order of the EPCs.",
		Args:   []wire.Field{listName, wire.F("after", listedEPC).Optional().Doc("the `next` of the page before"), wire.F("limit", wire.U16.Range(1, 1000)).Default(wire.V(100))},
		Result: []wire.Field{wire.F("epcs", wire.Rest.List(listedEPC, 0, 1000)), wire.F("next", listedEPC).Optional().Doc("absent on the last page"), wire.F("total", count)},
	}

	Reload      = &wire.Message{Name: "reload", Level: event.LevelOperate, Result: reloaded, Doc: "Reads the env file again. A file with a fault changes nothing."}
	GetSettings = &wire.Message{
		Name: "get_settings", Level: event.LevelRead, Doc: "Returns the settings in force, with secrets masked, and where each comes from.",
		Result: []wire.Field{wire.F("settings", wire.Rest.List(wire.Group(wire.F("variable", text), wire.F("value", text), wire.F("source", text)), 0, 10_000))},
	}
	SetSettings = &wire.Message{
		Name: "set_settings", Level: event.LevelAdmin, Result: reloaded,
		Doc:  "Changes how devices read, filters, zones, deduplication, counts and rules. The values are kept, and win over the env file.",
		Args: []wire.Field{wire.F("set", variables).Optional(), wire.F("unset", names).Optional().Doc("variables that go back to the env file's value")},
	}
)
