package nrp

import (
	"encoding/binary"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

var be = binary.BigEndian

// A frame (3.1) is the start byte, a protocol type and version, 16 bits of
// flags and code, an address if flagged, a length, the data and a CRC. A code
// is a category and a message id: 0x02FF is category 2, MID 0xFF.
const (
	startByte  = 0x5A
	readerType = 0
	hubType    = 15 // a reader speaking to its antenna hub
	version    = 1

	reservedBits = 0xC000
	addressFlag  = 0x2000
	uploadFlag   = 0x1000
	codeBits     = 0x0FFF

	plainHeader = 7
	crcSize     = 2
	maxData     = 1024
)

// frame is a whole frame taken apart. Its data points into the original.
type frame struct {
	protocol byte
	code     int
	upload   bool
	address  event.Optional[int]
	data     []byte
}

// crcTables[n] has the checksum of each byte that n zeros follow.
var crcTables = func() (tables [4][256]uint16) {
	for i := range 256 {
		crc := uint16(i) << 8
		for n := range tables {
			for range 8 {
				crc = crc<<1 ^ 0x1021*(crc>>15)
			}
			tables[n][i] = crc
		}
	}
	return tables
}()

// checksum is CRC-16/XMODEM, four bytes at a time. It covers everything after the start byte.
func checksum(data []byte) (crc uint16) {
	t := &crcTables
	for ; len(data) >= 4; data = data[4:] {
		crc = t[3][byte(crc>>8)^data[0]] ^ t[2][byte(crc)^data[1]] ^ t[1][data[2]] ^ t[0][data[3]]
	}
	for _, b := range data {
		crc = crc<<8 ^ t[0][byte(crc>>8)^b]
	}
	return crc
}

func headerSize(raw []byte) int {
	if be.Uint16(raw[3:])&addressFlag != 0 {
		return plainHeader + 1
	}
	return plainHeader
}

// declaredSize is split without regard to the data or its checksum.
func declaredSize(data []byte) int {
	switch {
	case len(data) > 0 && data[0] != startByte,
		len(data) > 1 && data[1] != readerType && data[1] != hubType,
		len(data) > 3 && data[3]&(reservedBits>>8) != 0:
		return readers.NoFrame
	case len(data) < plainHeader || len(data) < headerSize(data):
		return readers.NeedMore
	}
	header := headerSize(data)
	size := int(be.Uint16(data[header-2:]))
	if size > maxData {
		return readers.NoFrame
	}
	return header + size + crcSize
}

func split(data []byte) int {
	size := declaredSize(data)
	switch {
	case size <= 0:
		return size
	case len(data) < size:
		return readers.NeedMore
	case checksum(data[1:size-crcSize]) != be.Uint16(data[size-crcSize:]):
		return readers.NoFrame
	}
	return size
}

// parse takes a frame that split has passed.
func parse(raw []byte) frame {
	control := be.Uint16(raw[3:])
	f := frame{protocol: raw[1], code: int(control & codeBits), upload: control&uploadFlag != 0}
	if control&addressFlag != 0 {
		f.address = event.Some(int(raw[5]))
	}
	f.data = raw[headerSize(raw) : len(raw)-crcSize]
	return f
}

func appendFrame(dst []byte, code int, address event.Optional[int], data []byte) []byte {
	start := len(dst)
	dst = append(dst, startByte, readerType, version)
	if address.Set {
		dst = append(be.AppendUint16(dst, uint16(code|addressFlag)), byte(address.Value))
	} else {
		dst = be.AppendUint16(dst, uint16(code))
	}
	dst = append(be.AppendUint16(dst, uint16(len(data))), data...)
	return be.AppendUint16(dst, checksum(dst[start+1:]))
}
