// Package protocols is the one table of device families.
package protocols

import (
	"fmt"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/llrp"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

// All returns every protocol.
func All() []*readers.Protocol {
	return []*readers.Protocol{nrp.Protocol, rfly.Protocol, a0.Protocol, gate.Protocol, llrp.Protocol}
}

// Names returns every protocol's name.
func Names() []string {
	var names []string
	for _, p := range All() {
		names = append(names, p.Name)
	}
	return names
}

// Find returns the protocol with this name, in any letter case.
func Find(name string) (*readers.Protocol, error) {
	for _, p := range All() {
		if strings.EqualFold(name, p.Name) {
			return p, nil
		}
	}
	hint := ""
	if _, edits := spelling.Nearest(name, Names()); edits <= 2 {
		hint = spelling.Hint(name, Names())
	}
	return nil, fmt.Errorf("%s is not one of the protocols %s%s", spelling.Quote(name), strings.Join(Names(), ", "), hint)
}
