package nrpsim

import (
	"slices"
	"time"
)

const (
	reboot    Code = 0x010F
	heartbeat Code = 0x0112
	getCache  Code = 0x011B
	tagAck    Code = 0x011D
)

// The error types of an error frame (3.3).
const (
	wrongID    = 4
	wrongState = 6
	incomplete = 8
)

// anyState lists what a busy reader answers. Standing waves are measured with the carrier on.
var anyState = []Code{
	0x0100, 0x0101, 0x0103, 0x0105, 0x0106, 0x0108, 0x0109, 0x010A, 0x010C, 0x010E, reboot, 0x0111, heartbeat, 0x0116,
	0x0200, 0x0202, 0x0204, 0x0206, 0x0208, 0x020A, 0x020C, 0x020E, 0x02F0, 0x02FF, 0x0505, 0x0514,
}

func isRead(code Code) bool {
	return slices.Contains([]Code{0x0210, 0x0240, 0x0250, 0x0260, 0x0270, 0x0271, 0x0275, 0x02A0}, code)
}

func (d *Device) handle(r *request) {
	code, size := r.code(), len(r.rest)
	d.replyTo = r.address
	if r.control&uploadFlag != 0 {
		if code == heartbeat {
			d.counts.Heartbeats++
		}
		return
	}
	if code != tagAck && len(d.heard) < 10_000 {
		d.heard = append(d.heard, code)
	}
	var state byte
	if d.read != nil || d.carrier {
		state = 1
	}
	refuse := func(why byte) {
		d.answer(code, uploadFlag, be.AppendUint16(be.AppendUint16([]byte{why, state}, r.control), uint16(size)))
	}
	switch {
	case slices.Contains(d.quirks.Ignore, code):
	case slices.Contains(d.quirks.Refuse, code):
		refuse(wrongID)
	case slices.Contains(d.quirks.Pretend, code):
		d.answer(code, code, []byte{0})
	case code == tagAck:
		d.ack(be.Uint32(r.take(4)))
	case code == reboot:
		d.restart()
	case state == 1 && !slices.Contains(anyState, code) && (!d.quirks.Lenient || code != 0x0118):
		refuse(wrongState)
	default:
		switch reply := d.run(code, &r.params); {
		case r.short:
			refuse(incomplete)
		case reply == nil:
			refuse(wrongID)
		default:
			d.answer(code, code, reply)
		}
	}
}

func (d *Device) answer(asked, code Code, data []byte) {
	if delay := d.quirks.Delay[asked]; delay > 0 || len(d.late) > 0 {
		d.late = append(d.late, lateReply{time.Now().Add(delay), appendFrame(nil, code, d.replyTo, data)})
		return
	}
	d.out = appendFrame(d.out, code, d.replyTo, data)
}

// run returns a command's reply, or nil if there is no such command.
func (d *Device) run(code Code, p *params) []byte {
	if isRead(code) {
		return []byte{d.startRead(code, p)}
	}
	switch code >> 8 {
	case 1:
		return d.manage(code, p)
	case 2:
		return d.operate(code, p)
	}
	return d.test(code, p)
}

// manage runs the commands of chapter 4.
func (d *Device) manage(code Code, p *params) []byte {
	switch code {
	case 0x0100:
		uptime := uint32(time.Since(d.booted).Seconds())
		if d.quirks.NoUptime {
			uptime = 0
		}
		info := be.AppendUint32(appendCounted(nil, []byte(d.options.Serial)), uptime)
		info = append(appendCounted(info, []byte("Jan  5 2026\x00")), 0x01, 0, 1, 2, 0)
		return appendCounted(append(info, 0x02), []byte("simulator"))
	case 0x0101:
		return []byte{1, 1, 0, 0}
	case 0x0106:
		return []byte{0x02, 0, 0, 0, 0, 1}
	case 0x0109:
		return []byte{d.setOutputs(p)}
	case 0x010A:
		return numbered(d.pins.inputs[:d.options.Ports], 1)
	case 0x010B, 0x010C:
		return d.runTrigger(code, p)
	case 0x0110:
		d.offset = time.Until(time.Unix(int64(be.Uint32(p.take(4))), 1000*int64(p.number(4))))
	case 0x0111:
		return appendStamp(nil, time.Now().Add(d.offset))
	case heartbeat:
		return p.take(4)
	case 0x0114:
		if be.Uint32(p.take(4)) != 0x5AA5A55A {
			return []byte{1}
		}
		d.resetSettings()
	case getCache:
		return []byte{d.startReplay()}
	case 0x011C:
		d.clearCache()
	case 0x011F:
		if p.take(2); d.settings[0x011E][0][0] == 0 {
			return []byte{1} // the reader has the buzzer
		}
	case 0x0120:
		return packetOf(d.files.whitelist, p.take(4))
	case 0x0121:
		return d.importWhitelist(p.take(4), p.take(counted))
	case 0x0122:
		d.files.whitelist = nil
	case 0x0131:
		d.files.scanned = true
	case 0x0132:
		if !d.files.scanned {
			return packetOf(nil, p.take(4))
		}
		return packetOf([]byte(networks), p.take(4))
	default:
		return d.runSetting(code, p)
	}
	return []byte{0}
}

const networks = `{"capabilities":"[WPA2-PSK-CCMP][ESS]","frequency":2437,"level":-52,"networkId":-1,"status":-1,"bssid":"02:00:00:00:01:01","ssid":"warehouse"}` +
	`{"capabilities":"[ESS]","frequency":2462,"level":-80,"networkId":-1,"status":-1,"bssid":"02:00:00:00:01:02","ssid":"guests"}`

const (
	packetSize = 256
	lastPacket = 0xFFFFFFFF
)

func packetOf(file, index []byte) []byte {
	start := uint64(be.Uint32(index)) * packetSize
	if start >= uint64(len(file)) {
		return appendCounted(be.AppendUint32(nil, lastPacket), nil)
	}
	rest := file[start:]
	return appendCounted(index, rest[:min(len(rest), packetSize)])
}

func (d *Device) importWhitelist(index, data []byte) []byte {
	if be.Uint32(index) == 0 {
		d.files.incoming = nil
	}
	if len(d.files.incoming) > 1<<20 {
		return append(index, 1)
	}
	d.files.incoming = append(d.files.incoming, data...)
	if be.Uint32(index) == lastPacket {
		d.files.whitelist, d.files.incoming = d.files.incoming, nil
		d.counts.Flash++
	}
	return append(index, 0)
}

// operate runs the commands of chapter 5, other than reads.
func (d *Device) operate(code Code, p *params) []byte {
	switch code {
	case 0x0200:
		bands := appendCounted([]byte{0, maxPower, byte(d.options.Antennas)}, []byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10})
		return appendCounted(bands, []byte{0, 1, 2, 3})
	case 0x0201:
		return []byte{d.setPower(p)}
	case 0x0202:
		return numbered(d.radio.power[number(p.tagged(map[byte]int{1: 1})[1])&1], 1)
	case 0x0207:
		return []byte{d.setHubs(p)}
	case 0x0208:
		return numbered(d.radio.hubs, 2)
	case 0x0211, 0x0212, 0x0213, 0x0251, 0x0252, 0x0253, 0x0261, 0x0262, 0x0263:
		return d.access(code, p)
	case 0x0214, 0x021A:
		return d.accessWord(code, p)
	case 0x0241, 0x0242, 0x0243:
		return d.access6B(code, p)
	case 0x02F0:
	case 0x02FF:
		d.carrier = false
		d.endReplay()
		d.endRead(endStopped)
	default:
		return d.runSetting(code, p)
	}
	return []byte{0}
}

// test runs the commands of chapter 6.
func (d *Device) test(code Code, p *params) []byte {
	switch code {
	case 0x0500:
		antennas := d.antennasIn(p.take(4))
		if p.take(1); len(antennas) != 1 || p.short {
			return []byte{2}
		}
		d.carrier = true
	case 0x0505:
		if d.carrier {
			return []byte{180, 20}
		}
		return []byte{0, 0}
	case 0x0518:
	case 0x0519:
		return be.AppendUint32([]byte{byte(d.options.Antennas)}, uint32(uint64(1)<<d.options.Antennas-1))
	default:
		return d.runSetting(code, p)
	}
	return []byte{0}
}
