package nrp

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

func TestRemoteChangesOutlastAReconnect(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Antennas: 2}), func(c *readers.Config) { c.Power, c.Region = event.Some(20.0), "etsi" })
	b.Must("set_power", `{"dbm":25}`)
	b.Must("nrp.set_power", `{"antennas":[{"antenna":1,"dbm":12}]}`)
	b.Must("set_region", `{"region":"japan"}`)
	b.Must("stop", "")
	b.reconnect()
	b.expect("get_power", "", `{"antennas":[{"antenna":1,"dbm":12},{"antenna":2,"dbm":25}]}`)
	b.expect("get_region", "", `{"region":"japan"}`)
	if b.device.Reading() || b.Status().Reading {
		t.Error("reading after stop")
	}
	if b.Must("start", ""); !b.device.Reading() || !b.Status().Reading {
		t.Error("not reading after start")
	}
}

func TestTheReaderSaysWhichPortsItHas(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Ports: 12}))
	if inputs := b.Must("get_inputs", "").Get("inputs").List(); len(inputs) != 12 {
		t.Errorf("inputs %v", inputs)
	}
	b.Must("set_output", `{"port":5,"on":true}`)
	b.Must("nrp.set_outputs", `{"outputs":[{"port":12,"high":true}]}`)
	if b.device.Output(5) != nrpsim.High || b.device.Output(12) != nrpsim.High {
		t.Error("an output stayed low")
	}
	b.refuse("set_output", `{"port":13,"on":true}`, event.DeviceError, "no such output")
	b.refuse("nrp.set_trigger", `{"port":13,"start":"off","stop":"never"}`, event.DeviceError, "no such input")
}

func TestBadArgumentsNeverReachTheReader(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.refuse("set_power", `{"dbm":20.5}`, event.BadRequest, "dbm")
	b.refuse("set_region", `{"region":"fxc"}`, event.BadRequest, "fcc")
	b.refuse("set_output", `{"port":256,"on":true}`, event.BadRequest, "port")
	b.refuse("set_time", `{"time":"1960-01-01T00:00:00Z"}`, event.BadRequest, "time")
	b.refuse("nrp.kill_epc", `{"password":"11111111"}`, event.BadRequest, "select")
	b.refuse("nrp.super_write", `{"address":1,"password":"1111","data":"0000"}`, event.BadRequest, "any_tag")
	b.refuse("nrp.set_ethernet", `{"mode":"static"}`, event.BadRequest, "ip")
	if stops := b.heard(0x02FF); stops != 1 {
		t.Errorf("the inventory was paused %d times", stops-1)
	}
}

func TestCommandsLoseNoReadAndResume(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)), sim.NewTag(epcOf(2))), Round: time.Millisecond}))
	b.device.SetQuirks(nrpsim.Quirks{Refuse: []nrpsim.Code{0x010D}})
	for i := range 10 {
		b.Await(event.Tag, len(b.Events(event.Tag))+1)
		b.Must("set_power", fmt.Sprintf(`{"dbm":%d}`, i))
		b.refuse("set_power", `{"dbm":36}`, event.DeviceError, "does not support this power")
		b.refuse("nrp.set_wiegand", `{"enabled":true,"format":26}`, event.DeviceError, "unknown command")
	}
	b.Must("stop", "")
	reads := b.device.Counts().Reads
	if b.awaitAcked(reads); len(b.Events(event.Tag)) != reads {
		t.Errorf("%d events from %d reads", len(b.Events(event.Tag)), reads)
	}
}

func TestLateReplyIsNotTakenForTheNext(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.Must("nrp.set_power", `{"antennas":[{"antenna":1,"dbm":7}],"applies_to":"write"}`)
	b.Must("stop", "") // so that nothing else is asked in between
	b.device.SetQuirks(nrpsim.Quirks{Delay: map[nrpsim.Code]time.Duration{0x0202: replyTimeout + lateGrace + time.Second/2}})
	b.refuse("nrp.get_power", "", event.Timeout, "did not answer")
	b.device.SetQuirks(nrpsim.Quirks{})
	if got := powerIn(b.Must("nrp.get_power", `{"used_for":"write"}`)); got[1] != 7 {
		t.Errorf("got %v, which answers the earlier query", got)
	}
}

func TestTagIsWrittenLockedAndKilledAndNoOtherTouched(t *testing.T) {
	t.Parallel()
	for _, size := range []int{12, 28, 30, 60} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			epc := bytes.Repeat([]byte{0xA5}, size)
			longer, tag := sim.NewTag(append(slices.Clone(epc), 0, 0)), sim.NewTag(epc)
			if err := tag.Write(sim.EPC, 1, []byte{tag.PC()[0] | 0x04, 0x21}, nil); err != nil { // a PC with more than a length
				t.Fatal(err)
			}
			b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(longer, tag)}))
			on := func(rest string) string { return fmt.Sprintf(`{"epc":"%X",%s}`, epc, rest) }
			b.Must("write_tag", on(`"bank":"user","offset":1,"data":"CAFE"`))
			b.expect("read_tag", on(`"bank":"user","words":2`), `{"data":"0000CAFE"}`)
			b.expect("read_tag", on(`"bank":"tid","offset":1,"words":1`), `{"data":"1160"}`)
			b.expect("read_tag", on(`"bank":"epc","offset":2,"words":1`), `{"data":"A5A5"}`)
			b.refuse("read_tag", on(`"bank":"user","offset":32,"words":1`), event.DeviceError, "out of range")
			b.Must("write_tag", on(`"bank":"reserved","data":"DEAD0001DEAD0002"`))
			b.expect("read_tag", on(`"bank":"reserved","words":2,"password":"DEAD0002"`), `{"data":"DEAD0001"}`)
			b.Must("lock_tag", on(`"bank":"user","password":"DEAD0002"`))
			b.refuse("write_tag", on(`"bank":"user","data":"0000"`), event.DeviceError, "memory is locked")
			b.Must("kill_tag", on(`"password":"DEAD0001"`))
			b.refuse("write_tag", on(`"bank":"user","data":"FFFF"`), event.DeviceError, "answer")
			b.refuse("read_tag", on(`"bank":"user","words":1`), event.DeviceError, "no tag")
			if touched := slices.Max(slices.Concat(longer.Memory(sim.User), longer.Memory(sim.Reserved))) > 0; !tag.Killed() || longer.Killed() || touched {
				t.Errorf("killed %t; the other tag: killed %t, written %t", tag.Killed(), longer.Killed(), touched)
			}
			for _, e := range b.Events(event.Tag) {
				if strings.Contains(tagJSON(t, e), "DEAD000") {
					t.Fatalf("a password in %+v", e)
				}
			}
		})
	}
}

func TestPinsBuzzerClockAndRaw(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.Must("set_output", `{"port":1,"on":true}`)
	b.Must("set_output", `{"port":2,"on":false,"duration":"20ms"}`)
	eventually(t, "the pulse to end", func() bool { return b.device.Output(1) == nrpsim.High && b.device.Output(2) == nrpsim.High })
	b.device.SetInput(3, nrpsim.High)
	b.expect("get_inputs", "", `{"inputs":[{"port":1,"high":false},{"port":2,"high":false},{"port":3,"high":true},{"port":4,"high":false}]}`)

	b.Must("beep", "")
	eventually(t, "the buzzer to be given back", func() bool { return b.heard(0x011E) == 2 && b.device.Reading() })

	b.Must("set_time", `{"time":"2031-02-03T04:05:06Z"}`)
	if got := b.Must("get_time", "").Get("time").Time(); !near(got, time.Date(2031, 2, 3, 4, 5, 6, 0, time.UTC)) {
		t.Errorf("the clock says %v", got)
	}
	if got := b.Must("raw", `{"hex":"5A000102FF0000885A"}`).String(); !strings.Contains(got, "5A000102FF00010079B1") {
		t.Errorf("raw gave %s", got)
	}
	eventually(t, "the read to resume", b.device.Reading)
	b.Must("reboot", "")
	b.awaitConnect(2)
	eventually(t, "the read to resume", b.device.Reading)
}

func TestInfoHoldsNoCloudKey(t *testing.T) {
	t.Parallel()
	info, err := getInfo.Decode(readertest.Bytes(t, "0001 52 00000001 0000 06 0003 4B4559 08 00000002"))
	if want := `{"serial_number":"R","uptime":"1s","baseband_built":"","baseband_uptime":"2s"}`; err != nil || info.String() != want {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestGettersLeaveOutSecrets(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.Must("nrp.set_trigger", `{"port":1,"start":"high","stop":"low","command":"00010210000A 00000001 01 05 DEADBEEF"}`)
	b.Must("nrp.set_http_report", `{"enabled":false,"url":"http://u:DEADBEEF@127.0.0.1/r?key=DEADBEEF"}`)
	b.Must("nrp.set_eas", `{"enabled":true,"bank":"reserved","match":"DEADBEEF","mask":"FFFFFFFF"}`)
	got := fmt.Sprint(b.Must("nrp.get_trigger", `{"port":1}`), b.Must("nrp.get_http_report", ""), b.Must("nrp.get_eas", ""))
	if strings.Contains(got, "DEADBEEF") || !strings.Contains(got, "http://127.0.0.1/r") {
		t.Errorf("got %s", got)
	}
}

func TestLinkFollows(t *testing.T) {
	t.Parallel()
	t.Run("a baud rate", func(t *testing.T) {
		t.Parallel()
		device := nrpsim.New(nrpsim.Options{})
		b := attach(t, device, terminal(t, device))
		b.AwaitReading()
		b.Must("nrp.set_serial", `{"baud":19200}`)
		if b.awaitConnect(2); !strings.Contains(b.Status().Link, "baud=19200") {
			t.Errorf("link %s", b.Status().Link)
		}
	})
	t.Run("an address", func(t *testing.T) {
		t.Parallel()
		b := running(t, nrpsim.New(nrpsim.Options{Address: event.Some(1)}), func(c *readers.Config) { c.Address = event.Some(1) })
		b.Must("nrp.set_rs485", `{"address":7}`)
		b.expect("nrp.get_rs485", "", `{"address":7,"baud":115200}`)
	})
	t.Run("an IP address", func(t *testing.T) {
		t.Parallel()
		b := running(t, nrpsim.New(nrpsim.Options{Server: netip.MustParseAddrPort("127.0.0.1:8160")}))
		_, port, _ := net.SplitHostPort(strings.TrimPrefix(b.line.Link(), "tcp://"))
		moved, err := sim.Listen("127.0.0.2:"+port, nrpsim.New(nrpsim.Options{Serial: "moved"}))
		if err != nil {
			t.Skip(err) // not every system has a second loopback address
		}
		t.Cleanup(moved.Close)
		b.Must("nrp.set_ethernet", `{"mode":"static","ip":"127.0.0.2"}`)
		eventually(t, "the new address", func() bool { return b.Status().SerialNumber == "moved" })
	})
}

func TestContinuousNativeReadLastsUntilStart(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)))}))
	latestHasUser := func() bool {
		events := b.Await(event.Tag, len(b.Events(event.Tag))+2)
		return events[len(events)-1].User != nil && !events[len(events)-1].Cached
	}
	b.Must("nrp.read_epc", `{"continuous":true,"user":{"words":1}}`)
	if b.reconnect(); !latestHasUser() {
		t.Error("the native read did not outlast a reconnect")
	}
	if b.Must("start", ""); latestHasUser() {
		t.Error("start did not bring back the configured read")
	}
}

func TestEveryNativeCommandRuns(t *testing.T) {
	t.Parallel()
	var tags []*sim.Tag
	for i := range 4 {
		tags = append(tags, sim.NewTag(epcOf(i)))
		if err := tags[i].Write(sim.Reserved, 0, []byte{1, 1, 1, 1}, nil); err != nil {
			t.Fatal(err)
		}
	}
	b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(tags...), Antennas: 1}))
	ran := map[string]bool{}
	run := func(name, args, want string) {
		t.Helper()
		ran["nrp."+name] = true
		if got := b.Must("nrp."+name, args).String(); !strings.Contains(got, want) {
			t.Errorf("%s %s = %s, want %s", name, args, got, want)
		}
	}

	const address = `"netmask":"255.0.0.0","gateway":"127.0.0.9","dns1":"127.0.0.8","dns2":"127.0.0.7"}`
	for name, values := range map[string]string{
		"serial":           `{"baud":9600}`,
		"ethernet":         `{"mode":"static","ip":"127.0.0.3",` + address,
		"wifi_address":     `{"mode":"static","ip":"127.0.0.4",` + address,
		"tcp_mode":         `{"mode":"client","port":1000,"host_ip":"127.0.0.5","host_port":2000}`,
		"wiegand":          `{"enabled":true,"format":66,"source":"tid","pulse_width":"50µs","pulse_interval":"2ms"}`,
		"rs485":            `{"address":3,"baud":19200}`,
		"resume":           `{"enabled":true}`,
		"whitelist_action": `{"relay":2,"hold":"3s"}`,
		"whitelist_mode":   `{"enabled":true,"match":"tid"}`,
		"udp_report":       `{"enabled":false,"ip":"127.0.0.6","port":9,"period":"1s"}`,
		"http_report":      `{"enabled":false,"period":"2s","timeout":"3s","cache":true,"url":"http://127.0.0.1/r"}`,
		"keyboard":         `{"types":"epc","encoding":"ascii","prefix":"[","suffix":"]"}`,
		"statistics":       `{"mode":"also","group_by":"time","period":"2s"}`,
		"wifi":             `{"enabled":true}`,
		"eas":              `{"enabled":true,"bank":"tid","byte_offset":2,"match":"12","mask":"F0","on_mismatch":{"hold":"2s","outputs":[{"port":4,"high":false}]}}`,
		"power":            `{"antennas":[{"antenna":1,"dbm":9}]}`,
		"region":           `{"region":"russia"}`,
		"channels":         `{"automatic":false,"channels":[0,2]}`,
		"hubs":             `{"antennas":[{"antenna":1,"hub_ports":[1,9]}]}`,
		"upload_filter":    `{"repeat_after":"1s","min_rssi_raw":5}`,
		"baseband":         `{"profile":"auto","q":7,"session":1,"target":"b"}`,
		"auto_idle":        `{"enabled":true,"rest":"20ms","read":"30ms"}`,
		"interval":         `{"enabled":true,"rest":"40ms","read":"50ms"}`,
		"notices":          `{"antenna_switch":false,"antenna_state":true,"temperature":false}`,
		"dwell":            `{"antenna":"1s","channel":"200ms"}`,
		"gb_baseband":      `{"link":{"tc_us":12.5,"pilot_tone":true,"factor":"2","coding":"fm0"},"anticollision":{"idle_threshold":1,"collision_threshold":2},"session":3,"target":"both"}`,
		"gjb_baseband":     `{"link":{"tc_us":6.25,"pilot_tone":false,"factor":"1/2","coding":"miller8"},"anticollision":{"idle_threshold":5,"collision_threshold":6},"target":"b"}`,
		"epc_encryption":   `{"password":"ABCD"}`,
	} {
		run("set_"+name, values, "{}")
		run("get_"+name, "", values)
	}

	file := fmt.Sprintf(`{"file":%q}`, base64.StdEncoding.EncodeToString(bytes.Repeat([]byte("tags,"), 200)))
	const trigger = `"start":"rising","command":"0001021000050000000101","stop":"delay","delay":"2s","report_changes":true}`
	uid := fmt.Sprintf(`{"uid":"%X","byte_offset":9`, tags[0].Memory(sim.TID)[4:])
	on := func(i int, rest string) string {
		return fmt.Sprintf(`{"select":{"bank":"epc","bit_offset":32,"mask":"%X"}%s}`, epcOf(i), rest)
	}
	for _, c := range [][3]string{
		{"get_info", "", `"system_version":"simulator"`}, {"get_baseband_version", "", "1.1.0.0"}, {"get_mac", "", "02:00:00:00:00:01"},
		{"set_outputs", `{"outputs":[{"port":1,"high":true}]}`, "{}"}, {"get_inputs", "", `{"port":4,"high":false}`},
		{"set_trigger", `{"port":2,` + trigger, "{}"}, {"get_trigger", `{"port":2}`, trigger},
		{"set_time", `{"time":"2031-01-01T00:00:00Z"}`, "{}"}, {"get_time", "", "2031-01-01T00:0"}, {"ping", `{"sequence":5}`, `{"sequence":5}`},
		{"drain_cache", "", `"complete":true`}, {"clear_cache", "", "{}"}, {"set_buzzer_control", `{"by":"host"}`, "{}"}, {"sound_buzzer", `{"on":true}`, "{}"},
		{"import_whitelist", file, "{}"}, {"export_whitelist", "", file}, {"delete_whitelist", "", "{}"}, {"export_whitelist", "", `{"file":""}`},
		{"scan_wifi", "", `{"ssid":"guests","bssid":"02:00:00:00:01:02","security":"[ESS]","frequency_mhz":2462,"rssi_dbm":-80}]}`},
		{"join_wifi", `{"ssid":"guests","password":"secret","cipher":"aes"}`, "{}"}, {"get_wifi_status", "", `{"ssid":"guests"}`},
		{"get_capabilities", "", `"antennas":1`},
		{"write_epc", on(0, `,"bank":"user","data":"1111"`), "{}"}, {"read_epc", on(0, `,"user":{"words":1},"reserved":{"words":1}`), `"user":"1111","reserved":"0101"`},
		{"set_qt", on(0, `,"qt":{"short_range":false,"public":true}`), "{}"}, {"get_qt", on(0, ""), `"public":true`},
		{"super_write", `{"address":1,"password":"0000","data":"BEEF","any_tag":true}`, "{}"}, {"super_read", `{"address":1,"password":"0000"}`, "BEEF"},
		{"write_6b", uid + `,"data":"77"}`, "{}"}, {"lock_6b", uid + "}", "{}"}, {"get_6b_lock", uid + "}", `{"locked":true}`},
		{"read_6b", `{"content":"uid_and_user","user":{"byte_offset":9,"bytes":1}}`, `"user":"77"`},
		{"write_gb", on(1, `,"bank":"user0","data":"2222"`), "{}"}, {"read_gb", on(1, `,"user":{"words":1}`), `"user":"2222"`},
		{"write_gjb", on(2, `,"bank":"user","data":"3333"`), "{}"}, {"read_gjb", on(2, `,"user":{"words":1}`), `"user":"3333"`},
		{"lock_epc", on(0, `,"bank":"user","action":"lock"`), "{}"}, {"kill_epc", on(0, `,"password":"01010101"`), "{}"},
		{"lock_gb", on(1, `,"bank":"user0","rights":"read_only"`), "{}"}, {"kill_gb", on(1, `,"password":"01010101"`), "{}"},
		{"lock_gjb", on(2, `,"bank":"user","rights":"read_only"`), "{}"}, {"kill_gjb", on(2, `,"password":"01010101"`), "{}"},
		{"read_gb25340", "", fmt.Sprintf(`{"tags":[{"epc":"%X"`, epcOf(3))}, {"read_gb25340_alt", "", `"standard":"gb25340"`},
		{"read_6d", `{"continuous":true,"timeout":"50ms"}`, `"standard":"6d"`}, {"read_combined", `{"6b":{},"gb":{}}`, `"standard":"gb"`},
		{"authenticate", `{"key":"00112233"}`, "{}"}, {"transmit_carrier", `{"antenna":1,"duration":"10ms"}`, "{}"},
		{"measure_standing_wave", `{"antenna":1}`, `{"forward":180,"reflected":20}`}, {"tune_antenna", `{"antenna":1}`, "{}"},
		{"detect_antennas", "", `{"ports":1,"connected":[1]}`}, {"stop", "", "{}"}, {"factory_reset", "", "{}"},
	} {
		run(c[0], c[1], c[2])
	}
	b.awaitConnect(2)
	run("get_region", "", "fcc")
	run("reboot", "", "{}")
	for _, m := range natives {
		if !ran[m.Name] || m.Doc == "" || m.Section == "" || m.Level == event.LevelOff {
			t.Errorf("%s was not run, or lacks its text, section or level", m.Name)
		}
	}
}
