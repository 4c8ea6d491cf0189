package a0

import (
	"bytes"

	"github.com/rfid-edge/rfid-edge/readers"
)

// A frame is A0, length, address, code, data and checksum. The length counts
// the bytes after itself (manual, 1).
const (
	frameStart = 0xA0
	headerSize = 4
	overhead   = headerSize + 1
	// longestOddReport has room for the longest EPC, a TID and more.
	longestOddReport = 100

	broadcast       = 0xFF
	ucchipBroadcast = 0x00
)

// The codes that the driver itself uses. The messages give the rest.
const (
	lowestCode = codeSetCarrier // no dialect has a command below this

	codeSetCarrier  = 0x3E
	codeGetCarrier  = 0x3F
	codeTagMode     = 0x51
	codeSensorTag   = 0x52
	codeTIDTag      = 0x53
	codeEPCTag      = 0x54
	codeUserTag     = 0x55
	codeGetGen2     = 0x5A
	codeSetGen2     = 0x5B
	codePower8      = 0x5E
	codePower4      = 0x5F
	codeTempPower   = 0x66
	codeGetID       = 0x68
	codeSetProfile  = 0x69
	codeGetProfile  = 0x6A
	codeSetGroup    = 0x6C
	codeGetGroup    = 0x6D
	codeReset       = 0x70
	codeSetBaud     = 0x71
	codeVersion     = 0x72
	codeSetAddress  = 0x73
	codeSetAntenna  = 0x74
	codeGetAntenna  = 0x75
	codeSetPower    = 0x76
	codeGetPower    = 0x77
	codeSetRegion   = 0x78
	codeGetRegion   = 0x79
	codeReturnLoss  = 0x7E
	codeBuffered    = 0x80
	codeRead        = 0x81
	codeSetMatch    = 0x85
	codeGetMatch    = 0x86
	codePolling     = 0x87
	codeRealTime    = 0x89
	codeFastSwitch  = 0x8A // r2000
	codeCustom      = 0x8A // ucchip
	codeSession     = 0x8B
	codeStop        = 0x8C // draft and ucchip
	codeSetFastTID  = 0x8C // r2000
	codeGetFastTID  = 0x8E // r2000
	codeGetPower8   = 0x97 // r2000; it writes a key on ucchip
	codeSelect      = 0x98
	codeOverheating = 0xE1
)

func codeOf(frame []byte) byte    { return frame[3] }
func addressOf(frame []byte) byte { return frame[2] }
func dataOf(frame []byte) []byte  { return frame[headerSize : len(frame)-1] }

// checksum makes all bytes of a frame add up to zero (manual, 6).
func checksum(data []byte) (sum byte) {
	for _, b := range data {
		sum -= b
	}
	return sum
}

func build(address, code byte, data []byte) []byte {
	frame := make([]byte, 0, overhead+len(data))
	frame = append(append(frame, frameStart, byte(len(data)+3), address, code), data...)
	return append(frame, checksum(frame))
}

// split judges the header before it waits for the rest: one run of noise in
// 256 has a right checksum, and a false start could swallow a dozen reads.
func split(data []byte) int {
	switch {
	case len(data) > 0 && data[0] != frameStart, len(data) > 1 && data[1] < 3:
		return readers.NoFrame
	case len(data) < headerSize+1:
		return readers.NeedMore
	}
	size := int(data[1]) + 2
	// A report in a layout that we do not know is let through, so that it shows as a bad frame.
	known := plausible(codeOf(data), size-overhead, data[headerSize:])
	switch {
	case !known && (!carriesTags(codeOf(data)) || size > longestOddReport):
		return readers.NoFrame
	case len(data) < size:
		return readers.NeedMore
	case checksum(data[:size]) != 0:
		return readers.NoFrame
	case !known && bytes.Contains(data[headerSize:size], data[2:headerSize]):
		return readers.NoFrame // it has the next report's address and code inside, so its length is damaged
	}
	return size
}

// plausible reports whether any dialect, in either direction, has size bytes of
// data under this code. start is as much of the data as has come.
func plausible(code byte, size int, start []byte) bool {
	const shortest, longestSetting = 8, 32
	switch {
	case code < lowestCode:
		return false
	case size <= shortest:
		return true
	case code == codeFastSwitch && (size == 10 || size == 18 || size == 29), code == codePolling && size == 2*int(start[0])+5:
		return true // a request that lists antennas
	case carriesTags(code):
		return len(start) < 2 || tailSenders(code, size-tagHead-epcSize(start[1])) != 0
	case code <= codeBuffered:
		return size <= longestSetting
	}
	return true
}

// mirrored is true for a request of one byte that is also a status, as 16 dBm is
// success, or that asks for a value of one byte. The commands past the
// inventories include Select, which some readers confirm by repeating it.
func mirrored(sent []byte) bool {
	code, data := codeOf(sent), dataOf(sent)
	return len(data) == 1 && (data[0] >= statusOK || code == codeReturnLoss) || len(data) > 0 && code > codeSession
}

// public shows the data of settings and inventories. Tag access holds passwords
// in both directions, and so may a code that we do not know.
func public(frame []byte) int {
	if len(frame) <= overhead+1 {
		return len(frame)
	}
	switch code := codeOf(frame); {
	case code >= codeSensorTag && code <= codeBuffered, code >= codeSetMatch && code <= codePolling, code >= codeRealTime && code <= 0x93:
		return len(frame)
	}
	return headerSize
}
