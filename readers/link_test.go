package readers

import (
	"strings"
	"testing"

	"go.bug.st/serial"
)

var gateLike = &Protocol{Name: "gate", Port: 6000, Baud: 38400, Parity: EvenParity}

func TestLinksAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"tcp://192.168.1.190":                     "tcp://192.168.1.190:6000",
		"TCP://reader.local:81/":                  "tcp://reader.local:81",
		"192.168.1.168:8160":                      "tcp://192.168.1.168:8160",
		"[fe80::1]":                               "tcp://[fe80::1]:6000",
		"/dev/ttyUSB0":                            "serial:///dev/ttyUSB0?baud=38400&parity=even",
		"serial://dev/ttyS1?baud=9600&parity=N":   "serial:///dev/ttyS1?baud=9600&parity=none",
		"com3":                                    "serial://COM3?baud=38400&parity=even",
		"serial:///COM12?rts=on":                  "serial://COM12?baud=38400&parity=even&rts=true",
		"/dev/serial/by-path/pci-0:14.0-usb-0:1%": "serial:///dev/serial/by-path/pci-0:14.0-usb-0:1%?baud=38400&parity=even",
		"tcp://ttyS0":                             "tcp://ttyS0:6000",
		"/dev/serial/by-path/usb-0:2:1.0":         "serial:///dev/serial/by-path/usb-0:2:1.0?baud=38400&parity=even",
		"listen://:8160":                          "listen://:8160",
		"http://0.0.0.0:9090/Report/":             "http://0.0.0.0:9090/Report",
	} {
		link, err := ParseLink(text, gateLike)
		if again, _ := ParseLink(link.String(), gateLike); err != nil || link.String() != want || again != link {
			t.Errorf("%s: %s, %v", text, link, err)
		}
	}
}

func TestABadLinkSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"tpc://host":               "unknown kind of link",
		"tcp://:6000":              "host is missing",
		"tcp://host:70000":         "not from 1 to 65535",
		"tcp://host:port":          "host:port",
		"listen://":                "port is missing",
		"serial://ttyUSB0":         "full path",
		"/dev/ttyUSB0?baud=-1":     "baud",
		"/dev/ttyUSB0?bauds=300":   `did you mean "baud"`,
		"127.000.000.001":          "write it as 127.0.0.1",
		"tcp://192.168.001.020:81": "write it as 192.168.1.20",
		"127.0.0.256":              "four numbers from 0 to 255",
		"127.0.0":                  "four numbers from 0 to 255",
		"127.0.0.1,8160":           "a port follows a colon",
		"ttyUSB0":                  "write it as /dev/ttyUSB0",
		"dev/ttyAMA0:9600":         "write it as /dev/ttyAMA0?baud=9600",
		"COM3:9600":                "write it as COM3?baud=9600",
		"/dev/ttyUSB0:9600":        "write it as /dev/ttyUSB0?baud=9600",
		"/dev/ttyUSB0?parity=x":    "none, even or odd",
	} {
		if _, err := ParseLink(text, gateLike); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

// A pseudo-terminal ignores line settings, so only this shows that they are passed on.
func TestLineSettingsReachThePort(t *testing.T) {
	for query, want := range map[string]serial.Mode{
		"":                         {BaudRate: 38400, DataBits: 8, Parity: serial.EvenParity},
		"?baud=115200&parity=none": {BaudRate: 115200, DataBits: 8, Parity: serial.NoParity},
		"?parity=odd":              {BaudRate: 38400, DataBits: 8, Parity: serial.OddParity},
	} {
		link, _ := ParseLink("/dev/ttyS0"+query, gateLike)
		if got := serialMode(link); *got != want {
			t.Errorf("%s: %+v", query, got)
		}
	}
}
