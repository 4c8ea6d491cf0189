package nrp

import (
	"time"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// The radio's settings from chapter 5, and the tests of chapter 6.

const notSaved = "it could not be saved"

var (
	dbm       = wire.U8.Range(0, maxDBm)
	powers    = wire.F("antennas", byPort("antenna", 64, wire.F("dbm", dbm)))
	appliesTo = wire.F("applies_to", wire.U8.Words("both", "read", "write")).Tagged(0xFE)
	usedFor   = wire.F("used_for", wire.U8.Words("read", "write")).Tagged(0x01)

	hopping  = wire.F("automatic", flag).Doc("the reader picks channels itself")
	channels = wire.F("channels", wire.Len16.List(wire.U8.Int(), 1, 255)).Doc("counted from 0 within the region")
	hubs     = wire.F("antennas", byPort("antenna", 32, wire.F("hub_ports", wire.U16.Mask(0))))

	uploadFilter = fields{
		wire.F("repeat_after", tens).Doc("a tag is sent once in this time"),
		wire.F("min_rssi_raw", wire.U8.Int()).Doc("weaker reads are dropped"),
	}
	session      = wire.F("session", wire.U8.Range(0, 3))
	target       = wire.F("target", wire.U8.Words("a", "b", "both"))
	gen2Baseband = fields{
		wire.F("profile", wire.U8.Enum(map[int]string{
			0: "tari25_fm0_40khz", 1: "tari25_m4_250khz", 2: "tari25_m4_300khz", 3: "tari6.25_fm0_400khz", 4: "320khz",
			10: "tari12.5_m4_250khz", 11: "tari6.25_m4_250khz", 12: "tari12.5_m4_300khz", 13: "tari6.25_m4_300khz", 255: "auto",
		})).Doc("Tari in µs, coding and link frequency; the manual gives two codings for `320khz`"),
		wire.F("q", wire.U8.Range(0, 15)), session, target,
	}
	collisions = wire.F("anticollision", wire.Group(
		wire.F("idle_threshold", wire.Bits(4).Int()).Default(wire.V(4)), wire.F("collision_threshold", wire.Bits(4).Int()).Default(wire.V(3))))
	gbBaseband  = fields{airLink("1/5", "3/7", "6/11", "1", "2/5", "6/7", "12/11", "2"), collisions, session, target}
	gjbBaseband = fields{airLink("1/4", "1/2", "1"), collisions, target}
	gbResult    = status("the link speed is not supported", "the session is wrong", "the target is wrong", "a parameter is wrong", notSaved)

	restTime   = wire.F("rest", tens)
	readTime   = wire.F("read", tens)
	modeResult = status("the mode is wrong", "a parameter is wrong", notSaved)
	notices    = tagged(0x01, wire.F("antenna_switch", flag), wire.F("antenna_state", flag), wire.F("temperature", flag))
	dwell      = tagged(0x01, wire.F("antenna", tens).Doc("0s lets the reader choose"), wire.F("channel", tens))

	oneAntenna = wire.F("antenna", wire.U8.Range(1, 32))
	oneChannel = wire.F("channel", wire.U8.Int()).Default(wire.V(0)).Doc("counted from 0 within the region")
	waveLevels = fields{wire.F("forward", wire.U8.Int()), wire.F("reflected", wire.U8.Int())}
	cipherKey  = wire.F("password", wire.HexOf(2)).Secret()
)

func airLink(factors ...string) wire.Field {
	return wire.F("link", wire.Group(
		wire.F("tc_us", wire.Bits(1).Choice(map[int]float64{0: 6.25, 1: 12.5})), wire.F("pilot_tone", wire.Bits(1).Bool()),
		wire.F("factor", wire.Bits(4).Words(factors...)), wire.F("coding", wire.Bits(2).Words("fm0", "miller2", "miller4", "miller8"))))
}

var (
	getCapabilities = &wire.Message{
		Name: "nrp.get_capabilities", Section: "5.2.1", Code: 0x0200, Level: read, Doc: "Reads what the radio can do.",
		Result: fields{
			wire.F("min_dbm", dbm), wire.F("max_dbm", dbm), wire.F("antennas", wire.U8.Int()),
			wire.F("regions", wire.Len16.List(region, 0, 32)), wire.F("standards", wire.Len16.List(wire.U8.Words(gen2, sixB, gb, gjb), 0, 32)),
		},
	}
	setPower = &wire.Message{
		Name: "nrp.set_power", Section: "5.2.2", Code: 0x0201, Level: operate, Idle: true,
		Doc:    "Sets the power of several antennas. Some readers refuse `applies_to` and `save`.",
		Args:   fields{powers, appliesTo, save.Tagged(0xFF)},
		Result: fields{status("the reader has no such antenna", "the reader does not support this power", notSaved)},
	}
	getPower = &wire.Message{
		Name: "nrp.get_power", Section: "5.2.3", Code: 0x0202, Level: read, Doc: "Reads each antenna's power for reading, or for writing.",
		Args: fields{usedFor}, Result: fields{powers},
	}
	setBand = &wire.Message{
		Name: "nrp.set_region", Section: "5.2.4", Code: 0x0203, Level: admin, Idle: true, Doc: "Sets the radio region.",
		Args: fields{wire.F("region", region), save.Tagged(0x01)}, Result: fields{status("the reader does not support this region", notSaved)},
	}
	getBand = &wire.Message{
		Name: "nrp.get_region", Section: "5.2.5", Code: 0x0204, Level: read, Doc: "Reads the radio region.", Result: fields{wire.F("region", region)},
	}
	setBaseband = &wire.Message{
		Name: "nrp.set_baseband", Section: "5.2.12", Code: 0x020B, Level: operate, Idle: true, Check: needsOne,
		Doc: "Sets the Gen2 link profile, starting Q, session and target.", Args: tagged(0x01, gen2Baseband...),
		Result: fields{status("the profile is not supported", "Q is wrong", "the session is wrong", "the target is wrong", "a parameter is wrong", notSaved)},
	}
	getBaseband = &wire.Message{Name: "nrp.get_baseband", Section: "5.2.13", Code: 0x020C, Level: read, Doc: "Reads the Gen2 settings.", Result: gen2Baseband}
	setDwell    = &wire.Message{
		Name: "nrp.set_dwell", Section: "5.2.17", Code: 0x02E0, Level: operate, Idle: true, Check: needsOne,
		Doc: "Sets the longest stay on one antenna and on one channel.", Args: dwell, Result: fields{modeResult},
	}
	transmitCarrier = &wire.Message{
		Name: "nrp.transmit_carrier", Section: "6.2.1", Code: noCode, Level: admin, Idle: true, Doc: "Transmits a bare carrier for a while.",
		Args: fields{oneAntenna, oneChannel, wire.F("duration", wire.U16.DurationRange(time.Millisecond, time.Millisecond, 20*time.Second)).Default(wire.V("1s"))},
	}
	measureWave = &wire.Message{
		Name: "nrp.measure_standing_wave", Section: "6.2.2", Code: noCode, Level: admin, Idle: true,
		Doc:  "Transmits a carrier for a moment, and measures the power that goes out and comes back, on the reader's own scale.",
		Args: fields{oneAntenna, oneChannel}, Result: waveLevels,
	}
)

var tuning = []*wire.Message{
	getCapabilities, setPower, getPower, setBand, getBand,
	{
		Name: "nrp.set_channels", Section: "5.2.6", Code: 0x0205, Level: admin, Idle: true, Doc: "Sets the channels that the reader uses.",
		Args: fields{hopping, channels.Tagged(0x01), save.Tagged(0x02), appliesTo}, Check: needs("automatic", wire.V(false), "channels"),
		Result: fields{status("a channel is outside the region", "the number of channels is wrong", "a parameter is wrong", notSaved)},
	},
	{
		Name: "nrp.get_channels", Section: "5.2.7", Code: 0x0206, Level: read, Doc: "Reads the channels that the reader uses.",
		Args: fields{usedFor}, Result: fields{hopping, channels},
	},
	{
		Name: "nrp.set_hubs", Section: "5.2.8", Code: 0x0207, Level: operate, Idle: true, Doc: "Sets which ports of each antenna's hub are used.",
		Args: fields{hubs}, Result: fields{status("the reader has no such antenna", notSaved)},
	},
	{Name: "nrp.get_hubs", Section: "5.2.9", Code: 0x0208, Level: read, Doc: "Reads which hub ports are used.", Result: fields{hubs}},
	{
		Name: "nrp.set_upload_filter", Section: "5.2.10", Code: 0x0209, Level: operate, Idle: true, Check: needsOne,
		Doc:  "Makes the reader itself drop repeats and weak reads.",
		Args: tagged(0x01, uploadFilter...), Result: fields{status("a parameter is wrong", notSaved)},
	},
	{Name: "nrp.get_upload_filter", Section: "5.2.11", Code: 0x020A, Level: read, Doc: "Reads the reader's own filter.", Result: uploadFilter},
	setBaseband, getBaseband,
	{
		Name: "nrp.set_auto_idle", Section: "5.2.14", Code: 0x020D, Level: operate, Idle: true, Doc: "Makes the radio rest now and then, to save power.",
		Args: after(enabled, tagged(0x01, restTime, readTime)), Result: fields{modeResult},
	},
	{
		Name: "nrp.get_auto_idle", Section: "5.2.15", Code: 0x020E, Level: read, Doc: "Reads the power-saving settings.",
		Result: fields{enabled, restTime, readTime.Tagged(0x01)},
	},
	{
		Name: "nrp.set_notices", Section: "5.2.16", Code: 0x020F, Level: operate, Idle: true, Check: needsOne,
		Doc:  "Switches a module's notices. Antenna and temperature faults depend on them.",
		Args: after(setting, notices), Result: after(done, notices),
	},
	{
		Name: "nrp.get_notices", Section: "5.2.16", Code: 0x020F, Level: read, Idle: true, Doc: "Reads which notices a module sends.",
		Args: fields{asking}, Result: after(done, notices),
	},
	setDwell,
	{Name: "nrp.get_dwell", Section: "5.2.18", Code: 0x02E1, Level: read, Idle: true, Doc: "Reads the longest stays.", Result: dwell},
	{
		Name: "nrp.set_gb_baseband", Section: "5.2.19", Code: 0x02E2, Level: operate, Idle: true, Check: needsOne,
		Doc: "Sets the air interface for GB/T 29768 tags.", Args: tagged(0x01, gbBaseband...), Result: fields{gbResult},
	},
	{Name: "nrp.get_gb_baseband", Section: "5.2.20", Code: 0x02E3, Level: read, Idle: true, Doc: "Reads the GB settings.", Result: gbBaseband},
	{
		Name: "nrp.set_gjb_baseband", Section: "5.2.21", Code: 0x02E4, Level: operate, Idle: true, Check: needsOne,
		Doc: "Sets the air interface for GJB tags.", Args: tagged(0x01, gjbBaseband...), Result: fields{gbResult},
	},
	{Name: "nrp.get_gjb_baseband", Section: "5.2.22", Code: 0x02E5, Level: read, Idle: true, Doc: "Reads the GJB settings.", Result: gjbBaseband},
	{
		Name: "nrp.set_interval", Section: "5.2.30", Code: 0x021C, Level: operate, Idle: true, Doc: "Makes the radio read and rest by turns.",
		Args: after(enabled, tagged(0x01, restTime, readTime)), Result: fields{modeResult},
	},
	{
		Name: "nrp.get_interval", Section: "5.2.31", Code: 0x021D, Level: read, Idle: true, Doc: "Reads the times for reading and resting.",
		Result: fields{enabled, restTime, readTime},
	},
}

var antennaTests = []*wire.Message{
	transmitCarrier, measureWave,
	{
		Name: "nrp.set_epc_encryption", Section: "6.2.3", Code: 0x0513, Level: admin, Idle: true, Doc: "Sets the password for encrypted EPC tags.",
		Args: fields{cipherKey}, Result: fields{status(notSaved)},
	},
	{
		Name: "nrp.get_epc_encryption", Section: "6.2.4", Code: 0x0514, Level: admin, Doc: "Reads the password for encrypted EPC tags.",
		Result: fields{cipherKey},
	},
	{
		Name: "nrp.tune_antenna", Section: "6.2.5", Code: 0x0518, Level: admin, Idle: true, Timeout: 15 * time.Second,
		Doc:    "Has the reader search for an antenna's best frequency, with its carrier on.",
		Args:   fields{wire.F("antenna", antennaBit).Tagged(0x01)},
		Result: fields{status("the search failed")},
	},
	{
		Name: "nrp.detect_antennas", Section: "6.2.6", Code: 0x0519, Level: operate, Idle: true, Timeout: 10 * time.Second,
		Doc:    "Finds the ports that have an antenna.",
		Args:   fields{wire.F("threshold", wire.U8.Int()).Tagged(0x01)},
		Result: fields{wire.F("ports", wire.U8.Int()), wire.F("connected", wire.U32.Mask(0))},
	},
}

// antennaBit is one antenna in a mask.
var antennaBit = oneAntenna.Type.Via(wire.U32.Mask(1),
	func(v wire.Value) wire.Value { return wire.V([]wire.Value{v}) },
	func(mask wire.Value) wire.Value { return append(mask.List(), wire.Value{})[0] })

// These are the parts of whole operations.
var (
	carrierOn = &wire.Message{
		Name: "nrp.carrier_on", Section: "6.2.1", Code: 0x0500, Args: fields{antennas, oneChannel},
		Result: fields{status("the channel is not supported", "the reader has no such antenna", "the synthesiser did not lock", "the reader could not do it")},
	}
	getStandingWave = &wire.Message{Name: "nrp.get_standing_wave", Section: "6.2.2", Code: 0x0505, Result: waveLevels}
)
