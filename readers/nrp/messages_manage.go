package nrp

import (
	"time"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Chapter 4, first part: the reader, its ports, its pins and its cache.

var (
	ipMode     = wire.F("mode", wire.U8.Words("dhcp", "static"))
	ipSettings = fields{
		wire.F("ip", wire.IPv4), wire.F("netmask", wire.IPv4), wire.F("gateway", wire.IPv4), wire.F("dns1", wire.IPv4), wire.F("dns2", wire.IPv4),
	}
	tcpMode     = wire.F("mode", wire.U8.Words("server", "client"))
	tcpPort     = wire.U16.Range(1, 65535)
	tcpSettings = fields{
		wire.F("port", tcpPort).Doc("where the reader listens as a server"),
		wire.F("host_ip", wire.IPv4).Doc("whom it calls as a client"),
		wire.F("host_port", tcpPort),
	}

	inputPort    = wire.F("port", wire.U8.FromOne(ports))
	triggerStart = wire.F("start", wire.U8.Words("off", "low", "high", "rising", "falling", "any_edge"))
	triggerStop  = wire.F("stop", wire.U8.Words("never", "low", "high", "rising", "falling", "any_edge", "delay"))
	boundCommand = wire.F("command", wire.Len16.Hex(0, 512)).Secret()
	triggerRest  = fields{
		wire.F("delay", tens).Doc("for `stop` = `delay`; 0s is for ever"),
		wire.F("report_changes", flag).Doc("report level changes even if `stop` is `never`"),
	}

	wiegand = fields{
		enabled,
		wire.F("format", wire.U8.Choice(map[int]float64{0: 26, 1: 34, 2: 66})),
		wire.F("source", wire.U8.Words("epc", "tid")).Default(wire.V("epc")).Doc("whose last 3, 4 or 8 bytes are sent"),
		wire.F("pulse_width", wire.U16.DurationRange(time.Microsecond, time.Microsecond, time.Millisecond)).Tagged(0x01),
		wire.F("pulse_interval", wire.U16.DurationRange(time.Microsecond, time.Microsecond, 65535*time.Microsecond)).Tagged(0x02),
	}
	sequence = wire.F("sequence", wire.U32.Int())
)

var (
	getInfo = &wire.Message{
		Name: "nrp.get_info", Section: "4.2.1", Code: 0x0100, Level: read, Doc: "Reads the serial number, versions and uptime.",
		Result: fields{
			wire.F("serial_number", text), wire.F("uptime", wire.U32.Duration(time.Second)), wire.F("baseband_built", text),
			wire.F("application_version", dotted).Tagged(0x01), wire.F("system_version", text).Tagged(0x02),
			wire.F("application_built", text).Tagged(0x03), wire.F("baseband_uptime", wire.U32.Duration(time.Second)).Tagged(0x08),
			// Some firmware adds cloud credentials and a work state.
			skipped(0x04, blob), skipped(0x05, blob), skipped(0x06, blob).Secret(), skipped(0x07, blob), skipped(0x09, wire.HexOf(3)),
		},
	}
	getBasebandVersion = &wire.Message{
		Name: "nrp.get_baseband_version", Section: "4.2.2", Code: 0x0101, Level: read, Doc: "Reads the version of the radio's software.",
		Result: fields{wire.F("version", dotted)},
	}
	setSerial = &wire.Message{
		Name: "nrp.set_serial", Section: "4.2.3", Code: 0x0102, Level: admin, Idle: true, Doc: "Sets the RS-232 baud rate. A serial link follows.",
		Args: fields{wire.F("baud", baudRate)}, Result: fields{status("the baud rate is not supported")},
	}
	setEthernet = &wire.Message{
		Name: "nrp.set_ethernet", Section: "4.2.5", Code: 0x0104, Level: admin, Idle: true,
		Doc:  "Sets the Ethernet address. A link to the old address follows to a new static one.",
		Args: after(ipMode, tagged(0x01, ipSettings...)), Result: fields{status("the IP settings are wrong")},
		Check: needs("mode", wire.V("static"), "ip"),
	}
	getEthernet = &wire.Message{
		Name: "nrp.get_ethernet", Section: "4.2.6", Code: 0x0105, Level: read, Doc: "Reads the Ethernet address.", Result: after(ipMode, ipSettings),
	}
	setTCPMode = &wire.Message{
		Name: "nrp.set_tcp_mode", Section: "4.2.8", Code: 0x0107, Level: admin, Idle: true,
		Doc:  "Makes the reader listen, or call a host. A link to the old port follows to a new one.",
		Args: after(tcpMode, tagged(0x01, tcpSettings...)), Result: fields{status("the host's address is wrong")},
	}
	getTCPMode = &wire.Message{
		Name: "nrp.get_tcp_mode", Section: "4.2.9", Code: 0x0108, Level: read, Doc: "Reads whether the reader listens or calls a host.",
		Result: after(tcpMode, tcpSettings),
	}
	setOutputs = &wire.Message{
		Name: "nrp.set_outputs", Section: "4.2.10", Code: 0x0109, Level: operate, Doc: "Sets several output pins at once.",
		Args: fields{wire.F("outputs", byPort("port", ports, wire.F("high", flag)))}, Result: fields{status("the reader has no such output")},
	}
	getInputs = &wire.Message{
		Name: "nrp.get_inputs", Section: "4.2.11", Code: 0x010A, Level: read, Doc: "Reads the input pins.",
		Result: fields{wire.F("inputs", byPort("port", ports, wire.F("high", flag)))},
	}
	setTrigger = &wire.Message{
		Name: "nrp.set_trigger", Section: "4.2.12", Code: 0x010B, Level: admin, Idle: true,
		Doc: "Makes an input start a command and stop it, and report its changes as `input` events.",
		Args: append(fields{
			inputPort, triggerStart, boundCommand.Default(wire.V("")).Doc("a frame without its 5A and its CRC"), triggerStop,
		}, tagged(0x01, triggerRest...)...),
		Result: fields{status("the reader has no such input", "a parameter is missing")},
	}
	getTrigger = &wire.Message{
		Name: "nrp.get_trigger", Section: "4.2.13", Code: 0x010C, Level: read, Doc: "Reads an input's trigger.", Args: fields{inputPort},
		Result: fields{
			triggerStart, boundCommand.Optional().Doc("left out unless it is a read with no password"), triggerStop,
			triggerRest[0].Optional(), triggerRest[1].Optional(),
		},
	}
	reboot  = &wire.Message{Name: "nrp.reboot", Section: "4.2.16", Code: 0x010F, Level: operate, Doc: "Restarts the reader."}
	setTime = &wire.Message{
		Name: "nrp.set_time", Section: "4.2.17", Code: 0x0110, Level: operate, Idle: true, Doc: "Sets the reader's clock, until the next connect.",
		Args: fields{wire.F("time", instant)}, Result: fields{status("the clock could not be set")},
	}
	getTime = &wire.Message{
		Name: "nrp.get_time", Section: "4.2.18", Code: 0x0111, Level: read, Doc: "Reads the reader's clock.", Result: fields{wire.F("time", instant)},
	}
	factoryReset = &wire.Message{
		Name: "nrp.factory_reset", Section: "4.2.20", Code: 0x0114, Level: admin, Idle: true, Timeout: 5 * time.Second,
		Doc:  "Resets every setting but the clock and the MAC address. That includes the IP address, which the link cannot follow.",
		Args: fields{wire.Const(0x5A, 0xA5, 0xA5, 0x5A)}, Result: fields{done},
	}
	setRS485 = &wire.Message{
		Name: "nrp.set_rs485", Section: "4.2.21", Code: 0x0115, Level: admin, Idle: true,
		Doc:  "Sets the RS-485 address and baud rate. The link follows, but a shared line keeps its baud rate.",
		Args: fields{wire.F("address", wire.U8.Int()), wire.F("baud", baudRate).Tagged(0x01)}, Result: fields{done},
	}
	setResume = &wire.Message{
		Name: "nrp.set_resume", Section: "4.2.23", Code: 0x0117, Level: admin, Idle: true,
		Doc:  "Switches breakpoint resume. While it is off, what the reader reads during an outage is lost.",
		Args: fields{enabled}, Result: fields{done},
	}
	getResume = &wire.Message{
		Name: "nrp.get_resume", Section: "4.2.24", Code: 0x0118, Level: read, Idle: true, Doc: "Reads whether breakpoint resume is on.",
		Result: fields{enabled},
	}
	drainCache = &wire.Message{
		Name: "nrp.drain_cache", Section: "4.2.25", Code: noCode, Level: operate, Idle: true,
		Doc:    "Fetches the reads that the reader has kept, as every connect does. They become `tag` events.",
		Result: fields{wire.F("reads", wire.U32.Int()), wire.F("complete", flag)},
	}
	setBuzzerControl = &wire.Message{
		Name: "nrp.set_buzzer_control", Section: "4.2.28", Code: 0x011E, Level: operate, Idle: true,
		Doc:  "Gives the buzzer to the reader, which beeps as it reads, or to the host.",
		Args: fields{wire.F("by", wire.U8.Words("reader", "host"))}, Result: fields{done},
	}
	soundBuzzer = &wire.Message{
		Name: "nrp.sound_buzzer", Section: "4.2.29", Code: 0x011F, Level: operate, Idle: true, Doc: "Sounds or silences the buzzer.",
		Args: fields{wire.F("on", flag), wire.F("continuous", flag).Default(wire.V(false))}, Result: fields{done},
	}
)

var managing = []*wire.Message{
	getInfo, getBasebandVersion, setSerial,
	{Name: "nrp.get_serial", Section: "4.2.4", Code: 0x0103, Level: read, Doc: "Reads the RS-232 baud rate.", Result: fields{wire.F("baud", baudRate)}},
	setEthernet, getEthernet,
	{Name: "nrp.get_mac", Section: "4.2.7", Code: 0x0106, Level: read, Doc: "Reads the MAC address.", Result: fields{wire.F("mac", wire.MAC)}},
	setTCPMode, getTCPMode, setOutputs, getInputs, setTrigger, getTrigger,
	{
		Name: "nrp.set_wiegand", Section: "4.2.14", Code: 0x010D, Level: operate, Idle: true, Doc: "Sets up the Wiegand output.", Args: wiegand,
		Result: fields{status("the reader has no Wiegand port", "the format is not supported", "the source is not supported")},
	},
	{Name: "nrp.get_wiegand", Section: "4.2.15", Code: 0x010E, Level: read, Doc: "Reads the Wiegand settings.", Result: wiegand},
	reboot, setTime, getTime,
	{
		Name: "nrp.ping", Section: "4.2.19", Code: heartbeat, Level: read, Doc: "Sends a heartbeat, which the reader repeats.",
		Args: fields{sequence.Default(wire.V(1))}, Result: fields{sequence},
	},
	factoryReset, setRS485,
	{
		Name: "nrp.get_rs485", Section: "4.2.22", Code: 0x0116, Level: read, Doc: "Reads the RS-485 address and baud rate.",
		Result: fields{wire.F("address", wire.U8.Int()), wire.F("baud", baudRate)},
	},
	setResume, getResume, drainCache,
	{
		Name: "nrp.clear_cache", Section: "4.2.26", Code: 0x011C, Level: admin, Idle: true, Timeout: 5 * time.Second,
		Doc: "Discards the reads that the reader has kept.", Result: fields{done},
	},
	setBuzzerControl, soundBuzzer,
}

// The driver sends these by itself.
var (
	requestCache = &wire.Message{
		Name: "nrp.request_cache", Section: "4.2.25", Code: cacheNotice, Result: fields{wire.F("cache", wire.U8.Words("follows", "empty", "ended"))},
	}
	ackTag = &wire.Message{Name: "nrp.ack", Section: "4.2.27", Code: 0x011D, Args: fields{wire.F("packet", wire.U32.Int())}}
)
