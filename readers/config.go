package readers

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Config is one device's settings. A zero value leaves the device as it is.
type Config struct {
	Name     string
	Protocol *Protocol
	Link     Link
	Address  event.Optional[int] // on a bus
	Serial   string              // of the only device to take; it tells apart those that send to one port
	Allow    []netip.Prefix      // source addresses that a listening link takes; none means any
	TLS      TLSFiles
	Trace    bool          // log every frame
	Timeout  time.Duration // the wait for an answer; zero follows the round trip

	Dialect   string                  // empty means auto
	Antennas  []int                   // from 1, ascending; none means antenna 1
	Power     event.Optional[float64] // dBm
	Region    string
	Mode      string // of a gate
	Session   string // the Gen2 session: s0, s1, s2 or s3
	Target    string // the Gen2 target: a, b or both
	ReadTID   bool
	Standards []string // air protocols to read; none means Gen2
	Sensor    string   // the sensor chip to read
	Trigger   int      // read only while this input is high; 0 reads always
}

// ActiveAntennas returns the antennas to read on.
func (c Config) ActiveAntennas() []int {
	if len(c.Antennas) == 0 {
		return []int{1}
	}
	return c.Antennas
}

// Refuse returns an error for each of the named settings that is set. A
// protocol's Check lists those that mean nothing to it.
func (c Config) Refuse(settings ...string) error {
	set := map[string]bool{
		"ADDRESS":   c.Address.Set,
		"SERIAL":    c.Serial != "",
		"DIALECT":   c.Dialect != "",
		"ANTENNAS":  !slices.Equal(c.ActiveAntennas(), []int{1}),
		"MODE":      c.Mode != "",
		"SESSION":   c.Session != "",
		"TARGET":    c.Target != "",
		"READ_TID":  c.ReadTID,
		"STANDARDS": len(c.Standards) > 0,
		"SENSOR":    c.Sensor != "",
		"TRIGGER":   c.Trigger != 0,
	}
	var errs []error
	for _, setting := range settings {
		if set[setting] {
			errs = append(errs, BadSetting(setting, "does not apply to protocol %s; remove it", c.Protocol.Name))
		}
	}
	return errors.Join(errs...)
}

// Validate reports every fault in these readers' settings, and in how they
// share links.
func Validate(configs []Config) []*SettingError {
	var found []*SettingError
	for i, c := range configs {
		if err := c.Protocol.complete(); err != nil {
			found = appendSettingErrors(found, c.Name, err)
			continue
		}
		errs := []error{c.Protocol.Check(c), c.checkLink(), c.TLS.check(c.Link.Scheme), c.checkGen2()}
		for _, earlier := range configs[:i] {
			if earlier.Link.place() == c.Link.place() {
				if err := c.checkBeside(earlier); err != nil {
					errs = append(errs, err)
					break
				}
			}
		}
		found = appendSettingErrors(found, c.Name, errors.Join(errs...))
	}
	return found
}

func appendSettingErrors(found []*SettingError, reader string, err error) []*SettingError {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, each := range joined.Unwrap() {
			found = appendSettingErrors(found, reader, each)
		}
		return found
	}
	if err == nil {
		return found
	}
	bad, ok := errors.AsType[*SettingError](err)
	if !ok {
		bad = &SettingError{Setting: "LINK", Problem: err.Error()}
	}
	bad.Reader = reader
	return append(found, bad)
}

func (c Config) checkGen2() error {
	oneOf := func(setting, word string, words ...string) error {
		if word == "" || slices.Contains(words, word) {
			return nil
		}
		return BadSetting(setting, "%s is not one of %s", spelling.Quote(word), strings.Join(words, ", "))
	}
	return errors.Join(oneOf("SESSION", c.Session, "s0", "s1", "s2", "s3"), oneOf("TARGET", c.Target, "a", "b", "both"))
}

func (c Config) checkLink() error {
	switch {
	case c.Link.Scheme != TCP && c.Link.Scheme != TLS && c.Link.Scheme != Serial && !c.Link.Listens():
		return BadSetting("LINK", "has no known scheme; make it with ParseLink")
	case c.Link.Scheme == TLS && c.Protocol.TLSPort == 0:
		return BadSetting("LINK", "protocol %s has no TLS; use tcp://", c.Protocol.Name)
	case c.Protocol.NoChecksum && (c.Link.Scheme == Serial || c.Link.Pushed()):
		return BadSetting("LINK", "protocol %s needs a TCP connection, which %s:// is not; use tcp:// or listen://", c.Protocol.Name, c.Link.Scheme)
	case c.Link.Pushed() && c.Protocol.Push == nil:
		return BadSetting("LINK", "protocol %s sends no %s reports; use tcp://, serial:// or listen://", c.Protocol.Name, c.Link.Scheme)
	case c.Timeout < 0:
		return BadSetting("TIMEOUT", "must not be negative")
	case c.Link.Pushed() && c.Timeout != 0:
		return BadSetting("TIMEOUT", "does not apply to a %s:// link, on which nothing is asked; remove it", c.Link.Scheme)
	case !c.Link.Listens() && len(c.Allow) > 0:
		return BadSetting("ALLOW", "applies only to a link that listens (listen://, udp://, http://)")
	}
	return nil
}

// checkBeside says why c cannot use the same port or line as other.
func (c Config) checkBeside(other Config) error {
	refuse := func(setting, why string) error {
		return BadSetting(setting, "shares %s with reader %q, but %s", c.Link.Address, other.Name, why)
	}
	switch {
	case c.Protocol != other.Protocol:
		return refuse("LINK", "one link carries one protocol")
	case c.Link.Scheme != other.Link.Scheme || c.Link.Baud != other.Link.Baud || c.Link.Parity != other.Link.Parity || c.Link.RTS != other.Link.RTS:
		return refuse("LINK", "their link settings differ")
	case c.Link.Path != other.Link.Path:
		return nil
	case !c.Link.Listens(): // a bus, whose devices go by their addresses
	case c.Serial != other.Serial && c.Serial != "" && other.Serial != "":
		return nil
	case c.Serial != other.Serial, c.Link.Pushed(), !c.Address.Set && !other.Address.Set:
		return refuse("SERIAL", "they need a serial number each to be told apart")
	}
	if c.Protocol.CheckShared == nil {
		return refuse("LINK", "the protocol's devices cannot share a line")
	}
	for _, each := range []Config{c, other} {
		if err := each.Protocol.CheckShared(each); err != nil {
			return refuse("LINK", err.Error())
		}
	}
	if !c.Address.Set || !other.Address.Set || c.Address == other.Address {
		return refuse("ADDRESS", "each device on a line needs an address of its own")
	}
	return nil
}
