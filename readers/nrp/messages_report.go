package nrp

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Chapter 4, second part: the whitelist, other ways to report, Wi-Fi and EAS.

var (
	packet     = wire.F("packet", wire.U32.Int())
	packetData = wire.F("data", blob)

	whitelistAction = fields{wire.F("relay", wire.U8.Range(1, ports)), wire.F("hold", seconds)}
	whitelistMode   = fields{enabled, wire.F("match", wire.U8.Words("epc", "tid")).Default(wire.V("epc"))}

	udpTarget  = fields{wire.F("ip", wire.IPv4), wire.F("port", tcpPort), wire.F("period", tens).Doc("a tag is reported once in each")}
	reportURLs = tagged(0x01, wire.F("url", text).Secret(), wire.F("url2", text).Secret(), wire.F("url3", text).Secret())
	httpPeriod = wire.F("period", seconds).Doc("a tag is reported once in each")
	// The manual numbers this 0 and 1 when it is set, and 2 and 3 when it is read (4.2.40).
	httpCache = flag.Via(wire.U8.Int(), func(v wire.Value) wire.Value { return wire.V(v.Int()) }, func(v wire.Value) wire.Value { return wire.V(v.Int()%2 == 1) })

	keyboard = tagged(0x01,
		wire.F("types", wire.U8.Words("off", "epc", "tid", "epc_and_tid")), wire.F("encoding", wire.U8.Words("hex", "ascii")),
		wire.F("prefix", text), wire.F("suffix", text))
	statistics = tagged(0x01,
		wire.F("mode", wire.U8.Words("off", "only", "also")).Doc("whether statistics replace single reads or come beside them"),
		wire.F("group_by", wire.U8.Words("time")), wire.F("period", wire.U32.Duration(time.Millisecond)))

	hotspot = wire.F("network_id", wire.U32.Int()).Doc("for a reader that keeps an address for each network")

	easAction = wire.Len16.Of(wire.Group(
		wire.F("hold", seconds), wire.F("outputs", byPort("port", ports, wire.F("high", flag).Doc("the level while it holds"))).Optional()))
	easRule = fields{
		enabled, wire.F("bank", wire.U8.Words("epc", "tid", "user", "reserved")), wire.F("byte_offset", wire.U16.Int()).Default(wire.V(0)),
		wire.F("match", wire.Len16.Hex(0, 64)).Secret().Doc("not read back for the reserved bank"),
		wire.F("mask", wire.Len16.Hex(0, 64)).Doc("the bits of `match` that count"),
		wire.F("on_match", easAction).Tagged(0x01), wire.F("on_mismatch", easAction).Tagged(0x02),
	}
)

var (
	exportWhitelist = &wire.Message{
		Name: "nrp.export_whitelist", Section: "4.2.30", Code: noCode, Level: operate, Idle: true,
		Doc:    "Fetches the whitelist, a file in the reader's own format.",
		Result: fields{wire.F("file", wire.Rest.Base64(maxExport))},
	}
	importWhitelist = &wire.Message{
		Name: "nrp.import_whitelist", Section: "4.2.31", Code: noCode, Level: admin, Idle: true,
		Doc:  "Replaces the whitelist with a file from `nrp.export_whitelist` or the vendor's tool.",
		Args: fields{wire.F("file", wire.Rest.Base64(maxImport))},
	}
	getHTTPReport = &wire.Message{
		Name: "nrp.get_http_report", Section: "4.2.40", Code: 0x012A, Level: read, Idle: true,
		Doc:    "Reads the HTTP report settings. URLs come without credentials or query.",
		Result: append(fields{enabled, httpPeriod, wire.Reserved(8), wire.F("timeout", seconds), wire.F("cache", httpCache)}, reportURLs...),
	}
	scanWifi = &wire.Message{
		Name: "nrp.scan_wifi", Section: "4.2.43", Code: noCode, Level: operate, Idle: true, Doc: "Lists the Wi-Fi networks in range. It may take 8 s.",
		Result: fields{
			wire.F("networks", wire.Rest.List(wire.Group(
				wire.F("ssid", text), wire.F("bssid", text), wire.F("security", text),
				wire.F("frequency_mhz", wire.U16.Int()), wire.F("rssi_dbm", wire.S16.Int())), 0, 1000)),
			wire.F("text", wire.Rest.Text(0, maxExport)).Optional().Doc("what the reader sent, where it is not the manual's JSON"),
		},
	}
	setWifiNetwork = &wire.Message{
		Name: "nrp.set_wifi_address", Section: "4.2.47", Code: 0x0135, Level: admin, Idle: true,
		Doc:  "Sets the Wi-Fi interface's address. A link to the old address follows to a new static one.",
		Args: after(ipMode, tagged(0x01, ipSettings...), hotspot.Tagged(0x06)), Result: fields{status("the IP settings are wrong")},
		Check: needs("mode", wire.V("static"), "ip"),
	}
	getWifiNetwork = &wire.Message{
		Name: "nrp.get_wifi_address", Section: "4.2.48", Code: 0x0136, Level: read, Idle: true, Doc: "Reads the Wi-Fi interface's address.",
		Args: fields{hotspot.Tagged(0x01)}, Result: after(ipMode, ipSettings),
	}
	getEAS = &wire.Message{
		Name: "nrp.get_eas", Section: "4.2.52", Code: 0x0140, Level: read, Idle: true, Doc: "Reads the anti-theft rule.", Result: easRule,
	}
)

var reporting = []*wire.Message{
	exportWhitelist, importWhitelist,
	{Name: "nrp.delete_whitelist", Section: "4.2.32", Code: 0x0122, Level: admin, Idle: true, Doc: "Deletes the whitelist.", Result: fields{done}},
	{
		Name: "nrp.set_whitelist_action", Section: "4.2.33", Code: 0x0123, Level: operate, Idle: true,
		Doc: "Sets the relay that a listed tag closes, and for how long.", Args: whitelistAction, Result: fields{done},
	},
	{
		Name: "nrp.get_whitelist_action", Section: "4.2.34", Code: 0x0124, Level: read, Idle: true,
		Doc: "Reads what a listed tag does.", Result: whitelistAction,
	},
	{
		Name: "nrp.set_whitelist_mode", Section: "4.2.35", Code: 0x0125, Level: operate, Idle: true,
		Doc: "Switches the whitelist, and says what it lists.", Args: whitelistMode, Result: fields{done},
	},
	{
		Name: "nrp.get_whitelist_mode", Section: "4.2.36", Code: 0x0126, Level: read, Idle: true,
		Doc: "Reads whether the whitelist is on.", Result: whitelistMode,
	},
	{
		Name: "nrp.set_udp_report", Section: "4.2.37", Code: 0x0127, Level: admin, Idle: true,
		Doc: "Makes the reader send its reads to a UDP port.", Args: after(enabled, tagged(0x01, udpTarget...)), Result: fields{done},
	},
	{
		Name: "nrp.get_udp_report", Section: "4.2.38", Code: 0x0128, Level: read, Idle: true,
		Doc: "Reads the UDP report settings.", Result: after(enabled, udpTarget),
	},
	{
		Name: "nrp.set_http_report", Section: "4.2.39", Code: 0x0129, Level: admin, Idle: true, Doc: "Makes the reader post its reads as JSON.",
		Args: append(fields{
			enabled, httpPeriod.Default(wire.V("5s")), wire.Const(0), wire.F("timeout", seconds).Default(wire.V("5s")),
			wire.F("cache", flag).Default(wire.V(false)).Doc("the manual says that this does not work yet"),
		}, reportURLs...),
		Result: fields{done},
	},
	getHTTPReport,
	{
		Name: "nrp.set_keyboard", Section: "4.2.41", Code: 0x012B, Level: operate, Idle: true, Check: needsOne,
		Doc: "Sets what the reader types as a USB keyboard.", Args: after(setting, keyboard), Result: after(done, keyboard),
	},
	{
		Name: "nrp.get_keyboard", Section: "4.2.41", Code: 0x012B, Level: read, Idle: true,
		Doc: "Reads the USB keyboard settings.", Args: fields{asking}, Result: after(done, keyboard),
	},
	{
		Name: "nrp.set_statistics", Section: "4.2.42", Code: 0x012F, Level: admin, Idle: true, Check: needsOne,
		Doc: "Makes the reader merge a tag's reads over a period. Merged reads are not kept through an outage. " +
			"Some custom firmware uses this command's number for an IP setting.",
		Args: after(setting, statistics), Result: after(done, statistics),
	},
	{
		Name: "nrp.get_statistics", Section: "4.2.42", Code: 0x012F, Level: admin, Idle: true,
		Doc:  "Reads whether reads are merged. Some custom firmware uses this command's number for an IP setting.",
		Args: fields{asking}, Result: after(done, statistics),
	},
	scanWifi,
	{
		Name: "nrp.join_wifi", Section: "4.2.45", Code: 0x0133, Level: admin, Idle: true, Timeout: 10 * time.Second, Doc: "Joins a Wi-Fi network.",
		Args: after(wire.F("ssid", wire.Len16.Text(1, 32)), tagged(0x01,
			wire.F("password", wire.Len16.Text(0, 64)).Secret(), wire.F("security", wire.U8.Words("wpa_psk", "wpa", "wep")),
			wire.F("cipher", wire.U8.Words("auto", "tkip", "aes")))),
		Result: fields{done},
	},
	{
		Name: "nrp.get_wifi_status", Section: "4.2.46", Code: 0x0134, Level: read, Idle: true, Doc: "Reads which Wi-Fi network the reader is on.",
		Result: fields{wire.F("ssid", text).Doc("empty if it is on none")},
	},
	setWifiNetwork, getWifiNetwork,
	{
		Name: "nrp.set_wifi", Section: "4.2.49", Code: 0x0137, Level: admin, Idle: true, Timeout: 5 * time.Second,
		Doc: "Switches the Wi-Fi interface.", Args: fields{enabled}, Result: fields{done},
	},
	{Name: "nrp.get_wifi", Section: "4.2.50", Code: 0x0138, Level: read, Idle: true, Doc: "Reads whether Wi-Fi is on.", Result: fields{enabled}},
	{
		Name: "nrp.set_eas", Section: "4.2.51", Code: 0x013F, Level: operate, NeedsAdmin: onReserved, Idle: true,
		Doc:  "Sets the anti-theft rule: the outputs that switch when a tag matches, or does not. The reserved bank needs `admin`.",
		Args: easRule, Result: fields{done},
		Check: func(args wire.Object) error {
			if len(args.Get("mask").Text()) != len(args.Get("match").Text()) {
				return wire.In("mask", errors.New("must be as long as match"))
			}
			return nil
		},
	},
	getEAS,
}

// These are the parts of whole operations.
var (
	getWhitelistPacket = &wire.Message{
		Name: "nrp.get_whitelist_packet", Section: "4.2.30", Code: 0x0120, Args: fields{packet}, Result: fields{packet, packetData.Optional()},
	}
	putWhitelistPacket = &wire.Message{
		Name: "nrp.put_whitelist_packet", Section: "4.2.31", Code: 0x0121, Timeout: 5 * time.Second,
		Args: fields{packet, packetData}, Result: fields{packet, done},
	}
	startWifiScan = &wire.Message{
		Name: "nrp.start_wifi_scan", Section: "4.2.43", Code: 0x0131, Timeout: scanTime, Result: fields{status("the reader has no Wi-Fi")},
	}
	getWifiScanPacket = &wire.Message{
		Name: "nrp.get_wifi_scan_packet", Section: "4.2.44", Code: 0x0132, Args: fields{packet}, Result: fields{packet, packetData.Optional()},
	}
)
