package a0

import (
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const gen2Name = "Gen2 inventory"

var (
	sessionNames = []string{"s0", "s1", "s2", "s3"}
	targetNames  = []string{"a", "b"}
)

// gen2 is the session and the target of the agent's inventory, where somebody chose.
type gen2 [2]event.Optional[byte]

func gen2Of(c readers.Config) (g gen2) {
	for i, code := range []int{slices.Index(sessionNames, c.Session), slices.Index(targetNames, c.Target)} {
		if code >= 0 {
			g[i] = event.Some(byte(code))
		}
	}
	return g
}

func (g gen2) chosen() bool { return g != gen2{} }

// over returns the two bytes to send to a reader that has these.
func (g gen2) over(has [2]byte) []byte { return []byte{g[0].Or(has[0]), g[1].Or(has[1])} }

func gen2Words(values []byte) string {
	return fmt.Sprintf("session %s, target %s", sessionNames[values[0]], targetNames[values[1]])
}

// checkGen2 is for ucchip, the one dialect that keeps them as a setting. Its
// inventory for several antennas names them all the same, so we have to know them.
func (d *driver) checkGen2() {
	if d.dialect != ucchip || !d.gen2.chosen() && len(d.antennas) == 1 {
		return
	}
	if d.readGen2(); d.gen2.chosen() {
		d.s.Keep(d.gen2Setting(d.gen2.over(d.hasGen2)))
	}
}

// readGen2 reports whether the reader told them.
func (d *driver) readGen2() bool {
	reply := d.peek(codeGetGen2)
	told := len(reply) == 2 && int(reply[0]) < len(sessionNames) && int(reply[1]) < len(targetNames)
	if told {
		d.hasGen2 = [2]byte(reply)
	}
	return told
}

func (d *driver) gen2Setting(want []byte) readers.Setting {
	return readers.Setting{
		Name: gen2Name, Want: gen2Words(want),
		Read: func() (string, bool, error) {
			if !d.readGen2() {
				return "", false, d.broken()
			}
			return gen2Words(d.hasGen2[:]), d.hasGen2 == [2]byte(want), nil
		},
		Write: func() error { return d.order(codeSetGen2, optionalTimeout, want...) },
	}
}
