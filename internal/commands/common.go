// Package commands describes the commands that belong to no one protocol.
package commands

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Find returns the description with the given name, or nil.
func Find(among []*wire.Message, name string) *wire.Message {
	if i := slices.IndexFunc(among, func(m *wire.Message) bool { return m.Name == name }); i >= 0 {
		return among[i]
	}
	return nil
}

var (
	text     = wire.Rest.Text(0, 255)
	dbm      = wire.U16.Linear(0.01, 0, 0, 36)
	antenna  = wire.F("antenna", wire.U8.Range(1, 64))
	pin      = wire.F("port", wire.U8.Range(1, 255))
	namedTag = wire.F("epc", wire.Rest.HexWords(1, 31)).Doc("the tag's whole EPC; no other tag is touched")
	bank     = wire.F("bank", wire.U8.Words("reserved", "epc", "tid", "user"))
	offset   = wire.F("offset", wire.U16.Int()).Default(wire.V(0)).Doc("in 16-bit words; the EPC itself starts at word 2 of its bank")
	password = wire.F("password", wire.HexOf(4)).Secret()
	access   = password.Optional().Doc("the access password")
	region   = wire.F("region", wire.Rest.Text(1, 32)).Doc("a word from the protocol's page, such as `fcc`, `etsi` or `china`")
	mode     = wire.F("mode", wire.U8.Words("inventory", "eas"))
	pulse    = wire.F("duration", wire.U32.DurationRange(time.Millisecond, time.Millisecond, time.Hour)).Optional()
)

func listOf(fields ...wire.Field) wire.Type { return wire.Rest.List(wire.Group(fields...), 0, 64) }

// OnReservedBank says whether a command names the bank that holds the passwords.
func OnReservedBank(args wire.Object) bool { return args.Get("bank").Text() == "reserved" }

// WriteOffset is where a write to a tag starts. Its message needs [CheckWriteOffset].
func WriteOffset(t wire.Type) wire.Field {
	return wire.F("offset", t).DefaultFrom(func(wire.Object) wire.Value { return wire.V(0) }).
		Doc("in 16-bit words; 0 if left out, but the `epc` bank needs it")
}

// CheckWriteOffset keeps an EPC from being written over the words that lie ahead of it.
func CheckWriteOffset(args wire.Object) error {
	if args.Get("bank").Text() == "epc" && !args.Has("offset") {
		return errors.New("offset: give 2 to write the EPC, or use write_epc; words 0 and 1 of its bank are the checksum and the PC word, which holds its length")
	}
	return nil
}

// Common take the same arguments on every protocol that can do them.
var Common = []*wire.Message{
	{
		Name: "info", Level: event.LevelRead, Doc: "Asks the device what it is.",
		Result: []wire.Field{
			wire.F("protocol", text), wire.F("model", text).Optional(), wire.F("serial_number", text).Optional(),
			wire.F("firmware", text).Optional(), wire.F("dialect", text).Optional(),
		},
	},
	{
		Name: "get_power", Level: event.LevelRead, Doc: "Reads each antenna's power.",
		Result: []wire.Field{wire.F("antennas", listOf(antenna, wire.F("dbm", dbm)))},
	},
	{Name: "get_region", Level: event.LevelRead, Doc: "Reads the radio region.", Result: []wire.Field{region}},
	{
		Name: "get_inputs", Level: event.LevelRead, Doc: "Reads the input pins.",
		Result: []wire.Field{wire.F("inputs", listOf(pin, wire.F("high", wire.U8.Bool())))},
	},
	{Name: "get_time", Level: event.LevelRead, Doc: "Reads the device's clock.", Result: []wire.Field{wire.F("time", wire.Instant)}},
	{
		Name: "get_temperature", Level: event.LevelRead, Doc: "Reads the device's own temperature.",
		Result: []wire.Field{wire.F("temperature_c", wire.S16.Linear(0.01, 0, -128, 255))},
	},
	{
		Name: "get_counts", Level: event.LevelRead, Doc: "Reads a gate's totals.",
		Result: []wire.Field{wire.F("total_in", wire.U24.Int()), wire.F("total_out", wire.U24.Int()), wire.F("alarms", wire.U32.Int())},
	},

	{Name: "start", Level: event.LevelOperate, Doc: "Starts reading."},
	{Name: "stop", Level: event.LevelOperate, Doc: "Stops reading until `start`, or until the agent restarts."},
	{
		Name: "set_power", Level: event.LevelOperate, Doc: "Sets the power of one antenna, or of all.",
		Args: []wire.Field{wire.F("dbm", dbm).Doc("whole numbers, except on RFly"), antenna.Optional()},
	},
	{
		Name: "set_output", Level: event.LevelOperate, Doc: "Switches an output pin or relay.",
		Args: []wire.Field{pin, wire.F("on", wire.U8.Bool()), pulse.Doc("switch back after this long")},
	},
	{Name: "beep", Level: event.LevelOperate, Doc: "Sounds the buzzer.", Args: []wire.Field{pulse}},
	{
		Name: "set_time", Level: event.LevelOperate, Doc: "Sets the device's clock.",
		Args: []wire.Field{wire.F("time", wire.Instant).Optional().Doc("the gateway's time if left out")},
	},
	{Name: "set_mode", Level: event.LevelOperate, Doc: "Switches a gate between inventory and anti-theft mode.", Args: []wire.Field{mode}},
	{Name: "reset_counts", Level: event.LevelOperate, Doc: "Sets a gate's totals to zero."},
	{Name: "reboot", Level: event.LevelOperate, Doc: "Restarts the device."},
	{
		Name: "read_tag", Level: event.LevelOperate, NeedsAdmin: OnReservedBank,
		Doc:    "Reads a tag's memory. The reserved bank holds the passwords, and needs `admin`.",
		Args:   []wire.Field{namedTag, bank, offset, wire.F("words", wire.U8.Range(1, 96)), access},
		Result: []wire.Field{wire.F("data", wire.Rest.HexWords(1, 96))},
	},
	{
		Name: "write_tag", Level: event.LevelOperate, NeedsAdmin: OnReservedBank,
		Doc: "Writes a tag's memory. The reserved bank holds the passwords, and needs `admin`.",
		Args: []wire.Field{
			namedTag, bank, WriteOffset(wire.U16.Int()), wire.F("data", wire.Rest.HexWords(1, 64)), access,
		},
		Check: CheckWriteOffset,
	},
	{
		Name: "write_epc", Level: event.LevelOperate,
		Doc:    "Gives a tag a new EPC, of any length that its chip holds, and reads it back.",
		Args:   []wire.Field{namedTag, wire.F("new_epc", wire.Rest.HexWords(1, 31)).Doc("what the tag is to answer with from now on"), access},
		Result: []wire.Field{wire.F("epc", wire.Rest.HexWords(1, 31)).Doc("as it was read back"), wire.F("pc", wire.HexOf(2))},
	},

	{Name: "set_region", Level: event.LevelAdmin, Doc: "Sets the radio region.", Args: []wire.Field{region}},
	{
		Name: "lock_tag", Level: event.LevelAdmin, Doc: "Locks or unlocks one of a tag's banks or passwords.",
		Args: []wire.Field{
			namedTag,
			wire.F("bank", wire.U8.Words("kill_password", "access_password", "epc", "tid", "user")),
			wire.F("action", wire.U8.Words("unlock", "lock", "permanent_unlock", "permanent_lock")).Default(wire.V("lock")),
			access,
		},
	},
	{
		Name: "kill_tag", Level: event.LevelAdmin, Doc: "Silences a tag for ever.",
		Args: []wire.Field{namedTag, password.Doc("the kill password; a tag ignores one of all zeros")},
	},
	{
		Name: "raw", Level: event.LevelAdmin, Doc: "Sends bytes as they are, and returns the frames that follow. Nothing is checked.",
		Args: []wire.Field{
			wire.F("hex", wire.Rest.Hex(1, 2048)).Secret().Doc("a whole frame, with its header and checksum"),
			wire.F("wait", wire.U16.DurationRange(time.Millisecond, time.Millisecond, 10*time.Second)).Default(wire.V("500ms")),
		},
		Result: []wire.Field{wire.F("frames", wire.Rest.List(wire.Rest.Hex(1, 2048), 0, 100))},
	},
}
