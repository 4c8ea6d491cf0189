package event

import (
	"strconv"
	"time"
)

// Date is a day on a label, which appears as "2027-12-31". With Day 0 it is a month, "2027-12".
type Date struct {
	Year       uint16
	Month, Day uint8
}

func (d Date) String() string { return string(d.appendText(nil)) }

func (d Date) appendText(dst []byte) []byte {
	dst = append(strconv.AppendUint(dst, uint64(d.Year), 10), '-', '0'+d.Month/10, '0'+d.Month%10)
	if d.Day == 0 {
		return dst
	}
	return append(dst, '-', '0'+d.Day/10, '0'+d.Day%10)
}

// MarshalText writes the same as String.
func (d Date) MarshalText() ([]byte, error) { return d.appendText(nil), nil }

// UnmarshalText reads a day or a month.
func (d *Date) UnmarshalText(text []byte) error {
	if t, err := time.Parse("2006-01", string(text)); err == nil {
		*d = Date{Year: uint16(t.Year()), Month: uint8(t.Month())}
		return nil
	}
	t, err := time.Parse(time.DateOnly, string(text))
	*d = Date{uint16(t.Year()), uint8(t.Month()), uint8(t.Day())}
	return err
}
