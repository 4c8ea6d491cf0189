package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
)

// maxAntenna is above any protocol's; each checks its own limit.
const maxAntenna = 64

type reader = bridge.Reader

func isGate(r *reader) bool { return r.Protocol != nil && r.Protocol.Name == "gate" }

var readerSettings = []setting[reader]{{
	heading: "Each reader",
	name:    "PROTOCOL", unset: "required", example: "nrp",
	doc: "The device's protocol: `nrp`, `rfly`, `a0`, `gate` or `llrp`. `rfid-edge probe LINK` finds it out.",
	set: into(protocol, func(r *reader) **readers.Protocol { return &r.Protocol }),
}, {
	name: "LINK", unset: "required", example: "tcp://192.168.1.168",
	doc: "How the device is reached: `tcp://host[:port]`, `serial:///dev/ttyUSB0[?baud=&parity=&rts=]`, or `listen://[host]:port` " +
		"for one that dials in. LLRP has `tls://host[:port]`, and no serial link. NRP also sends reports to `udp://[host]:port` and `http://[host]:port/path`.",
	set: setLink,
}, {
	name: "ADDRESS", unset: "the protocol's", example: "1",
	doc: "The device's address on a bus, in decimal or as `0x1F`. Readers with one link and different addresses share the line.",
	set: into(address, func(r *reader) *event.Optional[int] { return &r.Address }),
}, {
	name: "SERIAL", unset: "any", example: "A1B2C3D4",
	doc: "NRP, RFly and LLRP: the device's serial number. No other device is taken on this link, and it tells apart several that send to one port.",
	set: into(verbatim, func(r *reader) *string { return &r.Serial }),
}, {
	name: "ALLOW", unset: "any", example: "192.168.1.168,10.0.0.0/24",
	doc: "The source addresses or CIDR ranges that a listening link takes.",
	set: into(listOf(source), func(r *reader) *[]netip.Prefix { return &r.Allow }),
}, {
	name: "CA", unset: "the system's authorities", example: "/etc/rfid-edge/dock.pem", literal: true,
	doc: "For a `tls://` link: a PEM file with the device's own certificate, or the authorities to trust.",
	set: into(path, func(r *reader) *string { return &r.TLS.CA }),
}, {
	name: "CERT", unset: "none", example: "/etc/rfid-edge/gateway.pem", literal: true,
	doc: "For a `tls://` link: a PEM file with the certificate to show a device that asks for one.",
	set: into(path, func(r *reader) *string { return &r.TLS.Cert }),
}, {
	name: "KEY", unset: "none", example: "/etc/rfid-edge/gateway.key", literal: true,
	doc: "The PEM file of that certificate's key.",
	set: into(path, func(r *reader) *string { return &r.TLS.Key }),
}, {
	name: "TIMEOUT", unset: "follows the link", example: "10s",
	doc: "The wait for a device's answer, from 50ms to 1m. If unset it follows the round trip that is measured on the link.",
	set: into(duration(50*time.Millisecond, time.Minute), func(r *reader) *time.Duration { return &r.Timeout }),
}, {
	name: "DIALECT", initial: "auto", applies: func(r *reader) bool { return r.Protocol != nil && len(r.Protocol.Dialects) > 0 },
	doc: "A0 only: `auto`, `r2000`, `ucchip` or `draft`.",
	set: into(dialect, func(r *reader) *string { return &r.Dialect }),
}, {
	name: "ANTENNAS", initial: "1", applies: func(r *reader) bool { return !isGate(r) },
	doc: "The antennas to read on, counted from 1: `1,2,4` or `1-4`.",
	set: into(antennas, func(r *reader) *[]int { return &r.Antennas }),
}, {
	name: "POWER", unset: "as the device has it", example: "25",
	doc: "Transmit power in dBm, on every antenna.",
	set: into(optional(power), func(r *reader) *event.Optional[float64] { return &r.Power }),
}, {
	name: "REGION", unset: "as the device has it", example: "etsi",
	doc: "The radio region, such as `etsi` for Europe or `fcc` for North America. The names differ by protocol; a wrong one is answered with the list.",
	set: into(region, func(r *reader) *string { return &r.Region }),
}, {
	name: "SESSION", unset: "as the device has it", example: "s1",
	doc: "The Gen2 session: `s0`, `s1`, `s2` or `s3`. In the later ones a tag that was read stays quiet for longer, which suits a field of many tags.",
	set: into(lowerCase, func(r *reader) *string { return &r.Session }),
}, {
	name: "TARGET", unset: "as the device has it", example: "a",
	doc: "The Gen2 target: read the tags whose flag is `a` or `b`, or `both` by turns. Not on a gate, `both` not on A0, and over LLRP only on Impinj readers.",
	set: into(lowerCase, func(r *reader) *string { return &r.Target }),
}, {
	name: "MODE", unset: "as the device has it", example: "inventory",
	doc: "Gate only: `inventory`, or `eas` for anti-theft.",
	set: into(lowerCase, func(r *reader) *string { return &r.Mode }),
}, {
	name: "CARRY_WINDOW", initial: "2s", applies: isGate,
	doc: "Gate only: tags read within this time of a passage make a `carried` event. `off` makes none.",
	set: into(orOff(duration(0, time.Minute)), func(r *reader) *time.Duration { return &r.CarryWindow }),
}, {
	name: "AREA", unset: "the reader's name", example: "hall", literal: true,
	doc: "Gate: the room that it is a door to. Gates with one area count into one occupancy.",
	set: into(areaName, func(r *reader) *string { return &r.Area }),
}, {
	name: "REVERSED", initial: "off", applies: isGate,
	doc: "Gate: it was mounted the other way round, so swap `in` and `out`.",
	set: into(onOff, func(r *reader) *bool { return &r.Reversed }),
}, {
	name: "READ_TID", initial: "off", applies: func(r *reader) bool { return !isGate(r) },
	doc: "Also read each tag's TID, which slows the inventory.",
	set: into(onOff, func(r *reader) *bool { return &r.ReadTID }),
}, {
	name: "STANDARDS", unset: "Gen2", example: "gen2,6b",
	doc: "NRP only: the air protocols to read, comma separated: `gen2`, `6b`, `gb`, `gjb`, `gb25340` or `6d`.",
	set: into(listOf(lowerCase), func(r *reader) *[]string { return &r.Standards }),
}, {
	name: "SENSOR", unset: "none", example: "ltu31",
	doc: "NRP only: the sensor chip whose value to read with each tag: `ltu27`, `ltu31`, `quanray`, `magnus_s3` or `em`.",
	set: into(orOff(lowerCase), func(r *reader) *string { return &r.Sensor }),
}, {
	name: "TRIGGER", unset: "always reading", example: "1",
	doc: "NRP only: read only while this input, counted from 1, is high.",
	set: into(orOff(whole(0, 255)), func(r *reader) *int { return &r.Trigger }),
}, {
	name: "MIN_RSSI", unset: "no limit", example: "-70",
	doc: "Drop reads weaker than this many dBm. A read with no dBm value passes.",
	set: into(orOff(optional(dBm(-130, 0))), func(r *reader) *event.Optional[float64] { return &r.MinRSSI }),
}, {
	name: "MIN_RSSI_RAW", unset: "no limit", example: "60",
	doc: "The same for a reader that gives the signal only on a scale of its own. `rfid-edge watch` shows the values.",
	set: into(orOff(optional(whole(0, 65535))), func(r *reader) *event.Optional[int] { return &r.MinRSSIRaw }),
}, {
	name: "EPC_PREFIXES", unset: "every tag", example: "30,E280",
	doc: "Keep only tags whose EPC starts with one of these runs of hex digits. A read with no EPC passes.",
	set: into(orOff(listOf(hexDigits)), func(r *reader) *[]string { return &r.EPCPrefixes }),
}, {
	name: "EPC_FORMAT", initial: "auto",
	doc: "How to read an EPC. `auto`: printable ASCII gives `epc_text`, and anything else the GS1 fields. `gs1` and `text` give only the one, `hex` neither.",
	set: into(epcFormat, func(r *reader) *string { return &r.EPCFormat }),
}, {
	name: "ZONES", unset: "the reader's name", example: "1=outside,2=inside", literal: true,
	doc: "Where each antenna looks, as in `1=outside,2-4=inside`. A name alone covers the other antennas.",
	set: setZones,
}, {
	name: "TRACE", initial: "off",
	doc: "Log every frame in hex, without passwords and keys.",
	set: into(onOff, func(r *reader) *bool { return &r.Trace }),
}}

// ReaderPrefix returns what a reader's variables start with, such as RFID_READER_DOCK_1.
func ReaderPrefix(name string) string {
	return variablePrefix("READER", name)
}

// ReaderName returns a name in normal form, or says why no reader can have it.
func ReaderName(text string) (string, error) { return readerNames.parse(text) }

func (l *loader) loadReaders(names []string) []bridge.Reader {
	var all []bridge.Reader
	var configs []readers.Config
	for _, name := range names {
		r, start := reader{Config: readers.Config{Name: name}}, ReaderPrefix(name)
		process(l, start, readerSettings, &r)
		if !l.has(start + "_PROTOCOL") {
			l.fail(start+"_PROTOCOL", "is missing; set it to one of %s", strings.Join(protocols.Names(), ", "))
		}
		if !l.has(start + "_LINK") {
			l.fail(start+"_LINK", "is missing; set it to the device's address or port, such as tcp://192.168.1.168 or /dev/ttyUSB0")
		}
		if r.Protocol == nil {
			continue
		}
		if r.Link.Scheme == "" {
			// A stand-in that no other reader shares, so that the rest is checked as well.
			r.Link = readers.Link{Scheme: readers.Listen, Address: name}
		}
		l.checkBridging(&r, start)
		all, configs = append(all, r), append(configs, r.Config)
	}
	for _, bad := range readers.Validate(configs) {
		if name := ReaderPrefix(bad.Reader) + "_" + bad.Setting; !l.failed(name) {
			l.fail(name, "%s", bad.Problem)
		}
	}
	return all
}

// checkBridging checks the settings that the drivers do not see.
func (l *loader) checkBridging(r *reader, start string) {
	if isGate(r) {
		for name, set := range map[string]bool{"_MIN_RSSI": r.MinRSSI.Set, "_MIN_RSSI_RAW": r.MinRSSIRaw.Set} {
			if set {
				l.warn(start+name, "has no effect, as a gate reports no signal; remove it")
			}
		}
		if len(r.Zones) > 0 {
			l.warn(start+"_ZONES", "names antennas, which a gate does not report; give one zone's name alone, as in entrance")
		}
		return
	}
	for _, s := range []struct {
		name string
		set  bool
	}{{"_CARRY_WINDOW", r.CarryWindow != 0}, {"_AREA", r.Area != ""}, {"_REVERSED", r.Reversed}} {
		if s.set {
			l.fail(start+s.name, "does not apply to protocol %s, which counts no people; remove it", r.Protocol.Name)
		}
	}
	for antenna := 1; antenna <= maxAntenna && !r.Link.Pushed(); antenna++ {
		if r.Zones[antenna] != "" && !slices.Contains(r.ActiveAntennas(), antenna) {
			l.warn(start+"_ZONES", "names antenna %d, which is not read; add it to %s_ANTENNAS", antenna, start)
		}
	}
}

func protocol(text string) (*readers.Protocol, string, error) {
	p, err := protocols.Find(text)
	if err != nil {
		return nil, "", err
	}
	return p, p.Name, nil
}

func setLink(r *reader, text string) (string, error) {
	if strings.Contains(text, "@") && !strings.HasPrefix(strings.TrimPrefix(text, "serial://"), "/") {
		return "", errors.New("a link takes no user name or password")
	}
	p := r.Protocol
	if p == nil {
		p = protocols.All()[0] // for the form alone
	}
	link, err := readers.ParseLink(text, p)
	if err == nil {
		r.Link = link
	}
	return link.String(), err
}

var address = optional(whole(0, 65535))

// Address reads a bus address for a flag, as the setting does.
func Address(text string) (event.Optional[int], error) {
	value, _, err := address(text)
	return value, err
}

// power leaves the exact limits to the protocol.
func power(text string) (float64, string, error) {
	if n, _, err := dBm(500, 4000)(text); err == nil {
		return refuse[float64](text, "is too high for dBm. If it is in hundredths, as some makers' tools show it, write %g; 1000 mW is 30 dBm", n/100)
	}
	return dBm(0, 40)(text)
}

// region knows the one name that people use for a band and no device does. No other is guessed.
func region(text string) (string, string, error) {
	if strings.EqualFold(text, "eu") || strings.EqualFold(text, "europe") {
		return verbatim("etsi")
	}
	return lowerCase(text)
}

func dialect(text string) (string, string, error) {
	if strings.EqualFold(text, "auto") {
		return "", "auto", nil
	}
	return lowerCase(text)
}

func epcFormat(text string) (string, string, error) {
	format, normal, err := oneOf("auto", "gs1", "text", "hex")(text)
	return strings.TrimPrefix(format, "auto"), normal, err
}

func source(text string) (netip.Prefix, string, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.Unmap().WithZone("")
		return netip.PrefixFrom(addr, addr.BitLen()), addr.String(), nil
	}
	p, err := netip.ParsePrefix(text)
	if err != nil {
		return refuse[netip.Prefix](text, "is not an IP address or a range such as 192.168.1.0/24")
	}
	return p.Masked(), p.Masked().String(), nil
}

var antennaRange = regexp.MustCompile(`^(\d{1,3})(?:\s*[-–]\s*(\d{1,3}))?$`)

func antennas(text string) ([]int, string, error) {
	var list []int
	for _, item := range items(text) {
		match := antennaRange.FindStringSubmatch(item)
		if match == nil {
			return refuse[[]int](text, "is not a list of antennas such as 1,2,4 or 1-4")
		}
		first, _ := strconv.Atoi(match[1])
		last, err := strconv.Atoi(match[2])
		if err != nil {
			last = first
		}
		if first < 1 || last < first || last > maxAntenna {
			return refuse[[]int](item, "is out of range: antennas count from 1, and a range goes upward, to %d at most", maxAntenna)
		}
		for n := first; n <= last; n++ {
			list = append(list, n)
		}
	}
	if len(list) == 0 {
		return refuse[[]int](text, "lists no antenna")
	}
	slices.Sort(list)
	list = slices.Compact(list)
	return list, strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ","), nil
}

var hexRun = regexp.MustCompile(`^[0-9A-F]+$`)

// hexDigits takes no spaces: "30 E2" may be one prefix or two, and a wrong guess drops every read.
func hexDigits(text string) (string, string, error) {
	digits := strings.TrimPrefix(strings.ToUpper(text), "0X")
	if !hexRun.MatchString(digits) || len(digits) > 124 {
		return refuse[string](text, "is not a run of hex digits; write each prefix without spaces, with commas between them")
	}
	return verbatim(digits)
}

func setZones(r *reader, text string) (string, error) {
	var normal []string
	for _, item := range items(text) {
		which, zone, byAntenna := strings.Cut(item, "=")
		if !byAntenna {
			zone = item
		}
		zone = strings.TrimSpace(zone)
		if zone == "" || utf8.RuneCountInString(zone) > 64 || strings.ContainsAny(zone, "=:") || strings.ContainsFunc(zone, unicode.IsControl) {
			return "", fmt.Errorf("%s is not ANTENNA=ZONE or a zone's name: up to 64 characters, without = or a colon", spelling.Quote(item))
		}
		if !byAntenna {
			// "1,2=dock" would otherwise make a zone named 1.
			if r.Zone != "" || antennaRange.MatchString(zone) && strings.Contains(text, "=") {
				return "", fmt.Errorf("%s has no antenna of its own; write the zones as 1=outside,2-4=inside", spelling.Quote(item))
			}
			r.Zone, normal = zone, append(normal, zone)
			continue
		}
		list, _, err := antennas(which)
		if err != nil {
			return "", err
		}
		if r.Zones == nil {
			r.Zones = map[int]string{}
		}
		for _, antenna := range list {
			if r.Zones[antenna] != "" {
				return "", fmt.Errorf("antenna %d is given two zones", antenna)
			}
			r.Zones[antenna], normal = zone, append(normal, fmt.Sprintf("%d=%s", antenna, zone))
		}
	}
	return strings.Join(normal, ","), nil
}

func areaName(text string) (string, string, error) {
	if utf8.RuneCountInString(text) > 64 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return refuse[string](text, "must be at most 64 printable characters")
	}
	return verbatim(text)
}
