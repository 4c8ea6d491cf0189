package rfly

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// epcStart is the EPC's bit address in its bank, after the CRC and the PC.
	epcStart    = 32
	maxMaskBits = 255
	// placeSize is a bank, a word address and a number of words.
	placeSize = 6
)

var (
	millis = wire.U16.Duration(time.Millisecond)
	aWhile = wire.U16.DurationRange(time.Millisecond, time.Millisecond, 65535*time.Millisecond)

	timeoutField  = wire.F("timeout", aWhile).Default(wire.V("500ms")).Doc("how long to look for the tag")
	periodField   = wire.F("duration", aWhile).Default(wire.V("1s"))
	endlessField  = wire.F("duration", millis).Default(wire.V("0s")).Doc("`0s` goes on until `stop` or `start`")
	passwordField = wire.F("password", wire.HexOf(4)).Secret().Default(wire.V("00000000")).Doc("the access password")
	bankField     = wire.F("bank", wire.U8.Words("reserved", "epc", "tid", "user"))
	writeOffset   = commands.WriteOffset(wire.U32.Int())
	offsetField   = wire.F("offset", wire.U32.Int()).Default(wire.V(0)).Doc("in 16-bit words")
	wordsField    = wire.F("words", wire.U8.Range(1, 124))
	dataField     = wire.F("data", wire.Counted(wire.U8, 16).HexWords(1, 118))
	anyTagField   = wire.F("any_tag", unsent(wire.U8.Bool())).Default(wire.V(false)).Doc("must be true to write with no `select`")

	selection = wire.Group(
		wire.F("bank", wire.U8.Words("", "epc", "tid", "user")).Default(wire.V("epc")),
		wire.F("offset_bits", wire.U32.Int()).DefaultFrom(maskStart).Doc("if left out, 32 in the EPC bank, where the EPC starts, and else 0"),
		wire.F("bits", wire.U8.Range(1, maxMaskBits)).DefaultFrom(maskBits).Doc("all of `mask` if left out"),
		wire.F("mask", wire.SizedBy("bits", 1).Hex(1, 32)),
	)
	namedField = wire.F("select", selection).Doc("which tag; the first one that matches is taken, so give enough to match only one")

	tagsResult = []wire.Field{wire.F("tags", wire.Rest.List(wire.Group(
		wire.F("epc", wire.Rest.HexWords(0, 31)), wire.F("pc", wire.HexOf(2)).Optional(), wire.F("antenna", wire.U8.Int()),
		wire.F("rssi_dbm", wire.S8.Int()), wire.F("reads", wire.U8.Int()), wire.F("data", wire.Rest.HexWords(1, 124)).Optional(),
	), 0, maxListedTags))}
)

func maskStart(o wire.Object) wire.Value {
	if o.Get("bank").Text() == "epc" {
		return wire.V(epcStart)
	}
	return wire.V(0)
}

func maskBits(o wire.Object) wire.Value { return wire.V(8 * len(o.Get("mask").Bytes())) }

// unsent makes an argument one for the driver alone.
func unsent(t wire.Type) wire.Type {
	t.Encode = func(*wire.Writer, wire.Value) error { return nil }
	t.Decode = func(*wire.Reader) (wire.Value, error) { return wire.Value{}, nil }
	return t
}

// filter is a selection that may be left out from the middle of a command. No
// flag marks it: there is none if the rest of the data is just what must follow.
func filter(isRest func(rest []byte) bool) wire.Field {
	t := selection
	t.Parse = func(v wire.Value) (wire.Value, error) {
		if v.IsObject() && len(v.Object()) == 0 {
			return v, nil
		}
		return selection.Parse(v)
	}
	t.Encode = func(w *wire.Writer, v wire.Value) error {
		if len(v.Object()) == 0 {
			return nil
		}
		return selection.Encode(w, v)
	}
	t.Decode = func(r *wire.Reader) (wire.Value, error) {
		ahead := *r
		if rest, _ := ahead.Bytes(ahead.Left()); isRest(rest) {
			return wire.Value{}, nil
		}
		return selection.Decode(r)
	}
	return wire.F("select", t).Default(wire.V(wire.Object{})).Doc("only tags that match; `{}` takes any")
}

var (
	filterAtEnd      = filter(func(rest []byte) bool { return len(rest) == 0 })
	filterBeforeRead = filter(func(rest []byte) bool { return len(rest) == placeSize })
	filterBeforeData = filter(func(rest []byte) bool {
		return len(rest) > placeSize && len(rest) == placeSize+2*int(rest[placeSize-1])
	})
)

// The areas of a lock command from its highest bits down, and its actions by their two bits (3.1.5).
var (
	lockAreas   = []string{"kill_password", "access_password", "epc", "tid", "user"}
	lockActions = []string{"unlock", "permanent_unlock", "lock", "permanent_lock"}
)

func locks() wire.Type {
	var fields []wire.Field
	for _, area := range lockAreas {
		fields = append(fields, wire.F(area, wire.U8.Words(lockActions...)).Optional())
	}
	return wire.Group(fields...).Checked(func(v wire.Value) error {
		if len(v.Object()) == 0 {
			return errors.New("must name at least one area")
		}
		return nil
	}).Via(wire.U24.Int(), packLocks, unpackLocks)
}

func packLocks(v wire.Value) wire.Value {
	word := 0
	for _, m := range v.Object() {
		shift := 8 - 2*slices.Index(lockAreas, m.Name)
		word |= (3<<10 | slices.Index(lockActions, m.Value.Text())) << shift
	}
	return wire.V(word)
}

func unpackLocks(v wire.Value) wire.Value {
	var areas wire.Object
	for i, area := range lockAreas {
		bits := v.Int() >> (8 - 2*i)
		if mask := bits >> 10 & 3; mask != 0 {
			areas = append(areas, wire.M(area, lockActions[bits&mask]))
		}
	}
	return wire.V(areas)
}

func needsSelection(args wire.Object) error {
	if len(args.Get("select").Object()) == 0 && !args.Get("any_tag").Bool() {
		return wire.In("select", errors.New(`is required, or every tag in the field is written; to do that, give "any_tag": true`))
	}
	return nil
}

func needsKillPassword(args wire.Object) error {
	if args.Get("password").Text() == "00000000" {
		return wire.In("password", errors.New("must not be all zeros; write a kill password to the tag first"))
	}
	return nil
}

func checkMassWrite(args wire.Object) error {
	return cmp.Or(needsSelection(args), commands.CheckWriteOffset(args))
}

var (
	writeArgs = []wire.Field{timeoutField, passwordField, namedField, bankField, writeOffset, dataField}

	timedInventory = &wire.Message{
		Name: "rfly.timed_inventory", Code: codeTimed, Section: "3.1.2", Level: event.LevelOperate,
		Doc:  "Lists the tags seen in a period. They make tag events too.",
		Args: []wire.Field{periodField, filterAtEnd}, Result: tagsResult,
	}
	writeTag = &wire.Message{
		Name: "rfly.write_tag", Code: 0x03, Section: "3.1.3", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc: "Writes a tag's memory. The reserved bank needs `admin`.", Args: writeArgs, Check: commands.CheckWriteOffset,
	}
	readTag = &wire.Message{
		Name: "rfly.read_tag", Code: codeRead, Section: "3.1.4", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc:    "Reads a tag's memory. The reserved bank needs `admin`.",
		Args:   []wire.Field{timeoutField, passwordField, filterBeforeRead, bankField, offsetField, wordsField},
		Result: []wire.Field{wire.F("data", wire.Rest.HexWords(1, 124))},
	}
	lockTag = &wire.Message{
		Name: "rfly.lock_tag", Code: 0x05, Section: "3.1.5", Level: event.LevelAdmin, Doc: "Locks or unlocks a tag's banks and passwords.",
		Args: []wire.Field{timeoutField, passwordField, namedField, wire.F("locks", locks()).Doc("an area that is left out stays as it is")},
	}
	killTag = &wire.Message{
		Name: "rfly.kill_tag", Code: 0x06, Section: "3.1.6", Level: event.LevelAdmin, Doc: "Silences a tag for ever.",
		Args:  []wire.Field{timeoutField, wire.F("password", wire.HexOf(4)).Secret().Doc("the kill password"), namedField},
		Check: needsKillPassword,
	}
	startInventory = &wire.Message{
		Name: "rfly.start_inventory", Code: codeScan, Section: "3.1.9", Level: event.LevelOperate,
		Doc:  "Reads continuously, in place of the agent's own inventory.",
		Args: []wire.Field{endlessField, filterAtEnd},
	}
	stopInventory = &wire.Message{
		Name: "rfly.stop_inventory", Code: 0x12, Section: "3.1.10", Level: event.LevelOperate, Doc: "Stops reading, as `stop` does.",
		Args: []wire.Field{wire.Reserved(16)},
	}
	setCarrier = &wire.Message{
		Name: "rfly.set_carrier", Code: 0x20, Section: "3.1.11", Level: event.LevelAdmin,
		Doc: "Transmits a bare carrier, and reads no tags meanwhile. An endless one ends with the next command, or when the agent connects again.",
		Args: []wire.Field{
			wire.F("duration", millis).Default(wire.V("0s")).Doc("`0s` is endless"), wire.F("on", wire.U8.Bool()),
		},
	}
	startInventoryRead = &wire.Message{
		Name: "rfly.start_inventory_read", Code: codeScanRead, Section: "3.2.1", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc:  "Reads continuously with each tag's memory, in place of the agent's own inventory. Events carry only the TID and user banks.",
		Args: []wire.Field{endlessField, passwordField, filterBeforeRead, bankField, offsetField, wordsField},
	}
	startInventoryWrite = &wire.Message{
		Name: "rfly.start_inventory_write", Code: codeScanWrite, Section: "3.2.3", Level: event.LevelAdmin,
		Doc: "Writes the same data to every tag that matches and comes by; each makes a tag event. " +
			"It ends with its duration, the next command or a reconnect, and is never resumed.",
		Args:  []wire.Field{endlessField, passwordField, filterBeforeData, anyTagField, bankField, writeOffset, dataField},
		Check: checkMassWrite,
	}
)

var tagMessages = []*wire.Message{
	{
		Name: "rfly.single_inventory", Code: codeOnce, Section: "3.1.1", Level: event.LevelOperate,
		Doc:  "Gives the first tag found, or none. It makes a tag event too.",
		Args: []wire.Field{timeoutField, filterAtEnd}, Result: tagsResult,
	},
	timedInventory, writeTag, readTag, lockTag, killTag,
	{
		Name: "rfly.block_write", Code: 0x07, Section: "3.1.7", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc: "Writes a tag's memory in blocks, if the tag can. The reserved bank needs `admin`.", Args: writeArgs, Check: commands.CheckWriteOffset,
	},
	{
		Name: "rfly.block_erase", Code: 0x08, Section: "3.1.8", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc:   "Sets words of a tag's memory to zero. The reserved bank needs `admin`.",
		Args:  []wire.Field{timeoutField, passwordField, namedField, bankField, writeOffset, wire.F("words", wire.U8.Range(1, 255))},
		Check: commands.CheckWriteOffset,
	},
	startInventory, stopInventory, setCarrier, startInventoryRead,
	{
		Name: "rfly.timed_inventory_read", Code: codeTimedRead, Section: "3.2.2", Level: event.LevelOperate, NeedsAdmin: commands.OnReservedBank,
		Doc:  "Lists the tags seen in a period, each with words of its memory. The reserved bank needs `admin`.",
		Args: []wire.Field{periodField, passwordField, filterBeforeRead, bankField, offsetField, wordsField}, Result: tagsResult,
	},
	startInventoryWrite,
	{
		Name: "rfly.timed_inventory_write", Code: codeTimedWrite, Section: "3.2.4", Level: event.LevelAdmin,
		Doc:   "Writes the same data to every tag that matches in a period, and lists those written.",
		Args:  []wire.Field{periodField, passwordField, filterBeforeData, anyTagField, bankField, writeOffset, dataField},
		Check: checkMassWrite, Result: tagsResult,
	},
}
