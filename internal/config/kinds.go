package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// kind reads a value as people type it, and also returns its normal form.
type kind[T any] func(text string) (value T, normal string, err error)

// refuse is a kind's answer to a bad value.
//
//nolint:unparam // it has a kind's results, to be returned as they are
func refuse[T any](text, format string, args ...any) (T, string, error) {
	var zero T
	return zero, "", errors.New(spelling.Quote(text) + " " + fmt.Sprintf(format, args...))
}

func verbatim(text string) (string, string, error) { return text, text, nil }

func lowerCase(text string) (string, string, error) { return verbatim(strings.ToLower(text)) }

func optional[T any](k kind[T]) kind[event.Optional[T]] {
	return func(text string) (event.Optional[T], string, error) {
		value, normal, err := k(text)
		return event.Some(value), normal, err
	}
}

// orOff lets "off" stand for the zero value.
func orOff[T any](k kind[T]) kind[T] {
	return func(text string) (zero T, _ string, _ error) {
		// A single character is left to the value: 0 may be a prefix, a limit or a port.
		if on, ok := spelling.OnOff(text); ok && !on && len(text) > 1 || strings.EqualFold(text, "none") {
			return zero, "off", nil
		}
		return k(text)
	}
}

func onOff(text string) (bool, string, error) {
	if on, ok := spelling.OnOff(text); on {
		return true, "on", nil
	} else if ok {
		return false, "off", nil
	}
	return refuse[bool](text, "is not on or off")
}

// oneOf takes a value by its printed name, in any case and with _ for -.
func oneOf[T any](values ...T) kind[T] {
	return func(text string) (T, string, error) {
		names := make([]string, len(values))
		for i, value := range values {
			names[i] = strings.ToLower(fmt.Sprint(value))
			if strings.ReplaceAll(names[i], "_", "-") == strings.ReplaceAll(strings.ToLower(text), "_", "-") {
				return value, names[i], nil
			}
		}
		hint := ""
		if _, edits := spelling.Nearest(text, names); edits <= 2 || edits < len(text)/2 {
			hint = spelling.Hint(text, names)
		}
		return refuse[T](text, "is not one of %s%s", strings.Join(names, ", "), hint)
	}
}

// whole is a decimal number, even with a leading zero, or hex after 0x.
func whole(lowest, highest int) kind[int] {
	return func(text string) (int, string, error) {
		digits, base := strings.ToLower(text), 10
		if rest, found := strings.CutPrefix(digits, "0x"); found {
			digits, base = rest, 16
		}
		n, err := strconv.ParseInt(digits, base, 32)
		if err != nil || int(n) < lowest || int(n) > highest {
			return refuse[int](text, "is not a whole number from %d to %d", lowest, highest)
		}
		return int(n), strconv.Itoa(int(n)), nil
	}
}

var decimal = regexp.MustCompile(`^[-+]?\d+(\.\d+)?$`)

// dBm takes no decimal comma: "20,25" may as well be meant for two antennas.
func dBm(lowest, highest float64) kind[float64] {
	return func(text string) (float64, string, error) {
		digits := strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "dbm"))
		digits = strings.NewReplacer("−", "-", "–", "-").Replace(digits)
		n, err := strconv.ParseFloat(digits, 64)
		if err != nil || !decimal.MatchString(digits) || n < lowest || n > highest {
			return refuse[float64](text, "is not one number of dBm from %g to %g, such as %g", lowest, highest, (lowest+highest)/2)
		}
		return n, strconv.FormatFloat(n, 'f', -1, 64), nil
	}
}

var unitWords = strings.NewReplacer(
	"milliseconds", "ms", "millisecond", "ms", "msec", "ms", "seconds", "s", "second", "s", "secs", "s", "sec", "s",
	"minutes", "m", "minute", "m", "mins", "m", "min", "m", "hours", "h", "hour", "h", "hrs", "h", "hr", "h",
)

func duration(shortest, longest time.Duration) kind[time.Duration] {
	return func(text string) (time.Duration, string, error) {
		d, err := time.ParseDuration(unitWords.Replace(strings.Join(strings.Fields(strings.ToLower(text)), "")))
		switch {
		case err != nil && decimal.MatchString(text):
			return refuse[time.Duration](text, "has no unit; write %[1]ss for seconds or %[1]sms for milliseconds", text)
		case err != nil:
			return refuse[time.Duration](text, "is not a duration such as 500ms, 1.5s, 5m or 2h")
		case d < shortest || d > longest:
			return refuse[time.Duration](text, "is not from %s to %s", showDuration(shortest), showDuration(longest))
		}
		return d, showDuration(d), nil
	}
}

// Duration reads a positive duration for a flag, as the settings do.
func Duration(text string) (time.Duration, error) {
	d, _, err := duration(time.Millisecond, 365*24*time.Hour)(text)
	return d, err
}

// showDuration writes 2h for 2h0m0s.
func showDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// fileSize is the size of a file that a process with pointers of this many bits maps whole.
func fileSize(smallest int64, pointerBits int) kind[int64] {
	return func(text string) (int64, string, error) {
		// The library drops commas, and would read 1,5GB as 15 GB.
		n, err := humanize.ParseBytes(text)
		switch {
		case err != nil || strings.Contains(text, ",") || n > math.MaxInt64:
			return refuse[int64](text, "is not a size such as 500MB or 1.5GiB")
		case int64(n) < smallest && decimal.MatchString(text):
			return refuse[int64](text, "has no unit, so it means bytes; write %sMB for megabytes", text)
		case int64(n) < smallest:
			return refuse[int64](text, "is below the least, %s", showSize(smallest))
		case pointerBits == 32 && n > 1<<30:
			return refuse[int64](text, "is more than the 1GiB that a 32-bit system can map")
		}
		return int64(n), showSize(int64(n)), nil
	}
}

// showSize is exact, so that it can be typed in again.
func showSize(n int64) string {
	for _, unit := range []struct {
		name  string
		bytes int64
	}{{"GiB", 1 << 30}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6}} {
		if n%unit.bytes == 0 {
			return fmt.Sprint(n/unit.bytes, unit.name)
		}
	}
	return fmt.Sprint(n, "B")
}

// listener is host:port, after any of the given schemes. A port alone is on loopback.
func listener(schemes ...string) kind[string] {
	return func(text string) (string, string, error) {
		address := strings.ToLower(strings.TrimSuffix(text, "/"))
		for _, scheme := range schemes {
			address = strings.TrimPrefix(address, scheme+"://")
		}
		if decimal.MatchString(address) {
			address = "127.0.0.1:" + address
		}
		host, port, err := net.SplitHostPort(address)
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || strings.ContainsAny(host, "/@ ") {
			return refuse[string](text, "is not host:port, with a port up to 65535")
		}
		return verbatim(address)
	}
}

// items splits a list at commas and semicolons, the full-width ones too.
func items(text string) []string {
	var list []string
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(",;，；、", r) }) {
		if item = strings.TrimSpace(item); item != "" {
			list = append(list, item)
		}
	}
	return list
}

func listOf[T any](k kind[T]) kind[[]T] {
	return func(text string) ([]T, string, error) {
		var values []T
		var normals []string
		var errs []error
		for _, item := range items(text) {
			value, normal, err := k(item)
			values, normals, errs = append(values, value), append(normals, normal), append(errs, err)
		}
		if len(values) == 0 {
			return refuse[[]T](text, "lists nothing")
		}
		return values, strings.Join(normals, ","), errors.Join(errs...)
	}
}
