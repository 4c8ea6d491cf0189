package a0

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	fromHost   = "host"
	fromDevice = "device"
)

// reading is one way to understand a frame.
type reading struct {
	direction, name string
	dialects        dialect
	values          wire.Object
}

// explain gives every reading, since a frame says neither who sent it nor in which dialect.
func explain(frame []byte) ([]wire.Object, error) {
	switch {
	case len(frame) < overhead:
		return nil, fmt.Errorf("a frame has at least %d bytes, and this has %d", overhead, len(frame))
	case frame[0] != frameStart:
		return nil, fmt.Errorf("a frame starts with A0, and this with %02X", frame[0])
	case int(frame[1])+2 != len(frame):
		return nil, fmt.Errorf("the length byte calls for %d bytes, and there are %d", int(frame[1])+2, len(frame))
	case checksum(frame) != 0:
		return nil, fmt.Errorf("the checksum is %02X and should be %02X", frame[len(frame)-1], checksum(frame[:len(frame)-1]))
	}
	code, data := codeOf(frame), dataOf(frame)
	readings := slices.Concat(explainReport(code, data), explainReply(code, data), explainRequest(code, data))
	if len(readings) == 0 {
		readings = []reading{{"unknown", "unknown", anyDialect, wire.Object{wire.M("data", data)}}}
	}
	var explained []wire.Object
	for _, r := range merge(readings) {
		header := wire.Object{
			wire.M("direction", r.direction), wire.M("message", r.name), wire.M("dialects", r.dialects.names()),
			wire.M("reader_address", int(addressOf(frame))), wire.M("code", []byte{code}),
		}
		explained = append(explained, append(header, r.values...))
	}
	return explained, nil
}

// merge joins readings that differ only in their dialects.
func merge(readings []reading) (merged []reading) {
	for _, r := range readings {
		i := slices.IndexFunc(merged, func(m reading) bool {
			return m.direction == r.direction && m.name == r.name && m.values.String() == r.values.String()
		})
		if i < 0 {
			merged = append(merged, r)
		} else {
			merged[i].dialects |= r.dialects
		}
	}
	return merged
}

func explainRequest(code byte, data []byte) (readings []reading) {
	for _, m := range messages {
		if m.Code != int(code) {
			continue
		}
		args, err := decodeExactly(m.Args, data)
		if err != nil {
			continue
		}
		complete := args
		if m.shape == byTags && len(m.Args) > 0 {
			complete = args.With(wire.M("epc", "0000")) // it travels in another frame
		}
		if _, err := m.Parse(complete); err == nil {
			readings = append(readings, reading{fromHost, m.Name, m.dialects, args})
		}
	}
	return readings
}

func explainReply(code byte, data []byte) (readings []reading) {
	var answered dialect // commands that share a code have the same replies
	for _, m := range messages {
		amidRound := len(data) > 1 && m.shape == byInventory && m.dialects == r2000 && !isSummary(code, data)
		if m.Code != int(code) || len(data) == 0 || amidRound || m.dialects.within(answered) {
			continue
		}
		values, err := m.decode(data)
		if len(values) == 0 && len(data) == 1 {
			values, err = explainStatus(data[0])
		}
		if err == nil {
			answered |= m.dialects
			readings = append(readings, reading{fromDevice, m.Name, m.dialects, values})
		}
	}
	return readings
}

func explainStatus(status byte) (wire.Object, error) {
	words := failures[int(status)]
	switch {
	case status == statusOK:
		words = "success"
	case status == statusCustomDone, status == statusPollingDone:
		words = "the inventory has finished"
	case words == "":
		return nil, errors.New("no such status")
	}
	return wire.Object{wire.M("status", int(status)), wire.M("meaning", words)}, nil
}

// explainReport reads the frames that answer no command of their own code.
func explainReport(code byte, data []byte) (readings []reading) {
	for _, spoken := range []dialect{ucchip, draft, r2000} {
		var e event.Event
		if tags := (tagDecoder{profile: defaultProfile}); tags.decode(&e, spoken, code, data) {
			readings = append(readings, reading{fromDevice, "tag", spoken, tagValues(&e)})
		}
	}
	switch {
	case code == codeOverheating && len(data) == 0:
		readings = append(readings, reading{fromDevice, "overheat_alarm", ucchip, nil})
	case code == codeFastSwitch && len(data) == 2 && data[1] == statusNoAntenna:
		readings = append(readings, reading{fromDevice, "antenna_missing", r2000, wire.Object{wire.M("antenna", int(data[0])+1)}})
	case code >= codeSensorTag && code <= codeUserTag && len(data) == 1:
		if values, err := explainStatus(data[0]); err == nil {
			readings = append(readings, reading{fromDevice, "a0.custom_inventory", ucchip, values})
		}
	}
	return readings
}

func tagValues(e *event.Event) wire.Object {
	values := wire.Object{wire.M("epc", []byte(e.EPC)), wire.M("pc", []byte(e.PC))}
	for _, each := range []struct {
		wire.Member
		given bool
	}{
		{wire.M("tid", []byte(e.TID)), len(e.TID) > 0},
		{wire.M("user", []byte(e.User)), len(e.User) > 0},
		{wire.M("antenna", e.Antenna), e.Antenna > 0},
		{wire.M("rssi_dbm", e.RSSIdBm.Value), e.RSSIdBm.Set},
		{wire.M("rssi_raw", e.RSSIRaw.Value), e.RSSIRaw.Set},
		{wire.M("frequency_khz", e.FrequencyKHz), e.FrequencyKHz > 0},
	} {
		if each.given {
			values = append(values, each.Member)
		}
	}
	return values
}
