package gate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	inventoryMode = "inventory"
	easMode       = "eas"
	maxPower      = 30
	tenth         = 100 * time.Millisecond
)

// The bands by their number, and the last channel of each (7.1.19).
var (
	regions      = []string{"", "china", "fcc", "korea", "etsi"}
	lastChannels = []int{0, 19, 49, 31, 14}
)

var (
	bit     = wire.Bits(1).Bool()
	tenths  = wire.U8.Duration(tenth)
	seconds = wire.U8.Duration(time.Second)
	zero    = wire.V(0)
	never   = wire.V("0s")

	modeField      = wire.F("mode", wire.Bits(2).Words(inventoryMode, easMode))
	directionField = wire.F("reversed", bit).Doc("swaps `in` and `out`")

	// instant decodes as absent if the gate's clock holds no time.
	instant = wire.Instant.Checked(checkYear).Via(wire.HexOf(stampSize),
		func(v wire.Value) wire.Value { return wire.V(stampOf(v.Time())) },
		func(v wire.Value) wire.Value {
			if t := dated(v.Bytes()).time(time.Time{}); !t.IsZero() {
				return wire.V(t)
			}
			return wire.Value{}
		})

	// band's number is split over the top bits of its two channel bytes.
	band = wire.Group(
		wire.F("region", wire.U8.Words(regions...)),
		wire.F("first_channel", wire.U8.Range(0, 49)).Default(zero),
		wire.F("last_channel", wire.U8.Range(0, 49)).Optional().Doc("the region's last if left out"),
	).Checked(checkBand).Via(wire.U16.Int(), packBand, unpackBand)

	powerField  = wire.F("dbm", wire.U8.Range(0, maxPower)).Optional()
	bandField   = wire.F("band", band).Optional()
	beepField   = wire.F("beep", wire.U8.Bool()).Optional().Doc("on each tag")
	radioFields = []wire.Field{powerField, bandField, beepField}

	configFields = []wire.Field{
		wire.Reserved(7), wire.F("beam_trigger", bit).Optional().Doc("look for tags only while a beam is blocked"),
		wire.F("trigger_hold", seconds).Optional().Doc("and for this long afterwards"),
		wire.F("tag_filter", seconds).Optional().Doc("record a tag only once in this time"),
		wire.Reserved(7), wire.F("alarm_signal", bit).Optional().Doc("buzzer and light on an alarm"),
		wire.F("alarm_relay", tenths).Optional().Doc("how long an alarm closes the relay, if `alarm_signal` is on"),
		wire.Reserved(7), wire.F("person_messages", bit).Optional().Doc("record passages; cannot be turned off"),
		wire.Reserved(7), wire.F("acknowledge", bit).Optional().Doc("keep each record until it is acknowledged; cannot be turned off"),
	}

	easFields = []wire.Field{
		wire.Reserved(3), wire.F("report_epc", bit).Default(wire.V(false)).Doc("name the tag in each alarm; `emulated` only"),
		wire.Reserved(3), wire.F("detection", wire.Bits(1).Words("nxp", "emulated")).Doc("the EAS bit of NXP tags, or `rule`"),
		wire.F("rule", wire.U8.Words("bits_92_93", "first_bit_clear", "any_tag")).Default(wire.V("bits_92_93")).
			Doc("alarm if EPC bits 92 and 93 are 01, if the EPC's first bit is 0, or on any tag"),
	}

	queryFields = []wire.Field{
		wire.F("q", wire.U8.Range(0, 15)).Default(wire.V(4)).Doc("about 2^q tags are expected at once"),
		wire.F("session", wire.U8.Enum(map[int]string{0: "s0", 1: "s1", 2: "s2", 3: "s3", 0xFF: "auto"})).Default(wire.V("s0")),
		wire.F("tid_offset", wire.U8.Int()).Default(zero).Doc("in words"),
		wire.F("tid_words", wire.U8.Range(0, 15)).Default(zero).Doc("above 0, tag events have `tid` in place of `epc`"),
		wire.F("mask_bank", wire.U8.Words("", "epc", "tid", "user")).Optional().Default(wire.V("epc")),
		wire.F("mask_offset_bits", wire.U16.Range(0, 16383)).Optional().Default(wire.V(32)).Doc("the EPC itself starts at bit 32"),
		wire.F("mask_bits", wire.U8.Int()).Optional().Doc("all of `mask` if left out").
			DefaultFrom(func(o wire.Object) wire.Value { return wire.V(8 * len(o.Get("mask").Bytes())) }),
		wire.F("mask", wire.SizedBy("mask_bits", 1).Hex(0, 32)).Optional().Default(wire.V("")).Doc("read only tags that match"),
	}

	countFields = []wire.Field{wire.F("total_in", wire.LE24.Int()), wire.F("total_out", wire.LE24.Int()), wire.F("alarms", wire.LE32.Int())}
)

func checkYear(v wire.Value) error {
	if year := v.Time().Year(); year < 2000 || year > 2099 {
		return errors.New("must be in the years 2000 to 2099")
	}
	return nil
}

func bandParts(v wire.Value) (number, first, last int) {
	o := v.Object()
	number = slices.Index(regions, o.Get("region").Text())
	last = lastChannels[number]
	if o.Has("last_channel") {
		last = o.Get("last_channel").Int()
	}
	return number, o.Get("first_channel").Int(), last
}

func checkBand(v wire.Value) error {
	if number, first, last := bandParts(v); first > last || last > lastChannels[number] {
		return fmt.Errorf("first_channel and last_channel must be in order, from 0 to %d in this region", lastChannels[number])
	}
	return nil
}

func packBand(v wire.Value) wire.Value {
	number, first, last := bandParts(v)
	return wire.V(number>>2<<14 | last<<8 | number&3<<6 | first)
}

func unpackBand(v wire.Value) wire.Value {
	raw := v.Int()
	number := raw>>14<<2 | raw>>6&3
	region := fmt.Sprintf("unknown_%d", number)
	if number > 0 && number < len(regions) {
		region = regions[number]
	}
	return wire.V(wire.Object{wire.M("region", region), wire.M("first_channel", raw&0x3F), wire.M("last_channel", raw>>8&0x3F)})
}

// topBit tells a setter from its getter, where they share a command.
func topBit(want uint64) wire.Field {
	return wire.Field{Type: wire.Type{
		Encode: func(w *wire.Writer, _ wire.Value) error { w.Bits(want, 1); return nil },
		Decode: func(r *wire.Reader) (wire.Value, error) {
			got, err := r.Bits(1)
			if err == nil && got != want {
				err = errors.New("bit 7 belongs to another command")
			}
			return wire.Value{}, err
		},
	}}
}

func keepsPromise(args wire.Object) error {
	for _, name := range []string{"acknowledge", "person_messages"} {
		if args.Has(name) && !args.Get(name).Bool() {
			return wire.In(name, errors.New("must stay true, or records would be lost; the agent turns it on at every connect"))
		}
	}
	return nil
}

var (
	getMode = &wire.Message{
		Name: "gate.get_mode", Code: 'M', Section: "7.1.1", Level: event.LevelRead, Doc: "Reads the working mode.",
		Args: []wire.Field{topBit(0), wire.Reserved(7)}, Result: []wire.Field{wire.Reserved(6), modeField},
	}
	setMode = &wire.Message{
		Name: "gate.set_mode", Code: 'M', Section: "7.1.1", Level: event.LevelOperate,
		Doc:  "Sets the working mode, once the gate's records are fetched. The gate keeps it through a power cut.",
		Args: []wire.Field{topBit(1), wire.Reserved(5), modeField}, Result: getMode.Result,
	}
	pulseRelay = &wire.Message{
		Name: "gate.pulse_relay", Code: 'O', Section: "7.1.4", Level: event.LevelOperate, Doc: "Closes the relay for a time.",
		Args: []wire.Field{wire.F("duration", tenths)},
	}
	signal = &wire.Message{
		Name: "gate.signal", Code: 'B', Section: "7.1.5", Level: event.LevelOperate, Doc: "Sounds the buzzer and flashes the light.",
		Args: []wire.Field{
			wire.F("buzzer_on", tenths).Default(never), wire.F("buzzer_off", tenths).Default(never), wire.F("beeps", wire.U8.Int()).Default(zero),
			wire.F("light_on", tenths).Default(never), wire.F("light_off", tenths).Default(never), wire.F("flashes", wire.U8.Int()).Default(zero),
		},
	}
	getTime = &wire.Message{
		Name: "gate.get_time", Code: '@', Section: "7.1.6", Level: event.LevelRead, Doc: "Reads the clock, as UTC.",
		Args:   []wire.Field{wire.Const(0, 0, 0, 0, 0, 0)},
		Result: []wire.Field{wire.F("time", instant).Optional().Doc("absent if the clock holds no valid time")},
	}
	setTime = &wire.Message{
		Name: "gate.set_time", Code: '@', Section: "7.1.6", Level: event.LevelOperate,
		Doc:  "Sets the clock, once the gate's records are fetched. The agent then leaves the clock alone until it restarts.",
		Args: []wire.Field{wire.F("time", instant)}, Result: getTime.Result,
	}
	clearRecords = &wire.Message{
		Name: "gate.clear_records", Code: 'D', Section: "7.1.7", Level: event.LevelAdmin, Doc: "Discards every record that the gate holds.",
	}
	setConfig = &wire.Message{
		Name: "gate.set_config", Code: 'F', Section: "7.1.8", Level: event.LevelOperate,
		Doc: "Changes the controller's configuration. What is left out stays as it is.", Args: configFields, Check: keepsPromise,
	}
	getConfig = &wire.Message{
		Name: "gate.get_config", Code: 'R', Section: "7.1.9", Level: event.LevelRead, Doc: "Reads the controller's configuration.", Result: configFields,
	}
	getInfo = &wire.Message{
		Name: "gate.get_info", Code: 'G', Section: "7.1.10", Level: event.LevelRead, Doc: "Reads the product code and the firmware's version.",
		Result: []wire.Field{wire.F("product", wire.HexOf(1)), wire.F("major", wire.U8.Int()), wire.F("minor", wire.U8.Int())},
	}
	getModule = &wire.Message{
		Name: "gate.get_module", Code: 'Z', Section: "7.1.11", Level: event.LevelRead, Doc: "Asks whether the controller can reach its reader module.",
		// The manual has bit 7, and the vendor's program bit 0.
		Result: []wire.Field{wire.F("connected", wire.U8.Bool())}, Timeout: 2 * time.Second,
	}
	getAddress = &wire.Message{
		Name: "gate.get_address", Code: 'K', Section: "7.1.12", Level: event.LevelRead, Doc: "Reads the bus address.",
		Args: []wire.Field{wire.Const(0), wire.Reserved(8)}, Result: []wire.Field{wire.F("address", wire.U8.Range(0, 254)).Optional()},
	}
	setAddress = &wire.Message{
		Name: "gate.set_address", Code: 'K', Section: "7.1.12", Level: event.LevelAdmin,
		Doc:  "Sets the bus address. The agent follows until it restarts, so change the ADDRESS setting too.",
		Args: []wire.Field{wire.Const(1), wire.F("address", wire.U8.Range(0, 254))},
	}
	getDirection = &wire.Message{
		Name: "gate.get_direction", Code: 'N', Section: "7.1.13", Level: event.LevelRead, Doc: "Reads which way through the beams is `in`.",
		Args: []wire.Field{topBit(0), wire.Reserved(7)}, Result: []wire.Field{wire.Reserved(7), directionField},
	}
	setDirection = &wire.Message{
		Name: "gate.set_direction", Code: 'N', Section: "7.1.13", Level: event.LevelOperate, Doc: "Sets which way through the beams is `in`.",
		Args: []wire.Field{topBit(1), wire.Reserved(6), directionField},
	}
	setEASRule = &wire.Message{
		Name: "gate.set_eas_rule", Code: 's', Section: "7.1.15", Level: event.LevelOperate, Doc: "Sets which tags raise an alarm.", Args: easFields,
	}
	getEASRule = &wire.Message{
		Name: "gate.get_eas_rule", Code: 'g', Section: "7.1.16", Level: event.LevelRead, Doc: "Reads which tags raise an alarm.", Result: easFields,
	}
	setInventory = &wire.Message{
		Name: "gate.set_inventory", Code: 'q', Section: "7.1.17", Level: event.LevelOperate,
		Doc: "Sets how inventory mode looks for tags, once the gate's records are fetched. What is left out takes its default.", Args: queryFields,
	}
	getInventory = &wire.Message{
		Name: "gate.get_inventory", Code: 'i', Section: "7.1.18", Level: event.LevelRead, Doc: "Reads how inventory mode looks for tags.", Result: queryFields,
	}
	setRadio = &wire.Message{
		Name: "gate.set_radio", Code: 'j', Section: "7.1.19", Level: event.LevelOperate,
		Doc:  "Changes the reader module's settings. What is left out stays as it is. Giving `band` needs `admin`.",
		Args: radioFields, NeedsAdmin: func(args wire.Object) bool { return args.Has("band") },
	}
	getRadio = &wire.Message{
		Name: "gate.get_radio", Code: 'k', Section: "7.1.20", Level: event.LevelRead, Doc: "Reads the reader module's settings.", Result: radioFields,
	}
	getCounts = &wire.Message{
		Name: "gate.get_counts", Code: 't', Section: "7.1.21", Level: event.LevelRead, Doc: "Reads the totals of people and alarms.", Result: countFields,
	}
	resetCounts = &wire.Message{
		Name: "gate.reset_counts", Code: 'u', Section: "7.1.22", Level: event.LevelOperate, Doc: "Sets the totals to zero.",
	}
)

var messages = []*wire.Message{
	getMode, setMode, pulseRelay, signal, getTime, setTime, clearRecords, setConfig, getConfig, getInfo, getModule, getAddress, setAddress,
	getDirection, setDirection, setEASRule, getEASRule, setInventory, getInventory, setRadio, getRadio, getCounts, resetCounts,
}

// replySizes has the data bytes in each reply that has a fixed number of them.
// A reply does not name its command, so its size is all there is to go by.
var replySizes = map[*wire.Message]int{
	getMode: 1, getTime: stampSize, getConfig: 7, getInfo: 3, getModule: 1, getDirection: 1, getEASRule: 2, getRadio: 4, getCounts: 10,
}
