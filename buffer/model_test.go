package buffer

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// model is what a buffer must hold, kept the simplest way.
type model struct {
	records      []Record // records[i].Seq is i+1
	cursor       uint64
	aux          []byte
	journal      map[string][]byte
	items        [][]byte
	checkpointAt uint64
}

func TestBufferAgreesWithAModel(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 0))
		options := Options{Dir: t.TempDir(), Size: MinSize, DropOldest: seed%2 == 1}
		b, m := mustOpen(t, options), &model{journal: map[string][]byte{}}
		for range 200 {
			switch backlog, _ := b.Backlog(m.cursor); {
			case random.IntN(20) == 0:
				_ = b.Close()
				b = mustOpen(t, options)
			case backlog.Fill == 1 && !options.DropOldest:
				m.cursor = uint64(len(m.records))
				mustCommit(t, b, Batch{Cursors: cursorAt(m.cursor)})
			default:
				mustCommit(t, b, m.randomBatch(random, b))
			}
			if m.compare(t, b, random); t.Failed() {
				t.Fatalf("seed %d", seed)
			}
		}
		if state := b.State(); state.First == 1 || fileSize(t, options.Dir) > MinSize {
			t.Errorf("seed %d: the log starts at %d, in %d bytes", seed, state.First, fileSize(t, options.Dir))
		}
	}
}

// blob returns data that is tiny, ordinary or larger than a page, and compresses well or not at all.
func blob(random *rand.Rand) []byte {
	data := make([]byte, random.IntN([]int{2, 300, 300, 300, 300, 12_000}[random.IntN(6)]))
	if random.IntN(3) > 0 {
		for i := range data {
			data[i] = byte(random.Uint32())
		}
	}
	return data
}

func (m *model) randomBatch(random *rand.Rand, b *Buffer) (batch Batch) {
	if random.IntN(10) == 0 {
		m.cursor += random.Uint64N(uint64(len(m.records)) - m.cursor + 1)
		batch.Cursors = cursorAt(m.cursor)
	}
	for room := random.IntN(b.BatchBytes()) >> random.IntN(3); room > 0; room -= len(m.records[len(m.records)-1].Data) + 10 {
		r := Record{Seq: uint64(len(m.records)) + 1, Time: sample(random.Uint64N(1000)).Time, Lost: random.Uint64N(3), Data: blob(random)}
		m.records, batch.Records = append(m.records, r), append(batch.Records, r)
	}
	switch random.IntN(8) {
	case 0:
		m.aux = []byte{byte(random.Uint32())}
		batch.Aux = m.aux
	case 1:
		e := Entry{string(rune('a' + random.IntN(5))), []byte{byte(random.Uint32())}}
		m.journal[e.Key], batch.Journal = e.Value, []Entry{e}
	case 2:
		batch.Checkpoint, m.items, m.checkpointAt = b.NewCheckpoint(), nil, uint64(len(m.records))
		for range random.IntN(4) {
			m.items = append(m.items, blob(random))
			batch.Checkpoint.Add(m.items[len(m.items)-1])
		}
	}
	return batch
}

func (m *model) compare(t *testing.T, b *Buffer, random *rand.Rand) {
	state := b.State()
	if state.Last != uint64(len(m.records)) || state.Cursors["uplink"] != m.cursor || !bytes.Equal(state.Aux, m.aux) ||
		state.CheckpointAt != m.checkpointAt || state.Damage != (Damage{}) {
		t.Errorf("state %+v, with %d records and cursor %d", state, len(m.records), m.cursor)
	}
	if state.First-1 > max(m.cursor, state.Dropped.Through) || !b.options.DropOldest && state.Dropped.Through > 0 {
		t.Errorf("undelivered records before %d are gone; the cursor is %d", state.First, m.cursor)
	}
	from := 1 + random.Uint64N(state.Last+1)
	got, err := b.AppendRecords(nil, from, 20)
	want := m.records[max(from, state.First)-1:]
	same := func(a, b Record) bool {
		return a.Seq == b.Seq && a.Time.Equal(b.Time) && a.Lost == b.Lost && bytes.Equal(a.Data, b.Data)
	}
	if err != nil || len(got) < min(20, len(want)) || len(got) > len(want) || !slices.EqualFunc(got, want[:len(got)], same) {
		t.Errorf("reading from %d gave %d records that are not the %d wanted: %v", from, len(got), len(want), err)
	}
	for key, want := range m.journal {
		if value, _, err := b.Lookup(key); err != nil || !bytes.Equal(value, want) {
			t.Errorf("journal entry %s is %X, want %X: %v", key, value, want, err)
		}
	}
	var items [][]byte
	if err := b.ReadCheckpoint(func(item []byte) { items = append(items, item) }); err != nil || !slices.EqualFunc(items, m.items, bytes.Equal) {
		t.Errorf("the checkpoint has %d items, want %d: %v", len(items), len(m.items), err)
	}
}

func FuzzBlock(f *testing.F) {
	f.Add(single(logBlock, 1, 7, []byte("an event")))
	f.Fuzz(func(t *testing.T, block []byte) {
		records, whole := decodeBlock(nil, block)
		if h, _ := parseHeader(block); whole && len(records) != int(h.count) {
			t.Errorf("a whole block has %d of its %d records", len(records), h.count)
		}
	})
}
