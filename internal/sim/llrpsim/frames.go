package llrpsim

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// out builds the bytes of a message or a parameter.
type out []byte

func (o out) n8(n int) out     { return append(o, byte(n)) }
func (o out) n16(n int) out    { return binary.BigEndian.AppendUint16(o, uint16(n)) }
func (o out) n32(n int64) out  { return binary.BigEndian.AppendUint32(o, uint32(n)) }
func (o out) n64(n int64) out  { return binary.BigEndian.AppendUint64(o, uint64(n)) }
func (o out) raw(b []byte) out { return append(o, b...) }
func (o out) tv(kind int) out  { return o.n8(0x80 | kind) }

func (o out) text(s string) out { return append(o.n16(len(s)), s...) }

func (o out) flag(on bool) out {
	if on {
		return o.n8(0x80)
	}
	return o.n8(0)
}

func (o out) param(kind int, body out) out { return o.n16(kind).n16(4 + len(body)).raw(body) }

func (o out) impinj(subtype int64, body out) out {
	return o.param(custom, out{}.n32(impinj).n32(subtype).raw(body))
}

func frame(kind int, id int64, body out) []byte {
	return out{}.n16(0x0400 | kind).n32(int64(10 + len(body))).n32(id).raw(body)
}

// refusal is an LLRPStatus other than success.
type refusal struct {
	code int
	text string
}

func refuse(code int, format string, args ...any) *refusal {
	return &refusal{code, fmt.Sprintf(format, args...)}
}

func status(r *refusal) out {
	if r == nil {
		r = &refusal{}
	}
	return out{}.param(287, out{}.n16(r.code).text(r.text))
}

// in reads a request. Past its end it gives zeros, and notes that in all that it was cut from.
type in struct {
	data   []byte
	broken *bool
}

func (i *in) take(n int) []byte {
	if n < 0 || n > len(i.data) {
		*i.broken, i.data = true, nil
		return make([]byte, max(n, 0))
	}
	taken := i.data[:n:n]
	i.data = i.data[n:]
	return taken
}

func (i *in) n8() int    { return int(i.take(1)[0]) }
func (i *in) n16() int   { return int(binary.BigEndian.Uint16(i.take(2))) }
func (i *in) n32() int64 { return int64(binary.BigEndian.Uint32(i.take(4))) }
func (i *in) flag() bool { return i.n8()&0x80 != 0 }

func (i *in) bits() (count int, data []byte) {
	count = i.n16()
	return count, i.take((count + 7) / 8)
}

// parameter is a TLV. A custom one of Impinj's has its subtype, negated, as its kind.
type parameter struct {
	kind int
	in
}

type parameters []parameter

// params reads all that is left.
func (i *in) params() (all parameters) {
	for len(i.data) > 0 {
		p := parameter{kind: i.n16()}
		p.in = in{i.take(i.n16() - 4), i.broken}
		if p.kind == custom && len(p.data) >= 8 && binary.BigEndian.Uint32(p.data) == impinj {
			p.n32()
			p.kind = -int(p.n32())
		}
		all = append(all, p)
	}
	return all
}

func (all parameters) find(kind int) (*in, bool) {
	if i := slices.IndexFunc(all, func(p parameter) bool { return p.kind == kind }); i >= 0 {
		found := all[i].in
		return &found, true
	}
	return nil, false
}

// need is find for a parameter without which the request is broken.
func (all parameters) need(kind int, broken *bool) *in {
	found, ok := all.find(kind)
	if !ok {
		*broken, found = true, &in{broken: broken}
	}
	return found
}
