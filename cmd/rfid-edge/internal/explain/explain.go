// Package explain prints a protocol's frames field by field.
package explain

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Printer writes one reading of a frame.
type Printer func(out io.Writer, reading wire.Object) error

// Hex explains the frames in text: one on each line, or several from the device joined.
// It goes on after a frame that makes no sense, and returns all such faults.
func Hex(out io.Writer, p *readers.Protocol, text string, show Printer) error {
	lines := strings.FieldsFunc(strings.TrimPrefix(text, "\uFEFF"), func(r rune) bool { return r == '\n' || r == '\r' })
	if whole, err := parse(strings.Join(lines, " ")); err == nil && len(whole) == 0 {
		return errors.New("no hex is given")
	} else if err == nil && len(lines) > 1 && explainAll(io.Discard, p, whole, show) == nil {
		return explainAll(out, p, whole, show) // a dump that wraps within a frame
	}
	var errs []error
	for i, line := range lines {
		data, err := parse(line)
		if err == nil {
			err = explainAll(out, p, data, show)
		}
		if err != nil && len(lines) > 1 {
			err = fmt.Errorf("line %d: %w", i+1, err)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

var separators = strings.NewReplacer("0x", "", "0X", "", `\x`, "", ",", "", "-", "", "[", "", "]", "")

// parse also takes bytes as C, Python and .NET print them.
func parse(text string) ([]byte, error) {
	digits := strings.Join(strings.Fields(separators.Replace(text)), "")
	if digits == "" {
		return nil, nil
	}
	data, err := wire.ParseHex(digits)
	if err != nil {
		return nil, fmt.Errorf("the frame %w", err)
	}
	return data, nil
}

func explainAll(out io.Writer, p *readers.Protocol, data []byte, show Printer) error {
	for len(data) > 0 {
		frame := data
		if n := p.Split(data); n > 0 {
			frame = data[:n]
		}
		readings, err := p.Explain(frame)
		if err != nil {
			return fmt.Errorf("no %s frame: %w", p.Name, err)
		}
		for _, reading := range readings {
			if err := show(out, reading); err != nil {
				return err
			}
		}
		data = data[len(frame):]
	}
	return nil
}

// JSON prints a reading as one line.
func JSON(out io.Writer, reading wire.Object) error {
	_, err := fmt.Fprintln(out, reading)
	return err
}

// Table prints a reading with a field on each line, and a blank line after it.
func Table(out io.Writer, reading wire.Object) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	rows(w, "", wire.V(reading))
	fmt.Fprintln(w)
	return w.Flush()
}

// rows names nested values as `rfid-edge send` takes them, with dots.
func rows(w io.Writer, path string, v wire.Value) {
	switch list := v.List(); {
	case !v.Present():
	case v.IsObject():
		for _, m := range v.Object() {
			rows(w, strings.TrimPrefix(path+"."+m.Name, "."), m.Value)
		}
	case len(list) > 0 && list[0].IsObject():
		for i, item := range list {
			rows(w, fmt.Sprintf("%s[%d]", path, i), item)
		}
	case v.IsText() && v.Text() != "":
		fmt.Fprintf(w, "%s\t%s\n", path, terminal.Line(v.Text()))
	default:
		fmt.Fprintf(w, "%s\t%s\n", path, v)
	}
}
