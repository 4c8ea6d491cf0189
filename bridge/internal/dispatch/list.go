package dispatch

import (
	"encoding/json"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

type listing struct {
	Commands []listed `json:"commands"`
}

type listed struct {
	Name  string             `json:"name"`
	Level string             `json:"level"`
	Args  []wire.Description `json:"args"`
}

func (t *target) list(wire.Object) (wire.Object, error) {
	var l listing
	for _, c := range t.commands() {
		l.Commands = append(l.Commands, listed{c.Name, c.Level.String(), wire.Describe(c.Args)})
	}
	return AsObject(l)
}

// AsObject returns a message as the result of a command.
func AsObject[T event.Status | listing](result T) (wire.Object, error) {
	data, err := json.Marshal(result)
	if err != nil {
		return nil, err
	}
	v, err := wire.ParseJSON(data)
	return v.Object(), err
}
