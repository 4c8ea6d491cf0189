package gate

import (
	"encoding/binary"

	"github.com/rfid-edge/rfid-edge/readers"
)

// A frame is its own length, the address, a command or status, data, and a CRC (3.1, 3.2).
const (
	overhead  = 5
	broadcast = 0xFF
)

// The commands that only the driver sends.
const (
	pollInventory = 'C'
	pollEAS       = 'L'
	acknowledge   = 'A'
)

// The low half of a reply's status byte (6). From firstRefusal on they are failures.
const (
	statusOK       = 0
	statusPerson   = 1
	statusAlarmEPC = 2
	firstRefusal   = 8
)

var failures = map[int]string{
	8:  "the gate does not know this command",
	9:  "the gate is in the wrong mode for this command",
	14: "the gate could not write its EEPROM",
	15: "the gate could not do it",
}

// crc is CRC-16/MCRF4XX (4), a byte at a time.
func crc(data []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, b := range data {
		b ^= byte(sum)
		b ^= b << 4
		sum = sum>>8 ^ uint16(b)<<8 ^ uint16(b)<<3 ^ uint16(b)>>4
	}
	return sum
}

func split(data []byte) int {
	switch {
	case len(data) == 0:
		return readers.NeedMore
	case data[0] < overhead, len(data) > 1 && data[1] == broadcast:
		return readers.NoFrame
	case len(data) < int(data[0]):
		return readers.NeedMore
	case crc(data[:data[0]]) != 0: // a frame with its CRC leaves no remainder
		return readers.NoFrame
	}
	return int(data[0])
}

func appendFrame(dst []byte, address, code byte, data []byte) []byte {
	start := len(dst)
	dst = append(append(dst, byte(overhead+len(data)), address, code), data...)
	return binary.LittleEndian.AppendUint16(dst, crc(dst[start:]))
}

// reply is a whole frame from a gate.
type reply []byte

func (r reply) address() byte { return r[1] }
func (r reply) status() int   { return int(r[2] & 0x0F) }
func (r reply) data() []byte  { return r[3 : len(r)-2] }

// beams has a bit for each beam that is blocked now, whatever the age of the record.
func (r reply) beams() byte { return r[2] >> 4 }
