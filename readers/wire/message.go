package wire

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// Message describes one command and its reply.
type Message struct {
	Name    string // "set_power", or "nrp.set_wiegand" for a native command
	Doc     string // a sentence or two for the reference
	Section string // of the vendor's manual
	Level   event.Level
	Args    []Field
	Result  []Field

	// Check, if set, is a rule across arguments. Its error names the field.
	Check func(args Object) error
	// NeedsAdmin, if set, raises the level for some arguments.
	NeedsAdmin func(args Object) bool

	// The rest is for the protocol's own driver.
	Code    int           // the command's number on the wire
	Idle    bool          // the device must not be reading
	Timeout time.Duration // if the reply takes longer than most
}

// Parse checks arguments and returns them in normal form, with defaults. Its
// error is a bad_request that names the field.
func (m *Message) Parse(args Object) (Object, error) {
	parsed, err := parseFields(m.Args, args)
	if err == nil && m.Check != nil {
		err = m.Check(parsed)
	}
	return parsed, badRequest(err)
}

// LevelFor returns the level that these parsed arguments need.
func (m *Message) LevelFor(args Object) event.Level {
	if m.NeedsAdmin != nil && m.NeedsAdmin(args) {
		return event.LevelAdmin
	}
	return m.Level
}

// Encode checks arguments and returns the request's data bytes.
func (m *Message) Encode(args Object) ([]byte, error) {
	parsed, err := m.Parse(args)
	if err != nil {
		return nil, err
	}
	var w Writer
	err = encodeFields(m.Args, &w, parsed)
	return w.data, badRequest(err)
}

// Decode reads a reply's data bytes. Its error is a device_error.
func (m *Message) Decode(data []byte) (Object, error) {
	result, err := Decode(m.Result, data)
	if _, refused := errors.AsType[*event.Error](err); err != nil && !refused {
		err = event.Errorf(event.DeviceError, "the reply does not fit the manual: %v", err)
	}
	return result, err
}

// Encode checks values against fields and returns their bytes.
func Encode(fields []Field, values Object) ([]byte, error) {
	return (&Message{Args: fields}).Encode(values)
}

// Decode reads fields from data. Bytes after the last field are ignored, since
// newer firmware appends fields.
func Decode(fields []Field, data []byte) (Object, error) {
	return decodeFields(fields, &Reader{data: data})
}

// HasSecret reports whether any of the fields is, or holds, a secret.
func HasSecret(fields []Field) bool {
	return slices.ContainsFunc(fields, func(f Field) bool { return f.secret || HasSecret(f.Type.members()) })
}

func badRequest(err error) error {
	if err == nil {
		return nil
	}
	return event.Errorf(event.BadRequest, "%v", err)
}
