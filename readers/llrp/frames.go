package llrp

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	headerSize = 10
	tlvHeader  = 4
	version1   = 1 << 10
	typeBits   = 0x03FF

	// maxReport leaves room for all the reads that a reader has held to come as one message.
	maxReport  = 8 << 20
	maxMessage = 256 << 10
)

var be = binary.BigEndian

// message is a whole message, with its header.
type message []byte

func (m message) kind() int    { return int(be.Uint16(m) & typeBits) }
func (m message) version() int { return int(m[0] >> 2) }
func (m message) id() uint32   { return be.Uint32(m[6:]) }
func (m message) body() []byte { return m[headerSize:] }

func longest(kind int) uint32 {
	if kind == msgReport {
		return maxReport
	}
	return maxMessage
}

// split also takes version 2, in which a reader may word its refusal of ours.
func split(data []byte) int {
	if len(data) < headerSize {
		return readers.NeedMore
	}
	m, size := message(data), be.Uint32(data[2:])
	switch {
	case m.version() < 1 || m.version() > 2 || size < headerSize || size > longest(m.kind()):
		return readers.NoFrame
	case int(size) > len(data):
		return readers.NeedMore
	}
	return int(size)
}

// public hides AccessSpecs, which hold passwords, and any memory that was read but a TID.
func public(frame []byte) int {
	if len(frame) < headerSize {
		return len(frame)
	}
	switch m := message(frame); m.kind() {
	case msgAddAccessSpec:
		return headerSize
	case responseTo(msgGetAccessSpecs):
		if _, _, rest, ok := cut(m.body()); !ok || len(rest) > 0 {
			return headerSize
		}
	case msgReport:
		var t tag
		for rest := m.body(); len(rest) > 0; {
			kind, body, after, ok := cut(rest)
			if !ok || kind == parTagReport && (!t.decode(body) || t.private) {
				return len(frame) - len(rest)
			}
			rest = after
		}
	}
	return len(frame)
}

// tvSizes has the size of each TV parameter's value, which only its type tells.
var tvSizes = [128]uint8{
	tvAntenna: 2, tvFirstSeenUTC: 8, tvFirstSeenUptime: 8, tvLastSeenUTC: 8, tvLastSeenUptime: 8, tvRSSI: 1, tvChannel: 2, tvCount: 2,
	9: 4, 10: 2, 11: 2, tvPC: 2, tvEPC96: 12, 14: 2, 15: 2, 16: 4, 17: 2, 18: 4, 19: 2, 20: 2,
}

// cut takes the first parameter off data, and fails if that runs past the end.
// A TV parameter of an unknown type has no known end, so it takes all the rest.
func cut(data []byte) (kind int, body, rest []byte, ok bool) {
	start, end := tlvHeader, 0
	switch {
	case len(data) > 0 && data[0]&0x80 != 0:
		kind, start, end = int(data[0]&0x7F), 1, len(data)
		if size := tvSizes[kind]; size > 0 {
			end = 1 + int(size)
		}
	case len(data) >= tlvHeader:
		kind, end = int(be.Uint16(data)&typeBits), int(be.Uint16(data[2:]))
		if kind < len(tvSizes) {
			kind = parUnknown // or it would pass for a TV parameter of another size
		}
	}
	if end < start || end > len(data) {
		return kind, nil, nil, false
	}
	return kind, data[start:end:end], data[end:], true
}

// parameters yields the type and body of each parameter, as far as they make sense.
func parameters(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for {
			kind, body, rest, ok := cut(data)
			if !ok || !yield(kind, body) {
				return
			}
			data = rest
		}
	}
}

// each yields the bodies of the parameters of one type that have at least so many bytes.
func each(data []byte, kind, size int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for k, body := range parameters(data) {
			if k == kind && len(body) >= size && !yield(body) {
				return
			}
		}
	}
}

// find returns the first of [each], or nil.
func find(data []byte, kind, size int) []byte {
	for body := range each(data, kind, size) {
		return body
	}
	return nil
}

// asImpinj returns a custom parameter's subtype and data, or 0 if it is another
// vendor's. Readers that call themselves Impinj's use its subtypes for other things.
func asImpinj(custom []byte) (subtype uint32, data []byte) {
	if len(custom) < 8 || be.Uint32(custom) != vendorImpinj {
		return 0, nil
	}
	return be.Uint32(custom[4:]), custom[8:]
}

func findImpinj(data []byte, subtype uint32, size int) []byte {
	for custom := range each(data, parCustom, 0) {
		if s, body := asImpinj(custom); s == subtype && len(body) >= size {
			return body
		}
	}
	return nil
}

// counted takes off data a 16-bit count, and so many items of a size in bits. They are nil if they run past the end.
func counted(data []byte, itemBits int) (items, rest []byte) {
	if len(data) < 2 {
		return nil, nil
	}
	end := 2 + (int(be.Uint16(data))*itemBits+7)/8
	if end > len(data) {
		return nil, nil
	}
	return data[2:end:end], data[end:]
}

func word(data []byte) int { return int(be.Uint16(data)) }

func isSet(flag byte) bool { return flag&0x80 != 0 }

func u8(n int) []byte     { return []byte{byte(n)} }
func u16(n int) []byte    { return be.AppendUint16(nil, uint16(n)) }
func u32(n uint32) []byte { return be.AppendUint32(nil, n) }
func top2(n int) []byte   { return u8(n << 6) }

func flag(on bool) []byte {
	if on {
		return u8(0x80)
	}
	return u8(0)
}

func tlv(kind int, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(u16(kind), u16(tlvHeader+len(body)), body)
}

func impinj(subtype uint32, parts ...[]byte) []byte {
	return tlv(parCustom, u32(vendorImpinj), u32(subtype), slices.Concat(parts...))
}

func build(kind int, id uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(u16(version1|kind), u32(uint32(headerSize+len(body))), u32(id), body)
}
