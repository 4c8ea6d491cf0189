package nrpsim

import (
	"encoding/binary"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

var be = binary.BigEndian

const (
	uploadFlag  = 0x1000
	addressFlag = 0x2000
	maxData     = 1024
)

var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
		table[i] = crc
	}
	return table
}()

func checksum(data []byte) (crc uint16) {
	for _, b := range data {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return crc
}

// appendFrame takes a code that may have the upload flag.
func appendFrame(dst []byte, code Code, address event.Optional[int], data []byte) []byte {
	start := len(dst)
	dst = append(dst, 0x5A, 0, 1)
	if address.Set {
		dst = append(be.AppendUint16(dst, uint16(code|addressFlag)), byte(address.Value))
	} else {
		dst = be.AppendUint16(dst, uint16(code))
	}
	dst = appendCounted(dst, data)
	return be.AppendUint16(dst, checksum(dst[start+1:]))
}

func appendCounted(dst, data []byte) []byte {
	return append(be.AppendUint16(dst, uint16(len(data))), data...)
}

func appendStamp(dst []byte, t time.Time) []byte {
	return be.AppendUint32(be.AppendUint32(dst, uint32(t.Unix())), uint32(t.Nanosecond()/1000))
}

func (d *Device) upload(code Code, data ...byte) {
	d.out = appendFrame(d.out, code|uploadFlag, d.uploadAddress(), data)
}

func (d *Device) uploadAddress() event.Optional[int] {
	if d.replyTo.Set {
		return d.replyTo
	}
	return d.address
}

// request is a host's frame.
type request struct {
	control uint16
	address event.Optional[int]
	params
}

func (r *request) code() Code { return Code(r.control & 0x0FFF) }

// nextRequest returns the first sound frame in data, if any, and what follows it.
func nextRequest(data []byte) (*request, []byte) {
	for ; len(data) >= 9; data = data[1:] {
		if data[0] != 0x5A || data[1] != 0 || data[2] != 1 {
			continue
		}
		control, head := be.Uint16(data[3:]), 7
		var address event.Optional[int]
		if control&addressFlag != 0 {
			address, head = event.Some(int(data[5])), 8
		}
		end := head + int(be.Uint16(data[head-2:]))
		if end-head > maxData {
			continue
		}
		if len(data) < end+2 {
			break
		}
		if checksum(data[1:end]) == be.Uint16(data[end:]) {
			return &request{control, address, params{rest: append([]byte{}, data[head:end]...)}}, data[end+2:]
		}
	}
	return nil, data
}

// counted stands for the size of a parameter that follows its length.
const counted = 0

// params takes a message's parameters in turn. Past the end it gives zeros and sets short.
type params struct {
	rest  []byte
	short bool
}

func (p *params) take(size int) []byte {
	if size == counted {
		size = p.number(2)
	}
	if size > len(p.rest) {
		p.rest, p.short = nil, true
		return make([]byte, size)
	}
	taken := p.rest[:size:size]
	p.rest = p.rest[size:]
	return taken
}

func (p *params) number(size int) int { return number(p.take(size)) }

// tagged takes all that is left, given the size of each parameter id.
func (p *params) tagged(sizes map[byte]int) map[byte][]byte {
	found := map[byte][]byte{}
	for len(p.rest) > 0 {
		id := p.take(1)[0]
		size, known := sizes[id]
		if !known {
			p.short = true
			break
		}
		found[id] = p.take(size)
	}
	return found
}

func number(b []byte) (n int) {
	for _, each := range b {
		n = n<<8 | int(each)
	}
	return n
}
