package main

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// The scanner sends "TAG <hex>" for each tag, and waits for "ACK". It answers
// the requests "MODEL", "BEEP" and "VOLUME <n>" with "OK <text>" or "ERR <text>".
var protocol = &readers.Protocol{
	Name: "scanner", Port: 9000, Baud: 9600, Parity: readers.NoParity,
	Split: func(data []byte) int {
		if end := bytes.IndexByte(data, '\n'); end >= 0 {
			return end + 1
		} else if len(data) > 256 {
			return readers.NoFrame
		}
		return readers.NeedMore
	},
	Check: func(c readers.Config) error { return c.Refuse("ADDRESS", "ANTENNAS", "READ_TID") },
	New:   func(s *readers.Session) readers.Driver { return scanner{s} },
}

// setVolume describes a command of the scanner's own. The bridge checks its arguments.
var setVolume = &wire.Message{
	Name: "scanner.set_volume", Level: event.LevelOperate, Doc: "Sets how loud the scanner beeps.",
	Args: []wire.Field{wire.F("volume", wire.U8.Range(0, 9))},
}

type scanner struct{ s *readers.Session }

// ask sends a request and returns the text of its answer. Tags that come meanwhile go to Frame.
func (d scanner) ask(request string) (string, error) {
	line, err := d.s.Exchange([]byte(request+"\n"), time.Second, func(line []byte) readers.Verdict {
		if bytes.HasPrefix(line, []byte("OK")) || bytes.HasPrefix(line, []byte("ERR")) {
			return readers.Last
		}
		return readers.Other
	})
	word, text, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	if word == "ERR" {
		err = event.Errorf(event.DeviceError, "%s", text)
	}
	return text, err
}

func (d scanner) Identify() (event.Device, error) {
	model, err := d.ask("MODEL")
	return event.Device{Model: model}, err
}

func (d scanner) Connect() error {
	device, err := d.Identify()
	if err == nil {
		d.s.Online(device)
		d.s.Reading(true)
	}
	return err
}

// Step notices a scanner that has gone.
func (d scanner) Step() (time.Duration, error) {
	_, err := d.Identify()
	return 5 * time.Second, err
}

func (d scanner) Frame(line []byte) {
	digits, isTag := strings.CutPrefix(string(line), "TAG ")
	epc, err := wire.ParseHex(digits)
	if !isTag || err != nil {
		d.s.BadFrame()
	} else if d.s.Report(&readers.Report{Event: event.Event{Type: event.Tag, EPC: epc}}) {
		d.s.Ack([]byte("ACK\n")) // the session holds it until the event is on disk
	}
}

func (d scanner) Commands() []readers.Command {
	return []readers.Command{
		readers.Standard("beep", func(wire.Object) (wire.Object, error) {
			_, err := d.ask("BEEP")
			return nil, err
		}),
		{Message: setVolume, Run: func(args wire.Object) (wire.Object, error) {
			_, err := d.ask(fmt.Sprint("VOLUME ", args.Get("volume").Int()))
			return nil, err
		}},
	}
}
