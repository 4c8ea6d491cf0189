package rfly

import (
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// A frame is a header, the data's length, a code, a status (from the reader
// only), the data, an XOR of all since the header, and an end byte (2).
const (
	hostHeader     = "\xAA\x55"
	deviceHeader   = "\xBB\xDD"
	endByte        = 0x0D
	hostOverhead   = 6
	deviceOverhead = 7
	maxData        = 249
)

// The codes that the driver tells apart.
const (
	codeOnce       = 0x01 // also of the reports of codeScan
	codeTimed      = 0x02
	codeRead       = 0x04
	codeScan       = 0x11
	codeScanRead   = 0xA1
	codeTimedRead  = 0xA2
	codeScanWrite  = 0xA3
	codeTimedWrite = 0xA4
	codeSetAction  = 0x54
	codeGetAction  = 0x84
)

func xor(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}

func split(data []byte) int {
	if n := min(len(data), len(deviceHeader)); string(data[:n]) != deviceHeader[:n] {
		return readers.NoFrame
	}
	if len(data) < 3 {
		return readers.NeedMore
	}
	size := deviceOverhead + int(data[2])
	switch {
	case len(data) < size:
		return readers.NeedMore
	case data[size-1] != endByte || xor(data[2:size-1]) != 0:
		return readers.NoFrame
	}
	return size
}

// build returns a command's whole frame. Its error is a bad_request.
func build(m *wire.Message, args wire.Object) ([]byte, error) {
	data, err := m.Encode(args)
	if err != nil {
		return nil, err
	}
	if len(data) > maxData {
		return nil, event.Errorf(event.BadRequest, "the arguments take %d bytes, and a frame holds %d", len(data), maxData)
	}
	frame := append(append([]byte(hostHeader), byte(len(data)), byte(m.Code)), data...)
	return append(frame, xor(frame[2:]), endByte), nil
}

// reply is a whole frame from a reader.
type reply []byte

func (r reply) code() int    { return int(r[3]) }
func (r reply) status() int  { return int(r[4]) }
func (r reply) data() []byte { return r[5 : len(r)-2] }

// public hides the data of commands that carry a password, and of replies that may hold the reserved bank.
func public(frame []byte) int {
	if len(frame) < hostOverhead {
		return len(frame)
	}
	code := frame[3]
	if string(frame[:2]) != deviceHeader {
		if code >= 0x03 && code <= 0x08 || code >= codeScanRead && code <= codeTimedWrite || code == codeSetAction {
			return 6
		}
	} else if frame[2] > 0 && (code == codeRead || code >= codeScanRead && code <= codeTimedWrite || code == codeGetAction) {
		return 5
	}
	return len(frame)
}

// The statuses that the driver tells apart.
const (
	statusOK           = 0x00
	statusNoTag        = 0x40
	statusTransmitting = 0x72
	// From firstTagError on, a status is about a tag; from firstRadioError on, about the reader's hardware.
	firstTagError   = 0x40
	firstRadioError = 0x70
)

// failures is the manual's appendix.
var failures = map[int]string{
	0x10: "the command has the wrong length",
	0x11: "the reader does not know this command",
	0x12: "the reader does not implement this command",
	0x13: "the power is too high",
	0x14: "the frequency is not allowed",
	0x15: "a value is not allowed",
	0x16: "the power is too low",
	0x17: "wrong number of bits to send",
	0x18: "the timeout is too long",
	0x19: "the reader does not implement this feature",
	0x1A: "the baud rate is not allowed",
	0x40: "no tag found",
	0x41: "the write worked but the lock failed",
	0x42: "no data was read",
	0x43: "the radio's front end is off",
	0x44: "the write failed",
	0x45: "not possible with this air protocol",
	0x46: "the data to write is not valid",
	0x47: "the address is not valid",
	0x48: "the tag gave an error",
	0x49: "too much data",
	0x4A: "wrong kill password",
	0x4B: "the test failed",
	0x4C: "the kill failed",
	0x4D: "the tag's answer could not be decoded",
	0x4E: "the EPC is not valid",
	0x4F: "the amount of data is not valid",
	0x51: "the tag gave another error",
	0x52: "past the end of the tag's memory, or a bad PC",
	0x53: "memory is locked",
	0x54: "the tag has too little power",
	0x55: "the tag gave an unspecific error",
	0x56: "the tag gave an unknown error",
	0x57: "what was written did not verify",
	0x70: "the radio cannot use this frequency",
	0x71: "the channel is occupied",
	0x72: "the transmitter is already on",
	0x73: "an antenna is not connected",
	0x74: "the reader is too hot",
	0x75: "an antenna reflects too much power (high return loss)",
	0x76: "the radio's PLL is not locked",
	0x77: "the antenna configuration is not valid",
	0x9F: "the reader had an unknown error",
}
