package a0

import (
	"encoding/binary"
	"math"

	"github.com/rfid-edge/rfid-edge/event"
)

// A tag report is an antenna byte, the PC, the EPC and a tail. The PC gives the
// EPC's length, so the tail's length tells the dialect.
const (
	tagHead = 3
	tidSize = 12

	tailR2000      = 1 // RSSI
	tailR2000Phase = 3 // RSSI, phase
	tailUCchip     = 7 // RSSI(4), kHz(3)
	tailDraft      = 8 // RSSI(4), kHz(4)
	tailCustom     = 9 // CRC(2), RSSI(4), kHz(3)
	// tailMemory is CRC(2), a length, RSSI(4) and kHz(3), round the memory that was read.
	tailMemory = 10

	lowestKHz, highestKHz = 840_000, 960_000
	channels              = 60
	antennasPerGroup      = 8
)

func epcSize(pcHigh byte) int { return 2 * int(pcHigh>>3) }

func carriesMemory(code byte) bool { return code >= codeTIDTag && code <= codeUserTag }

func carriesTags(code byte) bool {
	return code >= codeRealTime && code <= codeSession || code == codePolling || carriesMemory(code)
}

// fromInventory reports whether a running inventory sends frames with this code.
func fromInventory(code byte) bool {
	return carriesTags(code) || code == codeBuffered || code == codeSensorTag
}

func tailSenders(code byte, tail int) dialect {
	var sent dialect
	switch {
	case carriesMemory(code):
		if tail >= tailMemory && tail%2 == 0 {
			sent = ucchip
		}
	case code != codePolling && (tail == tailR2000 || tail == tailR2000Phase):
		sent = r2000
	case code == codeRealTime || code == codeSession:
		switch tail {
		case tailUCchip:
			sent = endless
		case tailDraft:
			sent = draft
		}
	case tail == tailUCchip, tail == tailCustom && code == codeCustom:
		sent = ucchip
	}
	return sent
}

// tagSenders returns the dialects in which this is a tag report, or all of
// them if it is none.
func tagSenders(code byte, data []byte) dialect {
	if carriesTags(code) && len(data) > tagHead && epcSize(data[1]) > 0 {
		if sent := tailSenders(code, len(data)-tagHead-epcSize(data[1])); sent != 0 {
			return sent
		}
	}
	return anyDialect
}

// isSummary reports whether this closes an r2000 round. Its tag reports have an
// even length, so only the old 8-byte summary needs a look at the would-be PC.
func isSummary(code byte, data []byte) bool {
	switch code {
	case codeRealTime, codeSession:
		return len(data) == 7 || len(data) == 5 && code == codeRealTime && data[1] == 0
	case codeFastSwitch:
		return len(data) == 7 || len(data) == 8 && data[0] == 0 && data[1] == 0
	}
	return code == codeBuffered && len(data) == 9
}

// tagDecoder holds what a tag report means but does not say.
type tagDecoder struct {
	group   int  // r2000: which eight antennas are switched in
	custom  bool // r2000: a custom spectrum, whose channels are not the manual's
	wantTID bool
	profile int // draft: the link profile, 0 to 3
	pc      [2]byte
}

// decode fills e from a tag report in one of the given dialects. The slices of
// e point into data.
func (t *tagDecoder) decode(e *event.Event, spoken dialect, code byte, data []byte) bool {
	sent := tagSenders(code, data)
	if sent == anyDialect || sent&spoken == 0 {
		return false
	}
	end := tagHead + epcSize(data[1])
	*e = event.Event{Type: event.Tag, PC: data[1:tagHead], EPC: data[tagHead:end]}
	tail := data[end:]
	switch {
	case sent == r2000:
		t.decodeR2000(e, data[0], tail[0])
		return true
	case sent&spoken == draft:
		return t.decodeDraft(e, data[0], tail)
	}
	return decodeUCchip(e, code, data[0], tail)
}

func (t *tagDecoder) decodeR2000(e *event.Event, freqAnt, rssi byte) {
	e.Antenna = 1 + int(freqAnt&3) + 4*int(rssi>>7) + antennasPerGroup*t.group
	e.RSSIdBm = event.Some(float64(rssi&0x7F) - 129)
	if !t.custom {
		e.FrequencyKHz = channelKHz(int(freqAnt >> 2))
	}
	if !t.splitFastTID(e) && t.wantTID {
		e.ReadError = "the tag has no FastTID"
	}
}

// splitFastTID takes apart what a FastTID tag sends as its EPC: the EPC, its
// CRC and the TID. Another program may have left FastTID on, so the CRC decides;
// where we asked for it, a TID that starts as Impinj's do is enough.
func (t *tagDecoder) splitFastTID(e *event.Event) bool {
	size := len(e.EPC) - 2 - tidSize
	if size <= 0 || e.EPC[size+2] != 0xE2 {
		return false
	}
	epc, crc, tid := e.EPC[:size], binary.BigEndian.Uint16(e.EPC[size:]), e.EPC[size+2:]
	t.pc = [2]byte{byte(size/2)<<3 | e.PC[0]&7, e.PC[1]}
	expected := t.wantTID && tid[1] == 0x80
	if !expected && crc != tagCRC(t.pc[:], epc) && crc != tagCRC(e.PC, epc) {
		return false
	}
	e.PC, e.EPC, e.TID = t.pc[:], epc, tid
	return true
}

// tagCRC is CRC-16/GENIBUS, which a Gen2 tag keeps over its PC and EPC.
func tagCRC(pc, epc []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, part := range [...][]byte{pc, epc} {
		for _, b := range part {
			crc ^= uint16(b) << 8
			for range 8 {
				crc = crc<<1 ^ 0x1021*(crc>>15)
			}
		}
	}
	return ^crc
}

func (t *tagDecoder) decodeDraft(e *event.Event, antenna byte, tail []byte) bool {
	// The manual does not say whether this byte counts from 0 or 1, nor the frequency's unit.
	e.Antenna = max(1, int(antenna))
	if khz := bigEndian(tail[4:]); khz >= lowestKHz && khz <= highestKHz {
		e.FrequencyKHz = int(khz)
	}
	raw := binary.BigEndian.Uint32(tail)
	setRSSI(e, raw, draftDBm(raw, t.profile))
	return antenna <= maxAntennas
}

func decodeUCchip(e *event.Event, code, antenna byte, tail []byte) bool {
	end := len(tail) - tailUCchip
	if carriesMemory(code) {
		memory := tail[3:end]
		switch {
		case int(tail[2]) != len(memory):
			return false
		case code == codeTIDTag:
			e.TID = memory
		case code == codeUserTag:
			e.User = memory
		}
	}
	raw, khz := binary.BigEndian.Uint32(tail[end:]), bigEndian(tail[end+4:])
	e.Antenna, e.FrequencyKHz = int(antenna), int(khz)
	setRSSI(e, raw, ucchipDBm(raw, len(e.EPC)))
	return antenna <= maxAntennas && (khz == 0 || khz >= lowestKHz && khz <= highestKHz)
}

func setRSSI(e *event.Event, raw uint32, dbm event.Optional[float64]) {
	if e.RSSIdBm = dbm; !dbm.Set {
		e.RSSIRaw = event.Some(int64(raw))
	}
}

// draftDBm is the manual's formula (5), whose mode we take to be the link
// profile. What shipped readers send comes out above 0 dBm, which no tag can do.
func draftDBm(raw uint32, profile int) event.Optional[float64] {
	dbm := 20*math.Log10(float64(max(raw-6144, 8193))) - [...]float64{167, 164, 163, 162}[profile]
	if dbm > 0 {
		return event.Optional[float64]{}
	}
	return event.Some(float64(int(dbm)))
}

// ucchipDBm reads a mode (3 bits), a hardware revision (4) and a magnitude
// (25). Only revisions 3 and 4 have usable coefficients.
func ucchipDBm(raw uint32, epcBytes int) event.Optional[float64] {
	var slope, offset float64
	switch mode := raw >> 29; raw >> 25 & 0xF {
	case 3:
		slope, offset = [...]float64{53, 53, 48, 43, 49, 45, 43, 43}[mode], -283
	case 4:
		slope = [...]float64{47, 47, 47, 47, 46, 43, 43, 43}[mode]
		offset = [...]float64{-303, -283, -253, -238, -304, -313, -280, -266}[mode]
	default:
		return event.Optional[float64]{}
	}
	magnitude := int(raw&(1<<25-1)) / max(epcBytes, 1)
	return event.Some(float64(int(min(max(slope*math.Log10(float64(magnitude))+offset, -90), 0))))
}

// channelKHz is the manual's table (4). It is 0 past the table's end.
func channelKHz(channel int) int {
	switch {
	case channel < 7:
		return 865_000 + 500*channel
	case channel < channels:
		return 902_000 + 500*(channel-7)
	}
	return 0
}

func bigEndian(bytes []byte) (n uint32) {
	for _, b := range bytes {
		n = n<<8 | uint32(b)
	}
	return n
}
