package a0

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const named = `"epc":"` + testEPC + `"`

// requests has every native command, with its code and data as the manuals'
// tables lay them out. The order suits a run against one reader.
var requests = []struct {
	spoken           dialect
	name, args, body string
}{
	{anyDialect, "get_firmware_version", ``, "72"},
	{anyDialect, "get_reader_temperature", ``, "7B"},
	{narrow, "set_work_antenna", `{"antenna":1}`, "74 00"},
	{ucchip, "set_work_antenna", `{"antenna":1}`, "74 01"},
	{anyDialect, "get_work_antenna", ``, "75"},
	{anyDialect, "set_output_power", `{"dbm":26}`, "76 1A"},
	{anyDialect, "set_temporary_output_power", `{"dbm":21}`, "66 15"},
	{r2000, "set_output_power_4", `{"antennas_dbm":[20,21,22,23]}`, "76 14151617"},
	{ucchip, "set_output_power_4", `{"antennas_dbm":[20,21,22,23]}`, "5F 14151617"},
	{r2000, "set_output_power_8", `{"antennas_dbm":[1,2,3,4,5,6,7,8]}`, "76 0102030405060708"},
	{ucchip, "set_output_power_8", `{"antennas_dbm":[1,2,3,4,5,6,7,8]}`, "5E 0102030405060708"},
	{anyDialect, "get_output_power", ``, "77"},
	{r2000, "get_output_power_8", ``, "97"},
	{anyDialect, "set_frequency_region", `{"region":"china"}`, "78 03 2B 35"},
	{anyDialect, "set_frequency_region", `{"region":"fcc","start_khz":915000}`, "78 01 21 3B"},
	{narrow, "set_custom_spectrum", `{"spacing_khz":250,"channels":4,"start_khz":915000}`, "78 04 19 04 0DF638"},
	{ucchip, "set_custom_spectrum", `{"spacing_khz":250,"channels":4,"start_khz":915000}`, "78 04 00FA 04 0DF638"},
	{anyDialect, "get_frequency_region", ``, "79"},
	{anyDialect, "get_rf_link_profile", ``, "6A"},

	{r2000, "inventory", `{"repeat":3}`, "80 03"},
	{ucchip, "inventory", `{"antenna":1,"duration":"200ms"}`, "80 01"},
	{draft, "inventory", `{"antennas":[1,3],"duration":"200ms"}`, "80 01000100"},
	{anyDialect, "get_inventory_buffer_tag_count", ``, "92"},
	{anyDialect, "get_inventory_buffer", ``, "90"},
	{anyDialect, "get_and_reset_inventory_buffer", ``, "91"},
	{anyDialect, "reset_inventory_buffer", ``, "93"},
	{r2000, "real_time_inventory", `{"repeat":5}`, "89 05"},
	{endless, "real_time_inventory", `{"antenna":2,"duration":"10ms"}`, "89 02"},
	{r2000, "customized_session_target_inventory", `{"session":"s2","target":"b"}`, "8B 02 01 01"},
	{endless, "customized_session_target_inventory", `{"session":"s1","antenna":3,"duration":"10ms"}`, "8B 01 00 03"},
	{r2000, "selected_inventory", `{"selected":"yes","repeat":2}`, "8B 00 00 03 02"},
	{r2000, "fast_switch_inventory", `{"antennas":[{"antenna":1},{"antenna":4,"stay":2}],"interval":"5ms"}`, "8A 0001 0302 FF00 FF00 05 01"},
	{r2000, "fast_switch_inventory_8", `{"antennas":[{"antenna":8}]}`, "8A 0701 FF00FF00FF00FF00FF00FF00FF00 00 01"},
	{r2000, "fast_switch_session_inventory", `{"antennas":[{"antenna":2}],"session":"s1","target":"b"}`,
		"8A 0101 FF00FF00FF00FF00FF00FF00FF00 00 0000000000 01 01 000000 00 01"},
	{ucchip, "polling_inventory", `{"antennas":[{"antenna":1},{"antenna":2,"stay":3}],"repeat":4}`, "87 02 0101 0203 00 00 00 04"},
	{ucchip, "custom_inventory", `{"read":"user","words":2}`, "8A 01 01 03 02"},
	{endless, "stop_inventory", ``, "8C"},

	{narrow, "write", `{` + named + `,"bank":"reserved","data":"DEADBEEF"}`, "82 00000000 00 00 02 DEADBEEF"},
	{ucchip, "write", `{` + named + `,"bank":"reserved","data":"DEADBEEF"}`, "82 00000000 00 00000000 0002 DEADBEEF"},
	{narrow, "block_write", `{` + named + `,"bank":"user","offset":3,"data":"CAFE"}`, "94 00000000 03 03 01 CAFE"},
	{narrow, "read", `{"bank":"tid","offset":1,"words":2}`, "81 02 01 02 00000000"},
	{ucchip, "read", `{"bank":"tid","offset":1,"words":2}`, "81 02 00000001 0002 00000000"},
	{anyDialect, "lock", `{` + named + `,"bank":"access_password","action":"permanent_lock"}`, "83 00000000 04 03"},
	{anyDialect, "kill", `{` + named + `,"password":"DEADBEEF"}`, "84 DEADBEEF"},
	{anyDialect, "set_access_epc_match", `{"epc":"12345678"}`, "85 00 04 12345678"},
	{anyDialect, "get_access_epc_match", ``, "86"},
	{r2000, "clear_access_epc_match", ``, "85 01"},
	{endless, "clear_access_epc_match", ``, "85 01 00"},
	{draft, "select", `{"id":2,"target":"s1","mask":"3074"}`, "98 02 01 00 01 20 10 3074"},
	{r2000, "select", `{"id":2,"target":"sl","action":4,"bank":"tid","start_bit":0,"bits":12,"mask":"E280"}`, "98 02 04 04 02 00 0C E280 00"},
	{ucchip, "select", `{"target":"sl","action":4,"bank":"user","mask":"AB"}`, "8D 01 93 00000020 08 00 AB"},
	{narrow, "get_select", ``, "98 20"},
	{ucchip, "get_select", ``, "8E"},
	{narrow, "clear_select", `{"id":2}`, "98 02"},

	{r2000, "set_beeper_mode", `{"mode":"round"}`, "7A 01"},
	{r2000, "read_gpio", ``, "60"},
	{r2000, "write_gpio", `{"pin":4,"high":true}`, "61 04 01"},
	{r2000, "set_reader_identifier", `{"identifier":"` + testEPC + `"}`, "67" + testEPC},
	{r2000, "get_reader_identifier", ``, "68"},
	{r2000, "set_antenna_group", `{"group":0}`, "6C 00"},
	{r2000, "get_antenna_group", ``, "6D"},
	{r2000, "set_antenna_detector", `{"threshold_db":6}`, "62 06"},
	{r2000, "get_antenna_detector", ``, "63"},
	{r2000, "set_dense_reader_mode", `{"enabled":true}`, "7C 01"},
	{r2000, "get_dense_reader_mode", ``, "7D"},
	{r2000, "get_return_loss", `{"frequency_khz":902000}`, "7E 07"},
	{r2000, "set_fast_tid", `{"fast_tid":"on"}`, "8C 8D"},
	{r2000, "save_fast_tid", `{"fast_tid":"off"}`, "8D 00"},
	{r2000, "get_fast_tid", ``, "8E"},
	{ucchip, "set_session_target", `{"session":"s3","target":"b"}`, "5B 03 01"},
	{ucchip, "get_session_target", ``, "5A"},
	{ucchip, "set_heartbeat", `{"enabled":true,"period":300}`, "4E 01 012C"},
	{ucchip, "get_heartbeat", ``, "4F"},
	{ucchip, "set_carrier", `{"on":true}`, "3E 01"},
	{ucchip, "get_carrier", ``, "3F"},
	{ucchip, "set_carrier", `{"on":false}`, "3E 00"},
	{ucchip, "save_settings", ``, "4A"},

	{anyDialect, "set_reader_address", `{"address":9}`, "73 09"},
	{draft, "set_rf_link_profile", `{"profile":"miller4_250khz"}`, "69 D2"},
	{r2000, "set_rf_link_profile", `{"profile":"miller4_250khz"}`, "69 D1"},
	{ucchip, "set_rf_link_profile", `{"profile":12}`, "69 DC"},
	{narrow, "set_uart_baudrate", `{"baud":115200}`, "71 04"},
	{ucchip, "set_uart_baudrate", `{"baud":9600}`, "71 03"},
	{ucchip, "set_uart_baudrate", `{"baud":115200}`, "71 09"},
	{anyDialect, "reset", ``, "70"},
	{ucchip, "factory_reset", ``, "4B"},
}

func TestEveryCommandEncodesAsItsManualSays(t *testing.T) {
	t.Parallel()
	for _, name := range dialectNames {
		spoken := parseDialect(name)
		var covered []string
		for _, c := range requests {
			if c.spoken&spoken == 0 {
				continue
			}
			m, want := lookup(spoken, "a0."+c.name), framed(t, c.body)
			covered = append(covered, m.Name)
			data, err := m.Encode(readertest.Args(t, c.args))
			if got := build(7, byte(m.Code), data); err != nil || !bytes.Equal(got, want) || split(want) != len(want) {
				t.Errorf("%s %s: got %X, %v; want %X", name, c.name, got, err, want)
			}
			readings, _ := explain(want)
			if !slices.ContainsFunc(readings, func(r wire.Object) bool {
				return r.Get("message").Text() == m.Name && r.Get("direction").Text() == fromHost
			}) {
				t.Errorf("%s %s is explained as %v", name, c.name, readings)
			}
		}
		listed := map[string]bool{}
		for _, command := range Protocol.Commands(name) {
			if listed[command.Name] || strings.HasPrefix(command.Name, "a0.") && !slices.Contains(covered, command.Name) {
				t.Errorf("%s: %s is listed twice, or has no example", name, command.Name)
			}
			listed[command.Name] = true
		}
	}
}

const shortTag = `"pc":"0800","epc":"1234","crc":"ABCD",`

var replies = []struct {
	spoken           dialect
	name, body, want string
}{
	{anyDialect, "get_firmware_version", "72 0108", `{"major":1,"minor":8}`},
	{anyDialect, "get_reader_temperature", "7B 00 0C", `{"temperature_c":-12}`},
	{anyDialect, "get_reader_temperature", "7B 01 28", `{"temperature_c":40}`},
	{anyDialect, "get_reader_temperature", "7B 11", `the command failed`},
	{anyDialect, "get_output_power", "77 10", `{"dbm":16}`},
	{anyDialect, "get_output_power", "77 0A0B0C0D", `{"antennas_dbm":[10,11,12,13]}`},
	{anyDialect, "get_output_power", "77 24", `the flash could not be read`},
	{anyDialect, "get_frequency_region", "79 02 01 05", `{"region":"etsi","start_khz":865500,"end_khz":867500}`},
	{narrow, "get_frequency_region", "79 04 19 04 0DF638", `{"region":"custom","spacing_khz":250,"channels":4,"start_khz":915000}`},
	{ucchip, "get_frequency_region", "79 04 00FA 04 0DF638", `{"region":"custom","spacing_khz":250,"channels":4,"start_khz":915000}`},
	{draft, "get_work_antenna", "75 03", `{"antenna":4}`},
	{ucchip, "get_work_antenna", "75 03", `{"antenna":3}`},
	{draft, "get_rf_link_profile", "6A D3", `{"profile":"fm0_640khz"}`},
	{anyDialect, "get_access_epc_match", "86 01", `{"matching":false}`},
	{anyDialect, "get_access_epc_match", "86 00 02 1234", `{"matching":true,"epc":"1234"}`},
	{narrow, "read", "81 0001 08 0800 1234 ABCD CAFE 02 86 01", `{` + shortTag + `"data":"CAFE","antenna":3,"times":1}`},
	{ucchip, "read", "81 0001 08 0800 1234 ABCD CAFE 0002 02 01", `{` + shortTag + `"data":"CAFE","antenna":2,"times":1}`},
	{narrow, "read", "81 0001 08 0800 1234 ABCD CAFE 04 86 01", `a reply of 14 bytes does not fit the manual; is the dialect right?`},
	{narrow, "write", "82 0001 06 0800 1234 ABCD 10 01 01", `{` + shortTag + `"status":16,"antenna":2,"times":1}`},
	{ucchip, "lock", "83 0001 06 0800 1234 ABCD 10 01", `{` + shortTag + `"status":16,"antenna":1}`},
	{ucchip, "write", "82 0004 06 0800 1234 ABCD 10 01", `{` + shortTag + `"status":16,"antenna":1}`},
	{ucchip, "kill", "84 0100 06 0800 1234 ABCD 10 01", `{` + shortTag + `"status":16,"antenna":1}`},
	{ucchip, "get_carrier", "3F 01", `{"on":true}`},
	{ucchip, "get_rf_link_profile", "6A D9", `{"profile":9}`},
	{anyDialect, "kill", "84 36", `no tag answered`},
	{draft, "get_inventory_buffer", "90 06 0800 1234 ABCD 00010000 0DF638 02 FF", `{` + shortTag + `"rssi_raw":65536,"frequency_khz":915000,"antenna":2,"reads":255}`},
	{r2000, "get_inventory_buffer", "90 0001 06 0800 1234 ABCD C6 85 03", `{` + shortTag + `"rssi_raw":198,"antenna":6,"reads":3,"rssi_dbm":-59}`},
	{r2000, "real_time_inventory", "89 01 0020 00000100", `{"antenna":2,"reads_per_second":32,"reads":256}`},
	{r2000, "real_time_inventory", "89 01 00000100", `{"antenna":2,"reads":256}`},
	{r2000, "fast_switch_inventory", "8A 000102 000003E8", `{"reads":258,"duration":"1s"}`},
	{r2000, "inventory", "80 00 0002 0020 00000009", `{"antenna":1,"tag_count":2,"reads_per_second":32,"reads":9}`},
	{r2000, "get_return_loss", "7E EE", `the return loss could not be measured`},
	{r2000, "read_gpio", "60 00 01", `{"gpio1":false,"gpio2":true}`},
	{draft, "get_select", "98 02 01 00 01 20 10 3074", `{"id":2,"target":"s1","action":0,"bank":"epc","start_bit":32,"bits":16,"mask":"3074"}`},
}

func TestRepliesDecode(t *testing.T) {
	t.Parallel()
	for _, c := range replies {
		for _, name := range c.spoken.names() {
			result, err := lookup(parseDialect(name), "a0."+c.name).decode(dataOf(framed(t, c.body)))
			got := result.String()
			if err != nil {
				got = err.Error()
			}
			if got != c.want {
				t.Errorf("%s %s:\n got %s\nwant %s", name, c.body, got, c.want)
			}
		}
	}
}

func TestBadArgumentsNameTheirField(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, args, want string }{
		{"write", `{"bank":"user","data":"CAFE"}`, "epc: is required"},
		{"block_write", `{"bank":"user","data":"CAFE","epc":""}`, "epc: must be"},
		{"lock", `{"bank":"user","action":"lock"}`, "epc: is required"},
		{"kill", `{"password":"DEADBEEF"}`, "epc: is required"},
		{"set_frequency_region", `{"region":"etsi","end_khz":915000}`, "end_khz: must be from 865000 to 868000"},
		{"set_frequency_region", `{"region":"fcc","start_khz":920000,"end_khz":915000}`, "end_khz: must be from 920000"},
		{"set_frequency_region", `{"region":"fcc","start_khz":915250}`, "start_khz: must be a channel"},
		{"set_custom_spectrum", `{"spacing_khz":2000,"channels":200,"start_khz":915000}`, "channels: would reach"},
		{"select", `{"id":1,"bits":32,"mask":"AB"}`, "mask: its length"},
	} {
		if _, err := lookup(r2000, "a0."+c.name).Encode(readertest.Args(t, c.args)); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.name, c.args, err, c.want)
		}
	}
}

func TestDangerousCommandsNeedAdmin(t *testing.T) {
	t.Parallel()
	dangerous := []string{
		"kill", "lock", "set_uart_baudrate", "set_reader_address", "factory_reset", "set_frequency_region", "set_custom_spectrum",
		"get_return_loss", "set_carrier", "reset_inventory_buffer", "get_and_reset_inventory_buffer", "read", "write", "block_write",
	}
	for _, m := range messages {
		admin := m.LevelFor(wire.Object{wire.M("bank", "reserved")}) == event.LevelAdmin
		if admin != slices.Contains(dangerous, strings.TrimPrefix(m.Name, "a0.")) {
			t.Errorf("%s: admin is %t", m.Name, admin)
		}
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]readers.Config{
		"":                {Antennas: []int{1, 16}, Power: event.Some(33.0), Region: "etsi", ReadTID: true, Address: event.Some(0)},
		`DIALECT: "r200"`: {Dialect: "r200"},
		"from 1 to 16":    {Antennas: []int{17}},
		"from 1 to 4":     {Antennas: []int{5}, Dialect: "draft"},
		"POWER":           {Power: event.Some(20.5)},
		"REGION":          {Region: "mars"},
		"ADDRESS: must":   {Address: event.Some(256)},
		"its broadcast":   {Address: event.Some(255), Dialect: "ucchip"},
		"READ_TID":        {ReadTID: true, Dialect: "draft"},
		"MODE":            {Mode: "eas"},
	} {
		c.Protocol = Protocol
		if err := check(c); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := checkShared(readers.Config{}); err == nil || !strings.Contains(err.Error(), "DIALECT set to r2000") {
		t.Errorf("sharing without a dialect: %v", err)
	}
	if checkShared(readers.Config{Dialect: "r2000", Address: event.Some(255)}) == nil {
		t.Error("the broadcast address may share a line")
	}
}
