package readers

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Scheme is a kind of link.
type Scheme string

// The kinds of link.
const (
	TCP    Scheme = "tcp"    // we dial the device
	TLS    Scheme = "tls"    // the same, with TLS
	Serial Scheme = "serial" // a serial port
	Listen Scheme = "listen" // the device dials us
	UDP    Scheme = "udp"    // the device sends datagrams
	HTTP   Scheme = "http"   // the device posts reports
)

// Parity is a serial line's parity. There are always 8 data bits and 1 stop bit.
type Parity string

// The parities.
const (
	NoParity   Parity = "none"
	EvenParity Parity = "even"
	OddParity  Parity = "odd"
)

// Link says how a device is reached.
type Link struct {
	Scheme  Scheme
	Address string // host:port, or a serial port's name
	Path    string // of an HTTP link

	Baud   int
	Parity Parity
	RTS    event.Optional[bool] // absent leaves it to the system, which raises it
}

var (
	comPort = regexp.MustCompile(`(?i)^/?((\\\\\.\\)?COM\d+)$`)
	// These are mistakes that would pass for a host's name, or for a path.
	portName = regexp.MustCompile(`^(?:dev/)?(tty(?:USB|ACM|AMA|S)\d+|(?i:COM)\d+)(?:[:,](\d+))?$`)
	withBaud = regexp.MustCompile(`^(.+)[:,; ](\d{3,7})$`)
	numeric  = regexp.MustCompile(`^[\d.]+$`)
	padding  = regexp.MustCompile(`\b0+(\d)`)
)

func serialForm(name, baud string) string {
	if strings.HasPrefix(name, "tty") {
		name = "/dev/" + name
	}
	return strings.TrimSuffix(name+"?baud="+baud, "?baud=")
}

// checkHost refuses what no resolver could find.
func checkHost(host string) error {
	_, notAddress := netip.ParseAddr(host)
	unpadded := padding.ReplaceAllString(host, "$1")
	switch _, notPadded := netip.ParseAddr(unpadded); {
	case notAddress == nil:
	case strings.ContainsAny(host, ",;"):
		return fmt.Errorf("%s is no host; a port follows a colon, as in 192.168.1.168:8160", spelling.Quote(host))
	case numeric.MatchString(host) && notPadded == nil:
		return fmt.Errorf("%s has leading zeros; write it as %s", spelling.Quote(host), unpadded)
	case numeric.MatchString(host):
		return fmt.Errorf("%s is no IP address, which is four numbers from 0 to 255, as in 192.168.1.168", spelling.Quote(host))
	}
	return nil
}

// ParseLink reads a link, and fills in what it leaves out from the protocol's
// defaults. A bare host or host:port means TCP; a bare path or COM3 means serial.
func ParseLink(text string, p *Protocol) (Link, error) {
	scheme, rest, found := strings.Cut(text, "://")
	if !found {
		scheme, rest = string(TCP), text
		if name, _, _ := strings.Cut(text, "?"); strings.HasPrefix(name, "/") || comPort.MatchString(name) {
			scheme = string(Serial)
		} else if match := portName.FindStringSubmatch(name); match != nil {
			return Link{}, fmt.Errorf("%s looks like a serial port; write it as %s", spelling.Quote(text), serialForm(match[1], match[2]))
		}
	}
	switch s := Scheme(strings.ToLower(scheme)); s {
	case Serial:
		return parseSerial(rest, p)
	case TCP, TLS, Listen, UDP, HTTP:
		return parseNetwork(s, rest, p)
	}
	return Link{}, fmt.Errorf("unknown kind of link %s; use tcp://, tls://, serial://, listen://, udp:// or http://", spelling.Quote(scheme))
}

func parseNetwork(scheme Scheme, rest string, p *Protocol) (Link, error) {
	u, err := url.Parse("//" + rest)
	if err != nil || u.User != nil || u.RawQuery != "" || (scheme != HTTP && strings.Trim(u.Path, "/") != "") {
		return Link{}, fmt.Errorf("%s is not of the form host:port", spelling.Quote(rest))
	}
	if err := checkHost(u.Hostname()); err != nil {
		return Link{}, err
	}
	port := u.Port()
	switch {
	case (scheme == TCP || scheme == TLS) && u.Hostname() == "":
		return Link{}, fmt.Errorf("the device's host is missing, as in %s://192.168.1.168", scheme)
	case port == "" && scheme == TLS:
		port = strconv.Itoa(cmp.Or(p.TLSPort, p.Port))
	case port == "" && scheme != TCP:
		return Link{}, fmt.Errorf("the port is missing, as in %s://0.0.0.0:%d", scheme, p.Port)
	case port == "":
		port = strconv.Itoa(p.Port)
	}
	if n, err := strconv.Atoi(port); err != nil || n < 1 || n > 65535 {
		return Link{}, fmt.Errorf("port %s is not from 1 to 65535", port)
	}
	link := Link{Scheme: scheme, Address: net.JoinHostPort(u.Hostname(), port)}
	if scheme == HTTP {
		link.Path = "/" + strings.Trim(u.Path, "/")
	}
	return link, nil
}

func parseSerial(rest string, p *Protocol) (Link, error) {
	name, query, _ := strings.Cut(rest, "?")
	if match := comPort.FindStringSubmatch(name); match != nil {
		name = strings.ToUpper(match[1])
	} else if strings.HasPrefix(name, "dev/") {
		name = "/" + name // serial://dev/ttyUSB0, a slash short
	} else if !strings.HasPrefix(name, "/") {
		return Link{}, errors.New("the serial port needs its full path, as in serial:///dev/ttyUSB0, or a name such as COM3")
	}
	if match := withBaud.FindStringSubmatch(name); match != nil {
		return Link{}, fmt.Errorf("%s seems to end in a baud rate; write it as %s", spelling.Quote(name), serialForm(match[1], match[2]))
	}
	link := Link{Scheme: Serial, Address: name, Baud: p.Baud, Parity: p.Parity}
	var errs []error
	for option := range strings.FieldsFuncSeq(strings.ToLower(query), func(r rune) bool { return r == '&' }) {
		key, value, _ := strings.Cut(option, "=")
		errs = append(errs, link.setOption(key, value))
	}
	return link, errors.Join(errs...)
}

func (l *Link) setOption(key, value string) error {
	switch key {
	case "baud":
		baud, err := strconv.Atoi(value)
		if err != nil || baud < 300 || baud > 4_000_000 {
			return fmt.Errorf("baud %s is not a number from 300 to 4000000", spelling.Quote(value))
		}
		l.Baud = baud
	case "parity":
		for _, parity := range []Parity{NoParity, EvenParity, OddParity} {
			if value == string(parity) || value == string(parity[:1]) {
				l.Parity = parity
				return nil
			}
		}
		return fmt.Errorf("parity %s is not none, even or odd", spelling.Quote(value))
	case "rts":
		on, ok := spelling.OnOff(value)
		if !ok {
			return fmt.Errorf("rts %s is not on or off", spelling.Quote(value))
		}
		l.RTS = event.Some(on)
	default:
		return fmt.Errorf("unknown serial option %s%s", spelling.Quote(key), spelling.Hint(key, []string{"baud", "parity", "rts"}))
	}
	return nil
}

// String returns the link as ParseLink reads it, with its defaults filled in.
func (l Link) String() string {
	text := string(l.Scheme) + "://" + l.Address + l.Path
	if l.Scheme == Serial {
		text += fmt.Sprintf("?baud=%d&parity=%s", l.Baud, l.Parity)
		if l.RTS.Set {
			text += fmt.Sprintf("&rts=%t", l.RTS.Value)
		}
	}
	return text
}

// Pushed reports whether the link carries reports only, with no way back for commands.
func (l Link) Pushed() bool { return l.Scheme == UDP || l.Scheme == HTTP }

// Listens reports whether the link opens a port on this box.
func (l Link) Listens() bool { return l.Scheme == Listen || l.Pushed() }

// place is the same for links that use the same port or line.
func (l Link) place() string {
	switch l.Scheme {
	case Serial:
		if target, err := filepath.EvalSymlinks(l.Address); err == nil {
			return "serial " + target
		}
	case TLS:
		return string(TCP) + " " + l.Address
	case Listen, HTTP:
		return "listen " + strings.TrimPrefix(l.Address, "0.0.0.0")
	}
	return string(l.Scheme) + " " + l.Address
}
