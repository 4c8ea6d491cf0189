package nrp

import (
	"bytes"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// The codes of what a reader sends unasked. Each kind of tag upload is
// followed, in number, by the notice that its read has ended.
const (
	errorFrame      = 0x0000
	triggerStarted  = 0x0100
	triggerStopped  = 0x0101
	inputLevels     = 0x0102 // not in the manual
	heartbeat       = 0x0112
	cacheNotice     = 0x011B
	uploadGen2      = 0x0200
	standingWave    = 0x0203
	temperatureNote = 0x0204
	uploadMerged    = 0x0210
	upload6B        = 0x0220
	uploadGB        = 0x0230
	uploadGJB       = 0x0240
	uploadGB25340   = 0x0250
	upload6D        = 0x0255
)

// Why a read ended.
const (
	endDone = iota
	endStopped
	endFault
)

func isTagUpload(code int) bool { return code == uploadMerged || isReadEnd(code+1) }

func isReadEnd(code int) bool {
	switch code - 1 {
	case uploadGen2, upload6B, uploadGB, uploadGJB, uploadGB25340, upload6D:
		return true
	}
	return false
}

// counted stands for the size of a parameter that follows its length.
const counted = -1

// The size of each optional parameter, by id; 0 if it is unknown. Those that
// the manual lacks are as the vendor's SDKs read them.
var (
	tagSizes = [256]int8{
		0x01: 1, 0x02: 1, 0x03: counted, 0x04: counted, 0x05: counted, 0x06: 1, 0x07: 8, 0x08: 4, 0x09: 1,
		0x0A: counted, 0x0B: counted, 0x0C: counted, 0x11: 2, 0x12: 2, 0x13: 2, 0x14: 2, 0x15: 2, 0x16: 8,
		0x20: counted, 0x21: 4, 0x22: 4, 0x23: 1, 0x24: 1, 0x25: counted, 0x26: counted, 0x27: 1, 0x28: 2, 0x2C: 2, 0x30: 1, 0x31: 2,
	}
	mergedSizes = func() [256]int8 {
		sizes := [256]int8{1: 1, 2: 1, 3: counted, 4: counted, 5: counted, 6: 8, 7: 8, 8: 1, 9: 1, 0x0A: 4, 0x0B: 4, 0x0C: 4, 0xFF: 4}
		for id := 0x20; id <= 0x2F; id++ {
			sizes[id] = 4
		}
		return sizes
	}()
)

// Why a tag's memory could not be read, from result 1 up.
var (
	gen2ReadErrors = []string{"", "no_response", "crc_error", "locked", "out_of_range", "wrong_password", "tag_error", "reader_error"}
	sixBReadErrors = []string{"", "no_response", "crc_error", "reader_error"}
	gbReadErrors   = []string{
		"", "no_response", "crc_error", "locked", "out_of_range", "wrong_password", "not_permitted", "authentication_failed", "tag_error", "reader_error",
	}
)

// tagRead is a decoded tag upload. Its slices point into the frame.
type tagRead struct {
	readers.Report
	number    event.Optional[uint32]
	stamp     []byte
	result    int
	reserved  []byte // holds passwords, so it stays out of the event
	epcBank   []byte
	serial    []byte
	unknown   bool // the frame ends in parameters that could not be read
	unknownID byte
	// loose marks a number that was found apart from the stamp, behind an unknown parameter.
	loose    bool
	totalled bool
	place    readers.Place
}

// take cuts a parameter off data.
func take(data []byte, size int) (value, rest []byte, ok bool) {
	if size == counted && len(data) >= 2 {
		size, data = int(be.Uint16(data)), data[2:]
	}
	if size < 0 || size > len(data) {
		return nil, nil, false
	}
	return data[:size], data[size:], true
}

func stampTime(stamp []byte) time.Time {
	return time.Unix(int64(be.Uint32(stamp)), 1000*int64(be.Uint32(stamp[4:])%1e6))
}

// decode reads any tag upload without allocating. It fails only if the
// mandatory part is cut short: an unknown parameter keeps the tag.
func (r *tagRead) decode(f frame) bool {
	*r = tagRead{}
	r.Type = event.Tag
	rest, ok := r.decodeMandatory(f.code, f.data)
	if !ok {
		return false
	}
	sizes := &tagSizes
	if f.code == uploadMerged {
		sizes = &mergedSizes
	}
	for len(rest) > 0 {
		id := rest[0]
		value, after, ok := take(rest[1:], int(sizes[id]))
		if r.unknown = !ok || sizes[id] == 0; r.unknown {
			r.unknownID = id
			break
		}
		if f.code == uploadMerged && id > 0x05 {
			r.setStatistic(id, value)
		} else {
			r.set(id, value)
		}
		rest = after
	}
	if r.unknown && f.code != uploadMerged && (!r.number.Set || r.stamp == nil) {
		r.recoverEnd(rest)
	}
	readErrors := gen2ReadErrors
	switch f.code {
	case upload6B:
		r.TID, r.User, readErrors = r.EPC, r.TID, sixBReadErrors // 6B gives its user data the TID's id
	case uploadGB, uploadGJB:
		readErrors = gbReadErrors
	}
	if r.ReadError = "unknown"; r.result < len(readErrors) {
		r.ReadError = readErrors[r.result]
	}
	if r.stamp != nil {
		r.DeviceTime = event.At(stampTime(r.stamp))
	}
	return true
}

func (r *tagRead) decodeMandatory(code int, data []byte) (rest []byte, ok bool) {
	idSize, fixed := counted, 1
	switch code {
	case uploadGen2:
		fixed = 3
	case uploadMerged:
		fixed = 2
	case upload6B:
		r.Standard, idSize = sixB, 8
	case uploadGB:
		r.Standard, fixed = gb, 3
	case uploadGJB:
		r.Standard, fixed = gjb, 3
	case uploadGB25340:
		r.Standard, data = gb25340, data[min(1, len(data)):]
	case upload6D:
		r.Standard = sixD
	}
	if r.EPC, rest, ok = take(data, idSize); !ok || len(rest) < fixed {
		return nil, false
	}
	if r.Standard == "" {
		r.PC = rest[:2]
	}
	if code != uploadMerged {
		r.Antenna = int(rest[fixed-1])
	}
	return rest[fixed:], true
}

func (r *tagRead) set(id byte, value []byte) {
	switch id {
	case 0x01:
		r.RSSIRaw = event.Some(int64(value[0]))
	case 0x02:
		r.result = int(value[0])
	case 0x03:
		r.TID = value
	case 0x04:
		r.User = value
	case 0x05:
		r.reserved = value
	case 0x06:
		r.SubAntenna = int(value[0])
	case 0x07:
		if be.Uint64(value) != 0 {
			r.stamp = value
		}
	case 0x08:
		r.FrequencyKHz = int(be.Uint32(value))
	case 0x09:
		r.PhaseDeg = event.Some(float64(value[0]) * 360 / 128)
	case 0x0A:
		r.epcBank = value
	case 0x11, 0x13:
		r.SensorRaw = event.Some(int64(be.Uint16(value)))
	case 0x12:
		r.TemperatureC = event.Some(float64(int16(be.Uint16(value))) / 100)
	case 0x14:
		r.RSSIdBm = event.Some(float64(int16(be.Uint16(value))))
	case 0x20:
		r.serial = value
	case 0x22:
		r.number = event.Some(be.Uint32(value))
	}
}

// setStatistic prefers the last read's time and antenna to the first's, and the
// total to the sum over antennas, in whatever order they come.
func (r *tagRead) setStatistic(id byte, value []byte) {
	switch {
	case id == 0x07, id == 0x06 && r.stamp == nil:
		r.set(0x07, value)
	case id == 0x09, id == 0x08 && r.Antenna == 0:
		r.Antenna = int(value[0])
	case id == 0xFF:
		r.Reads, r.totalled = int(min(be.Uint32(value), 1<<26)), true
	case id >= 0x20 && !r.totalled:
		r.Reads = min(r.Reads+int(min(be.Uint32(value), 1<<26)), 1<<26)
	}
}

// recoverEnd finds the stamp and packet number behind an unknown parameter.
// Without them the read would never be acknowledged. A wrong ack could delete
// another read, so they must either end the frame as the manual has it (4.2.23),
// or be the same in every run of known parameters that ends it.
func (r *tagRead) recoverEnd(rest []byte) {
	const size = 1 + 8 + 1 + 4
	if end := rest[max(len(rest)-size, 1):]; len(end) == size && !r.number.Set && end[0] == 0x07 && isStamp(end[1:]) && end[9] == 0x22 {
		r.set(0x07, end[1:9])
		r.set(0x22, end[10:])
		return
	}
	var stamp, number []byte
	for at := 2; at < len(rest); at++ {
		s, n := stampAndNumber(rest[at:])
		if (s == nil) == (r.stamp == nil) || (n != nil) == r.number.Set {
			continue // one is missing, or would be there twice
		}
		if (stamp != nil || number != nil) && (!bytes.Equal(s, stamp) || !bytes.Equal(n, number)) {
			return
		}
		stamp, number = s, n
	}
	if stamp != nil {
		r.set(0x07, stamp)
	}
	if r.loose = number != nil; r.loose {
		r.set(0x22, number)
	}
}

func isStamp(value []byte) bool { return be.Uint32(value[4:]) < 1e6 }

// stampAndNumber returns nothing unless data is known parameters, each there once.
func stampAndNumber(data []byte) (stamp, number []byte) {
	var seen [256]bool
	for len(data) > 0 {
		id := data[0]
		value, rest, ok := take(data[1:], int(tagSizes[id]))
		switch {
		case !ok || tagSizes[id] == 0 || seen[id] || id == 0x07 && !isStamp(value):
			return nil, nil
		case id == 0x07:
			stamp = value
		case id == 0x22:
			number = value
		}
		seen[id], data = true, rest
	}
	return stamp, number
}

// identity is the same whenever the reader sends this read again.
//
// A read with no stamp has none. Packet numbers are reused, so its repeat looks
// just like a new read of the same tag, and doubling is the lesser harm.
// A loose number is left out, as it is of the identities that are on disk.
func (r *tagRead) identity(f frame) uint64 {
	if r.stamp == nil {
		return 0
	}
	var head [7]byte
	be.PutUint16(head[:], uint16(f.code))
	numbered := r.number.Set && !r.loose
	if numbered {
		be.PutUint32(head[2:], r.number.Value)
	}
	head[6] = byte(r.Antenna)
	var hash xxhash.Digest
	hash.Reset()
	_, _ = hash.Write(head[:])
	_, _ = hash.Write(r.stamp)
	if numbered {
		_, _ = hash.Write(r.EPC) // a replay need not repeat the optional parameters
	} else {
		_, _ = hash.Write(f.data)
	}
	return max(hash.Sum64(), 1)
}
