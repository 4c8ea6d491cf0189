package sim

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// Scene is the tags and people that come and go in front of one device.
type Scene struct {
	Field    Field
	Product  uint64 // the GS1 item reference of its tags
	Antennas []int  // that each tag is carried past, in turn
	// Walk, if set, takes a person through a gate, in place of tags past antennas.
	Walk func(direction string, tags ...*Tag)
	// Still are the tags that stay at antenna 1, on which tag commands can be tried.
	Still []event.Hex

	serial uint64
}

// Place adds tags that stay.
func (s *Scene) Place(still int) {
	for range still {
		tag := s.nextTag()
		s.Field.Put(tag, 1, -45-rand.IntN(15))
		s.Still = append(s.Still, tag.EPC())
	}
}

// Play brings a tag or a person about once in each period, until ctx ends.
func (s *Scene) Play(ctx context.Context, every time.Duration) {
	if s.Walk != nil {
		s.walkThrough(ctx, every)
	} else {
		s.carryPast(ctx, every)
	}
}

// nextTag numbers the tags from the serial of GS1's own example.
func (s *Scene) nextTag() *Tag {
	s.serial++
	return NewTag(sgtin96(s.Product, 6788+s.serial))
}

// sgtin96 has filter 3 and the seven-digit company prefix that GS1 keeps for
// examples, which is partition 5 (Tag Data Standard, SGTIN-96).
func sgtin96(item, serial uint64) []byte {
	const header, filter, partition, company = 0x30, 3, 5, 614141
	high := header<<56 | filter<<53 | partition<<50 | company<<26 | item<<6 | serial>>32&0x3F
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, high), uint32(serial))
}

// about is a wait from half to one and a half times d.
func about(d time.Duration) time.Duration { return d/2 + rand.N(d) }

const (
	step = 100 * time.Millisecond
	// atEachAntenna is long enough for presence to see a tag settle.
	atEachAntenna = 2500 * time.Millisecond
)

// carryPast takes tags past each antenna in turn. A tag is strongest in front of one.
func (s *Scene) carryPast(ctx context.Context, every time.Duration) {
	type journey struct {
		tag     *Tag
		start   time.Time
		antenna int
	}
	var moving []journey
	antennas := s.Antennas
	for next := time.Now(); ctx.Err() == nil; pause(ctx, step) {
		if time.Since(next) > time.Second {
			next = time.Now() // the machine slept
		}
		for ; !next.After(time.Now()); next = next.Add(about(every)) {
			moving = append(moving, journey{tag: s.nextTag(), start: time.Now()})
		}
		stillMoving := moving[:0]
		for _, j := range moving {
			way := float64(time.Since(j.start)) / float64(atEachAntenna)
			leg := int(way)
			if leg >= len(antennas) || antennas[leg] != j.antenna {
				s.Field.Take(j.tag)
			}
			if leg < len(antennas) {
				off := way - float64(leg) - 0.5
				j.antenna = antennas[leg]
				s.Field.Put(j.tag, j.antenna, -46-int(70*off*off)-rand.IntN(6))
				stillMoving = append(stillMoving, j)
			}
		}
		moving = stillMoving
	}
}

// walkThrough sends people in, and later out with what they brought.
func (s *Scene) walkThrough(ctx context.Context, every time.Duration) {
	const crowd = 12
	var inside [][]*Tag
	// The first person waits until a host that is starting with us has set the gate up.
	for pause(ctx, min(every, time.Second)); ctx.Err() == nil; pause(ctx, about(every)) {
		if rand.IntN(crowd) < len(inside) {
			s.Walk(event.Out, inside[0]...)
			inside = inside[1:]
			continue
		}
		var tags []*Tag
		for range (len(inside) + 1) % 3 {
			tags = append(tags, s.nextTag())
		}
		s.Walk(event.In, tags...)
		inside = append(inside, tags)
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
