package nrp

import (
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// What a reader sends unasked, described for explain. The driver reads tags with the faster code in reports.go.

var (
	epcField     = wire.F("epc", blob)
	pcField      = wire.F("pc", wire.HexOf(2))
	antennaField = wire.F("antenna", wire.U8.Int())
	rssiField    = wire.F("rssi_raw", wire.U8.Int()).Tagged(0x01)
	memoryFields = tagged(0x03, wire.F("tid", blob), wire.F("user", blob), wire.F("reserved", blob).Secret())

	signalFields = slices.Concat(
		tagged(0x06, wire.F("sub_antenna", wire.U8.Int()), wire.F("device_time", instant), wire.F("frequency_khz", wire.U32.Int()),
			wire.F("phase_deg", wire.U8.Linear(360.0/128, 0, 0, 360)), wire.F("epc_bank", blob),
			wire.F("challenge", blob), wire.F("tag_response", blob)),
		tagged(0x11, wire.F("ltu27_raw", wire.U16.Int()), wire.F("temperature_c", celsius), wire.F("quanray_raw", wire.U16.Int()),
			wire.F("rssi_dbm", wire.S16.Int()), wire.F("epc_crc", wire.HexOf(2)), wire.F("quanray_data", wire.HexOf(8))),
		tagged(0x20, wire.F("serial_number", text), wire.F("udp_reserved", wire.HexOf(4)), packet, wire.F("gate_reserved", wire.HexOf(1))),
	)
	temperatureFields = after(wire.F("temperature_c", celsius),
		tagged(0x01, wire.F("limit_c", celsius), wire.F("uptime_s", wire.U32.Int()), wire.F("uptime_us", wire.U32.Int())))

	inputFields    = fields{inputPort, wire.F("high", flag), wire.F("device_time", instant).Optional()}
	endFields      = fields{wire.F("reason", wire.U8.Words("done", "stopped", "hardware_fault"))}
	securityFields = after(antennaField, tagged(0x01,
		wire.F("parameters", wire.HexOf(6)), wire.F("tag_id", wire.HexOf(8)), wire.F("random", wire.HexOf(4)),
		wire.F("token2", wire.HexOf(8)).Secret(), wire.F("to_encrypt", blob).Secret()))
)

func resultField(readErrors []string) wire.Field {
	return wire.F("result", wire.U8.Words(slices.Concat([]string{"ok"}, readErrors[1:])...)).Tagged(0x02)
}

func tagFields(readErrors []string, mandatory ...wire.Field) fields {
	return withUnnamed(slices.Concat(mandatory, fields{rssiField, resultField(readErrors)}, memoryFields, signalFields))
}

// withUnnamed adds the parameters of which only the size is known.
func withUnnamed(all fields) fields {
	for id := 0x24; id < len(tagSizes); id++ {
		if size := int(tagSizes[id]); size == counted {
			all = append(all, wire.F(fmt.Sprintf("field_%02x", id), blob).Tagged(byte(id)))
		} else if size > 0 {
			all = append(all, wire.F(fmt.Sprintf("field_%02x", id), wire.HexOf(size)).Tagged(byte(id)))
		}
	}
	return all
}

func mergedFields() fields {
	all := slices.Concat(fields{epcField, pcField, rssiField, resultField(gen2ReadErrors)}, memoryFields, tagged(0x06,
		wire.F("first_time", instant), wire.F("last_time", instant), wire.F("first_antenna", wire.U8.Int()), wire.F("last_antenna", wire.U8.Int()),
		wire.F("period", wire.U32.Int()), wire.F("tags_in_period", wire.U32.Int()), wire.F("index", wire.U32.Int())))
	for i := range byte(16) {
		all = append(all, wire.F(fmt.Sprintf("reads_antenna_%d", i+1), wire.U32.Int()).Tagged(0x20+i))
	}
	return append(all, wire.F("reads", wire.U32.Int()).Tagged(0xFF))
}

type upload struct {
	name, section string
	fields        fields
}

var uploads = map[int]upload{
	errorFrame: {"error", "3.3", fields{
		wire.F("error", wire.U8.Words(rejections...)), wire.F("state", wire.U8.Words("idle", "busy", "fault")),
		wire.F("control_word", wire.HexOf(2)), wire.F("length", wire.U16.Int()),
	}},
	triggerStarted: {"trigger_started", "4.2.12", inputFields},
	triggerStopped: {"trigger_stopped", "4.2.12", inputFields},
	inputLevels:    {"input_levels", "", fields{wire.F("levels", wire.HexOf(4))}},
	heartbeat:      {"heartbeat", "4.2.19", fields{sequence}},
	cacheNotice:    {"cache_end", "4.2.25", requestCache.Result},

	uploadGen2:      {"tag", "5.2.23", tagFields(gen2ReadErrors, epcField, pcField, antennaField)},
	uploadGen2 + 1:  {"read_ended", "5.2.23", endFields},
	0x0202:          {"antenna_in_use", "5.2.23", fields{antennaField}},
	standingWave:    {"standing_wave", "5.2.23", fields{antennaField, wire.F("fault", flag)}},
	temperatureNote: {"temperature", "5.2.23", temperatureFields},
	0x0205:          {"read_rate", "5.2.23", fields{wire.F("reads_per_second", wire.U16.Int())}},
	0x0280:          {"undocumented", "", nil}, // the vendor's SDK knows its code
	uploadMerged:    {"tag_statistics", "5.2.23", mergedFields()},

	upload6B: {"tag_6b", "5.2.32", withUnnamed(append(fields{
		uid, antennaField, rssiField, resultField(sixBReadErrors), wire.F("user", blob).Tagged(0x03), wire.F("field_04", blob).Tagged(0x04), memoryFields[2],
	}, signalFields...))},
	upload6B + 1:      {"read_6b_ended", "5.2.32", endFields},
	uploadGB:          {"tag_gb", "5.2.36", tagFields(gbReadErrors, epcField, wire.F("length_word", wire.HexOf(2)), antennaField)},
	uploadGB + 1:      {"read_gb_ended", "5.2.36", endFields},
	0x0232:            {"gb_security", "5.2.36", securityFields},
	uploadGJB:         {"tag_gjb", "5.2.40", tagFields(gbReadErrors, epcField, wire.F("length_word", wire.HexOf(2)), antennaField)},
	uploadGJB + 1:     {"read_gjb_ended", "5.2.40", endFields},
	0x0242:            {"gjb_security", "5.2.40", securityFields},
	0x0243:            {"gjb_rn11", "5.2.40", fields{wire.F("rn11", wire.HexOf(2))}},
	uploadGB25340:     {"tag_gb25340", "5.2.44", tagFields(gen2ReadErrors, wire.F("coding", wire.U8.Words("fsk", "fm0")), epcField, antennaField)},
	uploadGB25340 + 1: {"read_gb25340_ended", "5.2.44", endFields},
	upload6D:          {"tag_6d", "5.2.45", tagFields(gen2ReadErrors, epcField, antennaField)},
	upload6D + 1:      {"read_6d_ended", "5.2.45", endFields},
}

var hubSwitch = upload{"hub_switch", "5.2.8", fields{wire.F("hub_port", wire.U8.Int())}}
