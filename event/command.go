package event

import (
	"encoding/json"
	"fmt"
)

// Command asks a device or the gateway to do something.
type Command struct {
	ID      json.RawMessage `json:"id"` // a JSON string or number; without one, the command runs each time
	Command string          `json:"command"`
	Args    json.RawMessage `json:"args,omitempty"`
	Expires Time            `json:"expires,omitzero"`
}

// Reply answers one command, with either Result or Error.
type Reply struct {
	ID     json.RawMessage `json:"id,omitempty"` // as the command gave it
	OK     bool            `json:"ok"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  *Error          `json:"error,omitempty"`
	// Repeated is set if the command had come before, and this is its first reply again.
	Repeated bool `json:"repeated,omitempty"`
}

// Code classifies a failed command.
type Code string

// The error codes.
const (
	BadRequest     Code = "bad_request"
	UnknownCommand Code = "unknown_command"
	Unsupported    Code = "unsupported"
	Forbidden      Code = "forbidden"
	Expired        Code = "expired"
	DeviceOffline  Code = "offline"
	Busy           Code = "busy"
	Timeout        Code = "timeout"
	DeviceError    Code = "device_error"
	Interrupted    Code = "interrupted"
)

// Error is why a command failed.
type Error struct {
	Code       Code          `json:"code"`
	Message    string        `json:"message"`
	DeviceCode Optional[int] `json:"device_code,omitzero"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an error with the given code.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Level is how much trust a command needs. Each level includes those before it.
type Level int

// The levels. LevelOff allows no command.
const (
	LevelOff Level = iota
	LevelRead
	LevelOperate
	LevelAdmin
)

func (l Level) String() string {
	if l < LevelOff || l > LevelAdmin {
		return fmt.Sprintf("level(%d)", int(l))
	}
	return [...]string{"off", "read", "operate", "admin"}[l]
}
