package llrp

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// layout describes a message or a parameter for `rfid-edge decode`: its fields,
// after which any parameters follow.
type layout struct {
	name   string
	from   string // who sends a message
	many   bool   // a parameter that can repeat is always shown as a list
	fields []wire.Field
}

// itself names the only field of a parameter that is shown as a plain value.
const itself = "value"

func one(name string, fields ...wire.Field) layout { return layout{name: name, fields: fields} }
func many(name string, fields ...wire.Field) layout {
	return layout{name: name, many: true, fields: fields}
}

func n8(name string) wire.Field    { return wire.F(name, wire.U8.Int()) }
func n16(name string) wire.Field   { return wire.F(name, wire.U16.Int()) }
func n32(name string) wire.Field   { return wire.F(name, wire.U32.Int()) }
func bit(name string) wire.Field   { return wire.F(name, wire.Bits(1).Bool()) }
func centi(name string) wire.Field { return wire.F(name, wire.S16.Linear(0.01, 0, -327, 327)) }
func rest(name string) wire.Field  { return wire.F(name, wire.Rest.Hex(0, maxReport)) }
func text(name string) wire.Field  { return wire.F(name, wire.Counted(wire.U16, 8).Text(0, 0xFFFF)) }

// boolean is a byte with its value in the top bit.
func boolean(name string) wire.Field {
	return wire.F(name, wire.Type{Decode: func(r *wire.Reader) (wire.Value, error) {
		b, err := wire.U8.Read(r)
		return wire.V(isSet(byte(b))), err
	}})
}

func hexOf(name string, itemBits int) wire.Field {
	return wire.F(name, wire.Counted(wire.U16, itemBits).Hex(0, 0xFFFF))
}

func listOf(name string, item wire.Width, itemBits int) wire.Field {
	return wire.F(name, wire.Counted(wire.U16, itemBits).List(item.Int(), 0, 0xFFFF))
}

func choice(name string, width wire.Width, words ...string) wire.Field {
	return wire.F(name, width.Words(words...))
}

func micros(utc bool) wire.Field {
	return wire.F(itself, wire.Type{Decode: func(r *wire.Reader) (wire.Value, error) {
		b, err := r.Bytes(8)
		switch {
		case err != nil:
			return wire.Value{}, err
		case utc:
			return wire.V(time.UnixMicro(stampOf(b, utc).micros).UTC().Format("2006-01-02T15:04:05.000000Z")), nil
		}
		return wire.V(float64(be.Uint64(b))), nil
	}})
}

var messageLayouts = func() map[int]layout {
	all := map[int]layout{
		60: {name: "GET_REPORT", from: "host"}, msgEnableReports: {name: "ENABLE_EVENTS_AND_REPORTS", from: "host"},
		msgKeepaliveAck: {name: "KEEPALIVE_ACK", from: "host"}, msgKeepalive: {name: "KEEPALIVE", from: "device"},
		msgReport: {name: "RO_ACCESS_REPORT", from: "device"}, msgEvent: {name: "READER_EVENT_NOTIFICATION", from: "device"},
		msgError:  {name: "ERROR_MESSAGE", from: "device"},
		msgCustom: one("CUSTOM_MESSAGE", n32("vendor"), n8("subtype"), rest("data")),
	}
	roSpec, accessSpec := n32("rospec_id"), n32("accessspec_id")
	for kind, l := range map[int]layout{
		1: one("GET_READER_CAPABILITIES", choice("what", wire.U8, "all", "general", "llrp", "regulatory", "gen2")),
		2: one("GET_READER_CONFIG", n16("antenna"), choice("what", wire.U8, "all", "identification", "antenna_properties", "antenna_configuration",
			"report_spec", "events", "access_report_spec", "state_value", "keepalive", "inputs", "outputs", "hold"), n16("input"), n16("output")),
		3: one("SET_READER_CONFIG", boolean("factory_reset")), 14: one("CLOSE_CONNECTION"),
		20: one("ADD_ROSPEC"), 21: one("DELETE_ROSPEC", roSpec), 22: one("START_ROSPEC", roSpec), 23: one("STOP_ROSPEC", roSpec),
		24: one("ENABLE_ROSPEC", roSpec), 25: one("DISABLE_ROSPEC", roSpec), 26: one("GET_ROSPECS"),
		40: one("ADD_ACCESSSPEC"), 41: one("DELETE_ACCESSSPEC", accessSpec), 42: one("ENABLE_ACCESSSPEC", accessSpec),
		43: one("DISABLE_ACCESSSPEC", accessSpec), 44: one("GET_ACCESSSPECS"),
	} {
		l.from = "host"
		all[kind], all[responseTo(kind)] = l, layout{name: fmt.Sprint(l.name, "_RESPONSE"), from: "device"}
	}
	return all
}()

var (
	operationField = n16("operation_id")
	passwordField  = wire.F("password", wire.HexOf(4))
	bankField      = choice("bank", wire.Bits(2), banks...)
	statusField    = n16("code")
)

func onMemory(name string, last wire.Field) layout {
	return many(name, operationField, passwordField, bankField, wire.Reserved(6), n16("offset"), last)
}

func outcome(name string, more ...wire.Field) layout {
	return many(name, append([]wire.Field{n8("code"), operationField}, more...)...)
}

var parameterLayouts = map[int]layout{
	1: one("antenna", n16(itself)), 2: one("first_seen", micros(true)), 3: one("first_seen_uptime_us", micros(false)),
	4: one("last_seen", micros(true)), 5: one("last_seen_uptime_us", micros(false)), 6: one("rssi_dbm", wire.F(itself, wire.S8.Int())),
	7: one("channel_index", n16(itself)), 8: one("count", n16(itself)), 9: one("rospec_id", n32(itself)),
	10: one("inventory_spec_id", n16(itself)), 11: one("crc", rest(itself)), 12: one("pc", rest(itself)), 13: one("epc", rest(itself)),
	14: one("spec_index", n16(itself)), 15: one("client_operation_id", n16(itself)), 16: one("accessspec_id", n32(itself)),
	17: one("operation_id", n16(itself)), 18: one("slots", n16("collided"), n16("empty")),
	128: one("time", micros(true)), 129: one("uptime_us", micros(false)),

	287: one("status", statusField, text("text")),
	288: one("field_error", n16("field"), statusField),
	289: one("parameter_error", n16("parameter"), statusField),

	137: one("general", n16("antennas"), bit("can_set_antenna_properties"), bit("utc_clock"), wire.Reserved(14), n32("manufacturer"), n32("model"), text("firmware")),
	139: many("sensitivities", n16("index"), wire.F("db", wire.S16.Int())),
	149: many("sensitivity_ranges", n16("antenna"), n16("lowest"), n16("highest")),
	141: one("gpio", n16("inputs"), n16("outputs")),
	140: many("air_protocols", n16("antenna"), listOf("protocols", wire.U8, 8)),
	142: one("llrp", bit("rf_survey"), bit("buffer_warning"), bit("client_operations"), bit("state_aware"), bit("holds_reports"), wire.Reserved(3),
		n8("priorities"), n16("client_operation_timeout"), n32("max_rospecs"), n32("max_specs_per_rospec"), n32("max_inventory_specs"),
		n32("max_accessspecs"), n32("max_operations")),
	143: one("regulatory", n16("country"), wire.F("standard", wire.U16.Enum(regions))),
	144: one("band"),
	145: many("powers", n16("index"), centi("dbm")),
	146: one("frequencies", boolean("hopping")),
	147: many("hop_tables", n8("id"), wire.Reserved(8), listOf("khz", wire.U32, 32)),
	148: one("fixed_khz", listOf(itself, wire.U32, 32)),
	328: many("mode_tables"),
	329: many("modes", n32("id"), bit("divide_ratio_64_3"), bit("certified"), wire.Reserved(6), choice("encoding", wire.U8, "fm0", "miller2", "miller4", "miller8"),
		n8("modulation"), n8("spectral_mask"), n32("data_rate"), n32("pie"), n32("min_tari_ns"), n32("max_tari_ns"), n32("tari_step_ns")),
	327: one("gen2", bit("block_erase"), bit("block_write"), wire.Reserved(6), n16("max_filters")),

	218: one("identification", choice("kind", wire.U8, "mac", "epc"), hexOf("id", 8)),
	217: one("state_value", n32(itself)),
	221: many("antenna_properties", boolean("connected"), n16("antenna"), centi("gain_dbi")),
	222: many("antenna_configurations", n16("antenna")),
	223: one("sensitivity_index", n16(itself)),
	224: one("transmitter", n16("hop_table"), n16("channel_index"), n16("power_index")),
	330: one("inventory_command", boolean("state_aware")),
	335: one("rf_control", n16("mode"), n16("tari_ns")),
	336: one("singulation", wire.F("session", wire.Bits(2).Int()), wire.Reserved(6), n16("population"), n32("transit_ms")),
	331: many("filters", choice("truncate", wire.Bits(2), "unspecified", "no", "yes"), wire.Reserved(6)),
	332: one("mask", bankField, wire.Reserved(6), n16("offset_bits"), hexOf("mask", 1)),
	334: one("action", n8(itself)),
	220: one("keepalive", choice("trigger", wire.U8, "off", "periodic"), n32("period_ms")),
	219: many("outputs", n16("port"), boolean("high")),
	225: many("inputs", n16("port"), boolean("enabled"), choice("state", wire.U8, "low", "high", "unknown")),
	226: one("hold_reports", boolean(itself)),
	244: one("notifications"),
	245: many("events", choice("event", wire.U16, "hop", "input", "rospec", "buffer_warning", "exception", "survey", "aispec", "aispec_details", "antenna"), boolean("on")),
	237: one("report_spec", n8("trigger"), n16("n")),
	238: one("content", bit("rospec_id"), bit("spec_index"), bit("inventory_spec_id"), bit("antenna"), bit("channel_index"), bit("rssi"),
		bit("first_seen"), bit("last_seen"), bit("count"), bit("accessspec_id"), wire.Reserved(6)),
	348: one("epc_memory", bit("crc"), bit("pc"), wire.Reserved(6)),
	239: one("access_report", choice(itself, wire.U8, "with_tag_reports", "at_end_of_accessspec")),

	177: many("rospecs", n32("id"), n8("priority"), choice("state", wire.U8, "disabled", "inactive", "active")),
	178: one("boundary"),
	179: one("start", choice("trigger", wire.U8, "none", "immediate", "periodic", "input")),
	180: one("periodic", n32("offset_ms"), n32("period_ms")),
	181: one("input", n16("port"), boolean("high"), n32("timeout_ms")),
	182: one("stop", choice("trigger", wire.U8, "none", "duration", "input"), n32("duration_ms")),
	183: many("aispecs", listOf("antennas", wire.U16, 16)),
	184: one("stop", choice("trigger", wire.U8, "none", "duration", "input", "tag_observation"), n32("duration_ms")),
	185: one("tag_observation", n8("trigger"), wire.Reserved(8), n16("tags"), n16("attempts"), n16("idle_ms"), n32("timeout_ms")),
	186: many("inventory_specs", n16("id"), n8("protocol")),

	240: many("tags"),
	241: one("epc", hexOf(itself, 1)),

	246: one("events"),
	247: one("hop", n16("hop_table"), n16("next_channel_index")),
	248: one("input", n16("port"), boolean("high")),
	249: one("rospec", choice("event", wire.U8, "started", "ended", "preempted"), n32("id"), n32("preempting_id")),
	250: one("buffer_percent_full", n8(itself)),
	251: one("buffer_overflow"),
	252: one("exception", text("text")),
	253: one("survey", n8("event"), n32("rospec_id"), n16("spec_index")),
	254: one("aispec", choice("event", wire.U8, "ended"), n32("rospec_id"), n16("spec_index")),
	255: one("antenna", choice("event", wire.U8, "disconnected", "connected"), n16("antenna")),
	256: one("connection_attempt", choice(itself, wire.U16, "success", "reader_opened_another", "client_opened_another", "refused", "another_client_tried")),
	257: one("connection_closing"),

	207: many("accessspecs", n32("id"), n16("antenna"), n8("protocol"), boolean("enabled"), n32("rospec_id")),
	208: one("stop", choice("trigger", wire.U8, "none", "count"), n16("count")),
	209: one("command"),
	338: one("tag_spec"),
	339: many("patterns", bankField, bit("match"), wire.Reserved(5), n16("offset_bits"), hexOf("mask", 1), hexOf("data", 1)),
	341: onMemory("reads", n16("words")), 342: onMemory("writes", hexOf("data", 16)),
	346: onMemory("block_erases", n16("words")), 347: onMemory("block_writes", hexOf("data", 16)),
	343: many("kills", operationField, passwordField),
	344: many("locks", operationField, passwordField),
	345: many("items", choice("action", wire.U8, lockActions...), choice("bank", wire.U8, lockAreas...)),
	349: outcome("read_results", hexOf("data", 16)), 350: outcome("write_results", n16("words")), 351: outcome("kill_results"),
	352: outcome("lock_results"), 353: outcome("block_erase_results"), 354: outcome("block_write_results", n16("words")),

	parCustom: many("custom", n32("vendor"), n32("subtype"), rest("data")),
}

var impinjLayouts = map[uint32]layout{
	21: one("impinj_requested_data", n32(itself)),
	23: one("impinj_search_mode", n16(itself)),
	29: one("impinj_versions", text("model"), text("serial_number"), text("software"), text("firmware"), text("fpga"), text("board")),
	37: one("impinj_temperature_c", wire.F(itself, wire.S16.Int())),
	38: one("impinj_link_monitor", n16("on"), n16("missed_keepalives")),
	50: one("impinj_content"), 51: one("tid", n16(itself)), 52: one("phase", n16(itself)), 53: one("rssi", n16(itself)),
	55: one("impinj_tid", hexOf(itself, 16)), 56: one("impinj_phase", n16(itself)), 57: one("impinj_rssi_dbm", centi(itself)),
}
