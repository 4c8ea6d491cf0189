package rfly

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	maxAntennas = 32
	maxPower    = 36
	maxPorts    = 8
)

// regions has the words by their number (3.3.4).
var regions = []string{
	"open", "china_840", "china", "etsi", "europe_869", "europe_865", "us_917", "fcc", "korea_910", "korea", "japan", "australia", "india",
}

var (
	antenna = wire.U8.Range(1, maxAntennas)
	dbm     = wire.U16.Linear(0.01, 0, 0, maxPower)
	nibble  = wire.Bits(4)

	portField    = wire.F("port", wire.U8.Range(1, maxPorts))
	useField     = wire.F("use", wire.U8.Words("", "access", "inventory")).Doc("for commands on a single tag and the carrier, or for inventories")
	regionFields = []wire.Field{wire.F("region", wire.U8.Words(regions...))}
	edgeField    = wire.F("edge", wire.U8.Words("off", "rising", "falling", "both"))
	stepField    = wire.F("step", wire.U8.Words("", "main", "on_success", "on_failure")).Default(wire.V("main"))
	textResult   = []wire.Field{wire.F("text", wire.Rest.Text(0, 248))}

	antennaFields = []wire.Field{
		useField, wire.F("antennas", wire.Rest.List(antenna, 1, maxAntennas)).Doc("in order; one that is listed twice gets twice the time"),
	}
	powerFields = []wire.Field{wire.F("antennas", wire.Rest.List(wire.Group(
		wire.F("antenna", antenna), wire.F("read_dbm", dbm), wire.F("write_dbm", dbm),
	), 1, maxAntennas))}
	hopFields  = []wire.Field{wire.F("frequencies_khz", wire.Rest.List(wire.U24.Range(840_000, 960_000), 1, maxData/3))}
	gen2Fields = []wire.Field{
		wire.F("q_mode", nibble.Words("dynamic", "static")),
		wire.F("q", nibble.Int()).Doc("counts only if static"),
		wire.F("session", nibble.Words("s0", "s1", "s2", "s3")),
		wire.F("target", nibble.Words("a", "b", "ab", "ba")),
		wire.F("encoding", nibble.Words("fm0", "miller2", "miller4", "miller8")),
		wire.F("link_khz", nibble.Choice(map[int]float64{0: 250, 2: 320, 4: 640})),
		wire.F("tari_us", nibble.Choice(map[int]float64{0: 25, 1: 12.5, 2: 6.25})),
		wire.Reserved(36),
	}
	bauds = map[int]float64{
		9600: 9600, 19200: 19200, 38400: 38400, 57600: 57600, 115200: 115200, 230400: 230400, 460800: 460800, 921600: 921600,
	}
)

func oneAccessAntenna(args wire.Object) error {
	if args.Get("use").Text() == "access" && len(args.Get("antennas").List()) > 1 {
		return wire.In("antennas", errors.New("must be just one for access"))
	}
	return nil
}

func wholeBlink(args wire.Object) error {
	if args.Has("blink_hold") != args.Has("blink_rest") {
		return wire.In("blink_hold", errors.New("and blink_rest go together"))
	}
	return nil
}

var (
	setAntennas = &wire.Message{
		Name: "rfly.set_antennas", Code: 0x41, Section: "3.3.1", Level: event.LevelOperate, Doc: "Chooses the antennas.",
		Args: antennaFields, Check: oneAccessAntenna,
	}
	setPower = &wire.Message{
		Name: "rfly.set_power", Code: 0x42, Section: "3.3.2", Level: event.LevelOperate,
		Doc: "Sets each antenna's power for reading, and for writing, locking and killing.", Args: powerFields,
	}
	setRegion = &wire.Message{
		Name: "rfly.set_region", Code: 0x44, Section: "3.3.4", Level: event.LevelAdmin,
		Doc: "Sets the radio region, which resets the hop table.", Args: regionFields,
	}
	setGen2 = &wire.Message{
		Name: "rfly.set_gen2", Code: 0x45, Section: "3.3.5", Level: event.LevelOperate, Doc: "Sets the air protocol's parameters.", Args: gen2Fields,
	}
	setBaud = &wire.Message{
		Name: "rfly.set_baud", Code: 0x50, Section: "3.3.6", Level: event.LevelAdmin,
		Doc:  "Sets the serial speed until power-off. A serial link follows; a serial server or network module does not.",
		Args: []wire.Field{wire.F("baud", wire.U32.Choice(bauds))},
	}
	setOutput = &wire.Message{
		Name: "rfly.set_output", Code: 0x51, Section: "3.3.7", Level: event.LevelOperate, Doc: "Switches, pulses or blinks an output.",
		Args: []wire.Field{
			portField, wire.F("level", wire.U8.Enum(map[int]string{0: "low", 1: "high", 0xFF: "toggle"})),
			wire.F("duration", millis).Default(wire.V("0s")).Doc("`0s` is endless"),
			wire.F("blink_hold", aWhile).Optional().Doc("the time at `level` in each blink"),
			wire.F("blink_rest", aWhile).Optional().Doc("the time at the other level"),
		},
		Check: wholeBlink,
	}
	setBuzzer = &wire.Message{
		Name: "rfly.set_buzzer", Code: 0x52, Section: "3.3.8", Level: event.LevelOperate, Doc: "Sounds the buzzer now, or on each tag.",
		Args: []wire.Field{
			wire.F("when", wire.U8.Words("now", "on_tag")).Default(wire.V("now")), wire.F("on", wire.U8.Bool()),
			wire.F("duration", millis).Default(wire.V("100ms")).Doc("`0s` is endless"),
		},
	}
	restoreDefaults = &wire.Message{
		Name: "rfly.restore_defaults", Code: 0x5F, Section: "3.3.11", Level: event.LevelAdmin,
		Doc:  "Restores the factory settings. The agent then applies its configured antennas, power and region again.",
		Args: []wire.Field{wire.Const([]byte("SAVE\x00")...)},
	}
	getInfo = &wire.Message{
		Name: "rfly.get_info", Code: 0x70, Section: "3.4.1", Level: event.LevelRead, Doc: "Reads a model name or a version.",
		Args: []wire.Field{wire.F("item", wire.U8.Words(
			"model", "hardware", "firmware", "board_hardware", "board_firmware", "maker", "device_model",
		))},
		Result: textResult,
	}
	getAntennas = &wire.Message{
		Name: "rfly.get_antennas", Code: 0x71, Section: "3.4.2", Level: event.LevelRead, Doc: "Reads which antennas are used.",
		Args: []wire.Field{useField}, Result: antennaFields,
	}
	getPower = &wire.Message{
		Name: "rfly.get_power", Code: 0x72, Section: "3.4.3", Level: event.LevelRead, Doc: "Reads each antenna's two powers.", Result: powerFields,
	}
	getRegion = &wire.Message{
		Name: "rfly.get_region", Code: 0x74, Section: "3.4.5", Level: event.LevelRead, Doc: "Reads the radio region.", Result: regionFields,
	}
	getGen2 = &wire.Message{
		Name: "rfly.get_gen2", Code: 0x75, Section: "3.4.6", Level: event.LevelRead, Doc: "Reads the air protocol's parameters.", Result: gen2Fields,
	}
	getGPIO = &wire.Message{
		Name: "rfly.get_gpio", Code: 0x81, Section: "3.4.7", Level: event.LevelRead, Doc: "Reads which pins are inputs, and which are high.",
		Result: []wire.Field{wire.F("inputs", wire.U8.Mask(0)), wire.F("high", wire.U8.Mask(0))},
	}
	getTemperature = &wire.Message{
		Name: "rfly.get_temperature", Code: 0x90, Section: "3.4.10", Level: event.LevelRead, Doc: "Reads the reader's own temperature.",
		Result: []wire.Field{wire.F("temperature_c", wire.S8.Int())},
	}
	getSerial = &wire.Message{
		Name: "rfly.get_serial_number", Code: 0x91, Section: "3.4.11", Level: event.LevelRead, Doc: "Reads the serial number.", Result: textResult,
	}
)

// actionable has the commands that a trigger can run: all but those that hold an action themselves.
var actionable = slices.Concat(tagMessages, []*wire.Message{
	setAntennas, setPower,
	{
		Name: "rfly.set_hop_table", Code: 0x43, Section: "3.3.3", Level: event.LevelAdmin,
		Doc: "Sets the frequencies, which must lie in the region.", Args: hopFields,
	},
	setRegion,
	setGen2,
	setBaud, setOutput, setBuzzer,
	{
		Name: "rfly.set_trigger", Code: 0x53, Section: "3.3.9", Level: event.LevelOperate,
		Doc: "Sets which edge of an input runs its stored action.", Args: []wire.Field{portField, edgeField},
	},
	{
		Name: "rfly.save_config", Code: 0x5F, Section: "3.3.11", Level: event.LevelOperate,
		Doc:  "Makes the present region, power, antennas and air protocol parameters outlast power-off.",
		Args: []wire.Field{wire.Const([]byte("SAVE\x01")...)},
	},
	restoreDefaults,
	{
		Name: "rfly.set_heartbeat", Code: 0xBF, Section: "3.3.12", Level: event.LevelOperate, Doc: "Sets the heartbeat, which only the network port sends.",
		Args: []wire.Field{
			wire.F("when", wire.U8.Words("always", "idle")).Default(wire.V("idle")),
			wire.F("interval", wire.U8.Duration(time.Second)).Doc("`0s` turns it off"),
			wire.F("reserved", wire.U8.Int()).Default(wire.V(1)).Doc("the default is the manual's example"),
		},
		Result: []wire.Field{wire.F("data", wire.Rest.Hex(1, 248)).Optional().Doc("the reader's tick count, in a layout that the manual leaves open")},
	},
	getInfo, getAntennas, getPower,
	{Name: "rfly.get_hop_table", Code: 0x73, Section: "3.4.4", Level: event.LevelRead, Doc: "Reads the frequencies.", Result: hopFields},
	getRegion,
	getGen2,
	getGPIO,
	{
		Name: "rfly.get_trigger", Code: 0x83, Section: "3.4.8", Level: event.LevelRead, Doc: "Reads which edge of an input runs its stored action.",
		Args: []wire.Field{portField}, Result: []wire.Field{edgeField},
	},
	getTemperature, getSerial,
})

var (
	setAction = &wire.Message{
		Name: "rfly.set_trigger_action", Code: codeSetAction, Section: "3.3.10", Level: event.LevelAdmin,
		Doc:  "Stores a command for an input to run, or one to follow its success or failure. Tags that it finds make tag events.",
		Args: []wire.Field{portField, stepField, actionField},
	}
	getAction = &wire.Message{
		Name: "rfly.get_trigger_action", Code: codeGetAction, Section: "3.4.9", Level: event.LevelAdmin,
		Doc:  "Reads a stored command, which may hold a tag's password.",
		Args: []wire.Field{portField, stepField}, Result: []wire.Field{stepField, actionField},
	}
	messages = slices.Concat(actionable, []*wire.Message{setAction, getAction})
)
