package buffer

import (
	"encoding/binary"
	"hash/crc32"
	"time"

	"github.com/klauspost/compress/s2"
)

// Record is one entry of the log.
type Record struct {
	Seq  uint64
	Time time.Time // kept to the millisecond
	// Lost is how many other records this one reports as lost. If it is dropped
	// undelivered, they are added to [Dropped.Lost].
	Lost uint64
	Data []byte
}

// A block is a header and an S2-compressed run of records, all big-endian:
//
//	header: magic(4) kind(1) commit(8) first(8) count(4) size(4) CRC-32C(4)
//	record: length(uvarint) body CRC-32C(4), where the CRC also covers the record's number
//	body:   time(varint, Unix ms) lost(uvarint) data
const (
	magic      = "\xF1RFE"
	headerSize = 33

	pageSize = 4096
	// blockRoom is what bbolt leaves of a page for a bucket's only value.
	blockRoom = pageSize - 40
	// maxRaw bounds the records of one block, and so what a damaged one can cost.
	maxRaw = 64 << 10
	// maxRecord is the largest record. One larger than a page has a block to itself.
	maxRecord = 256 << 10
)

type blockKind byte

const (
	logBlock        blockKind = 'L'
	headBlock       blockKind = 'H'
	checkpointBlock blockKind = 'C'
	journalBlock    blockKind = 'J'
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type header struct {
	kind   blockKind
	commit uint64 // of two copies of a record, the later commit's is the true one
	first  uint64
	count  uint32
	size   uint32 // of the compressed records
}

func (h header) last() uint64 { return h.first + uint64(h.count) - 1 }

func parseHeader(b []byte) (h header, ok bool) {
	be := binary.BigEndian
	if len(b) < headerSize || string(b[:4]) != magic || crc32.Checksum(b[:29], castagnoli) != be.Uint32(b[29:]) {
		return h, false
	}
	h = header{blockKind(b[4]), be.Uint64(b[5:]), be.Uint64(b[13:]), be.Uint32(b[21:]), be.Uint32(b[25:])}
	return h, h.count > 0 && h.size < 2*maxRecord
}

func recordSum(seq uint64, body []byte) uint32 {
	return crc32.Update(uint32(seq)^uint32(seq>>32), castagnoli, body)
}

// decodeBlock appends a block's intact records, and reports whether that is all of them.
func decodeBlock(records []Record, block []byte) (_ []Record, whole bool) {
	h, ok := parseHeader(block)
	if !ok {
		return records, false
	}
	packed := block[headerSize:]
	if n, err := s2.DecodedLen(packed); err != nil || n > 2*maxRecord {
		return records, false
	}
	raw, err := s2.Decode(nil, packed)
	if err != nil {
		return records, false
	}
	before := len(records)
	for seq := h.first; len(raw) > 0; seq++ {
		size, n := binary.Uvarint(raw)
		if n <= 0 || size > maxRecord+32 || n+int(size)+4 > len(raw) {
			break
		}
		body, rest := raw[n:n+int(size):n+int(size)], raw[n+int(size):]
		raw = rest[4:]
		if recordSum(seq, body) != binary.BigEndian.Uint32(rest) {
			continue
		}
		ms, a := binary.Varint(body)
		lost, b := binary.Uvarint(body[max(a, 0):])
		if a > 0 && b > 0 {
			records = append(records, Record{Seq: seq, Time: time.UnixMilli(ms), Lost: lost, Data: body[a+b:]})
		}
	}
	return records, len(records)-before == int(h.count)
}

// packer gathers consecutive records and cuts them into blocks of one page.
type packer struct {
	kind    blockKind
	first   uint64
	raw     []byte
	entries []packed
	fits    int // about how many raw bytes compress to a page
	scratch []byte
}

type packed struct {
	end int
	ms  int64
}

// sealed is a finished block.
type sealed struct {
	data   []byte
	last   uint64
	newest int64 // Unix ms
}

func (s sealed) pages() uint64 { return uint64(len(s.data)+pageSize-blockRoom+pageSize-1) / pageSize }

// stamp names the commit of a block that was sealed before that was known.
func (s sealed) stamp(commit uint64) {
	binary.BigEndian.PutUint64(s.data[5:], commit)
	binary.BigEndian.PutUint32(s.data[29:], crc32.Checksum(s.data[:29], castagnoli))
}

// add takes the record after the last one, or any record if the packer is empty.
func (p *packer) add(r Record) {
	if len(p.entries) == 0 {
		p.first = r.Seq
	}
	var buf [2 * binary.MaxVarintLen64]byte
	ms := r.Time.UnixMilli()
	prefix := binary.AppendUvarint(binary.AppendVarint(buf[:0], ms), r.Lost)
	p.raw = binary.AppendUvarint(p.raw, uint64(len(prefix)+len(r.Data)))
	start := len(p.raw)
	p.raw = append(append(p.raw, prefix...), r.Data...)
	p.raw = binary.BigEndian.AppendUint32(p.raw, recordSum(r.Seq, p.raw[start:]))
	p.entries = append(p.entries, packed{len(p.raw), ms})
}

func (p *packer) follows(seq uint64) bool {
	return len(p.entries) == 0 || seq == p.first+uint64(len(p.entries))
}

// cut returns a block of the oldest records. If they fill a page it removes
// them and full is true; otherwise the block holds all that the packer keeps.
func (p *packer) cut(commit uint64) (block sealed, full bool) {
	if p.fits == 0 {
		p.fits = 4 * blockRoom
	}
	for {
		n := 1
		for n < len(p.entries) && p.entries[n].end <= p.fits {
			n++
		}
		size := p.entries[n-1].end
		p.scratch = s2.Encode(p.scratch[:cap(p.scratch)], p.raw[:size])
		fill := float64(headerSize+len(p.scratch)) / blockRoom
		if fill <= 1 && n == len(p.entries) {
			return p.block(commit, n), false
		}
		if n > 1 {
			p.fits = min(int(0.97*float64(size)/fill), maxRaw)
		} else {
			p.fits = 0
		}
		if fill <= 1 || n == 1 {
			block = p.block(commit, n)
			p.remove(n)
			return block, true
		}
	}
}

func (p *packer) block(commit uint64, n int) sealed {
	be := binary.BigEndian
	data := append(append(make([]byte, 0, headerSize+len(p.scratch)), magic...), byte(p.kind))
	data = be.AppendUint64(be.AppendUint64(data, commit), p.first)
	data = be.AppendUint32(be.AppendUint32(data, uint32(n)), uint32(len(p.scratch)))
	data = append(be.AppendUint32(data, crc32.Checksum(data, castagnoli)), p.scratch...)
	block := sealed{data: data, last: p.first + uint64(n) - 1, newest: p.entries[0].ms}
	for _, e := range p.entries[:n] {
		block.newest = max(block.newest, e.ms)
	}
	return block
}

func (p *packer) remove(n int) {
	size := p.entries[n-1].end
	p.first += uint64(n)
	p.raw = append(p.raw[:0], p.raw[size:]...)
	p.entries = append(p.entries[:0], p.entries[n:]...)
	for i := range p.entries {
		p.entries[i].end -= size
	}
}

// seal hands out each block that is full. With a threshold above zero it waits
// until there are clearly enough records, which spares compressing them twice.
func (p *packer) seal(commit uint64, threshold int, put func(sealed) error) (rest sealed, err error) {
	for len(p.raw) > threshold {
		block, full := p.cut(commit)
		if !full {
			return block, nil
		}
		if err := put(block); err != nil {
			return rest, err
		}
	}
	return rest, nil
}

// flush hands out all the records, the last of them in a block that is not full.
func (p *packer) flush(commit uint64, put func(sealed) error) error {
	rest, err := p.seal(commit, 0, put)
	if err != nil || rest.data == nil {
		return err
	}
	p.remove(len(p.entries))
	return put(rest)
}

// single returns a block of one record.
func single(kind blockKind, commit, seq uint64, data []byte) []byte {
	p := packer{kind: kind}
	p.add(Record{Seq: seq, Data: data})
	block, _ := p.cut(commit)
	return block.data
}
