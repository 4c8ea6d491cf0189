package wire

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Width is a whole number on the wire. Its methods give the number a meaning.
type Width struct {
	bits           int
	signed, little bool
}

// The usual widths, big-endian unless named LE.
var (
	U8   = Bits(8)
	U16  = Bits(16)
	U24  = Bits(24)
	U32  = Bits(32)
	S8   = Width{bits: 8, signed: true}
	S16  = Width{bits: 16, signed: true}
	S32  = Width{bits: 32, signed: true}
	LE24 = Width{bits: 24, little: true}
	LE32 = Width{bits: 32, little: true}
)

// Bits is an unsigned width of n bits, at most 53.
func Bits(n int) Width { return Width{bits: n} }

func (x Width) limits() (lowest, highest int64) {
	if x.signed {
		return -1 << (x.bits - 1), 1<<(x.bits-1) - 1
	}
	return 0, 1<<x.bits - 1
}

// Write appends n.
func (x Width) Write(w *Writer, n int64) error {
	if lowest, highest := x.limits(); n < lowest || n > highest {
		return fmt.Errorf("does not fit the %d bits that the device has for it", x.bits)
	}
	raw := uint64(n)
	if x.little {
		raw = bits.ReverseBytes64(raw) >> (64 - x.bits)
	}
	w.Bits(raw, x.bits)
	return nil
}

// Read takes one number.
func (x Width) Read(r *Reader) (int64, error) {
	raw, err := r.Bits(x.bits)
	if x.little {
		raw = bits.ReverseBytes64(raw) >> (64 - x.bits)
	}
	if x.signed {
		return int64(raw) << (64 - x.bits) >> (64 - x.bits), err
	}
	return int64(raw), err
}

// carrying completes t with this width's bytes.
func (x Width) carrying(t Type, toRaw func(Value) int64, fromRaw func(int64) Value) Type {
	t.Encode = func(w *Writer, v Value) error { return x.Write(w, toRaw(v)) }
	t.Decode = func(r *Reader) (Value, error) {
		n, err := x.Read(r)
		return fromRaw(n), err
	}
	return t
}

// Int is any number that fits.
func (x Width) Int() Type { return x.Range(x.limits()) }

// Range is a whole number from lowest to highest.
func (x Width) Range(lowest, highest int64) Type {
	return x.Linear(1, 0, float64(lowest), float64(highest))
}

// FromOne is a port that people count from 1 to highest, and the wire from 0.
func (x Width) FromOne(highest int) Type { return x.Linear(1, 1, 1, float64(highest)) }

// Linear is the number origin + step × raw, from lowest to highest.
func (x Width) Linear(step, origin, lowest, highest float64) Type {
	t := Type{Kind: KindInt, Hint: fmt.Sprintf("%v to %v", V(lowest), V(highest))}
	noun := "a whole number"
	if step != math.Trunc(step) || origin != math.Trunc(origin) {
		t.Kind, noun = KindNumber, "a number"
	}
	if step != 1 {
		t.Hint += fmt.Sprintf(" in steps of %v", V(step))
	}
	t.Parse = func(v Value) (Value, error) {
		raw := (v.number - origin) / step
		if v.shape != number || v.number < lowest || v.number > highest || math.Abs(raw-math.Round(raw)) > 1e-6 {
			return v, fmt.Errorf("must be %s from %s", noun, t.Hint)
		}
		return v, nil
	}
	return x.carrying(t,
		func(v Value) int64 { return int64(math.Round((v.number - origin) / step)) },
		func(raw int64) Value {
			n := origin + step*float64(raw)
			if t.Kind == KindNumber {
				n = math.Round(n*1e6) / 1e6 // 0.01 × 2510 is not quite 25.1
			}
			return V(n)
		})
}

// Bool is 0 or 1.
func (x Width) Bool() Type {
	t := Type{Kind: KindBool, Parse: func(v Value) (Value, error) {
		if v.shape != boolean {
			return v, errors.New("must be true or false")
		}
		return v, nil
	}}
	return x.carrying(t, Value.Int64, func(raw int64) Value { return V(raw != 0) })
}

// Words names the numbers from 0 up. An empty word skips a number.
func (x Width) Words(words ...string) Type {
	names := map[int]string{}
	for i, word := range words {
		if word != "" {
			names[i] = word
		}
	}
	return x.Enum(names)
}

// Enum names numbers. One with no name decodes as "unknown_N".
func (x Width) Enum(names map[int]string) Type {
	codes := slices.Sorted(maps.Keys(names))
	words := make([]string, len(codes))
	for i, code := range codes {
		words[i] = names[code]
	}
	t := Type{Kind: KindWord, Hint: strings.Join(words, ", ")}
	t.Parse = func(v Value) (Value, error) {
		if word := strings.ToLower(v.text); slices.Contains(words, word) {
			return V(word), nil
		}
		if v.shape != text {
			return v, fmt.Errorf("must be a string, one of %s", t.Hint)
		}
		return v, fmt.Errorf("must be one of %s%s", t.Hint, spelling.Hint(v.text, words))
	}
	return x.carrying(t,
		func(v Value) int64 { return int64(codes[slices.Index(words, v.text)]) },
		func(raw int64) Value {
			if word, ok := names[int(raw)]; ok {
				return V(word)
			}
			return V(fmt.Sprintf("unknown_%d", raw))
		})
}

// Choice maps codes to the numbers they stand for, such as baud rates. A code
// that is not listed decodes as absent.
func (x Width) Choice(numbers map[int]float64) Type {
	codes := map[float64]int64{}
	for code, n := range numbers {
		codes[n] = int64(code)
	}
	t := Type{Kind: KindInt}
	var listed []string
	for _, n := range slices.Sorted(maps.Keys(codes)) {
		listed = append(listed, V(n).String())
		if n != math.Trunc(n) {
			t.Kind = KindNumber
		}
	}
	t.Hint = strings.Join(listed, ", ")
	t.Parse = func(v Value) (Value, error) {
		if _, ok := codes[v.number]; !ok || v.shape != number {
			return v, fmt.Errorf("must be a number, one of %s", t.Hint)
		}
		return v, nil
	}
	return x.carrying(t,
		func(v Value) int64 { return codes[v.number] },
		func(raw int64) Value {
			if n, ok := numbers[int(raw)]; ok {
				return V(n)
			}
			return Value{}
		})
}

// Duration counts units of time.
func (x Width) Duration(unit time.Duration) Type {
	_, highest := x.limits()
	return x.DurationRange(unit, 0, time.Duration(highest)*unit)
}

// DurationRange counts units of time, from shortest to longest.
func (x Width) DurationRange(unit, shortest, longest time.Duration) Type {
	t := Type{Kind: KindDuration, Hint: fmt.Sprintf("%v to %v in steps of %v", shortest, longest, unit)}
	t.Parse = func(v Value) (Value, error) {
		d, err := time.ParseDuration(strings.ReplaceAll(v.text, " ", ""))
		if err != nil {
			return v, errors.New(`must be a duration with a unit, such as "500ms" or "2s"`)
		}
		if d < shortest || d > longest || d%unit != 0 {
			return v, fmt.Errorf("must be from %s", t.Hint)
		}
		return V(d), nil
	}
	return x.carrying(t,
		func(v Value) int64 { return int64(v.Duration() / unit) },
		func(raw int64) Value { return V(time.Duration(raw) * unit) })
}

// Mask is a list of at least fewest ports, where bit 0 stands for port 1.
func (x Width) Mask(fewest int) Type {
	return x.carrying(Rest.List(U8.Range(1, int64(x.bits)), fewest, x.bits),
		func(v Value) (mask int64) {
			for _, port := range v.Ints() {
				mask |= 1 << (port - 1)
			}
			return mask
		},
		func(mask int64) Value {
			var ports []int
			for bit := range x.bits {
				if mask>>bit&1 != 0 {
					ports = append(ports, bit+1)
				}
			}
			return V(ports)
		})
}
