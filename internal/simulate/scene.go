// Package simulate stages a simulated device with tags and people that come and go.
package simulate

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Scene is one device and what goes on in front of it.
type Scene struct {
	Device sim.Device
	// Reader has the settings for an agent, but for the name and the link.
	Reader readers.Config
	// Still are the tags that stay at antenna 1, on which tag commands can be tried.
	Still []event.Hex

	field   *sim.Field
	product uint64
	serial  uint64
	play    func(ctx context.Context, every time.Duration)
}

// NewScene makes a device of a family, with a number of tags that stay.
func NewScene(p *readers.Protocol, address event.Optional[int], still int) (*Scene, error) {
	s := &Scene{Reader: readers.Config{Protocol: p, Address: address, Antennas: []int{1, 2}}, field: &sim.Field{}}
	s.play = s.carryPast
	switch p.Name {
	case "nrp":
		s.product, s.Device = 812345, nrpsim.New(nrpsim.Options{Field: s.field, Address: address})
	case "rfly":
		s.product, s.Device = 812346, rflysim.New(rflysim.Options{Field: s.field})
	case "a0":
		s.product, s.Device = 812347, a0sim.New(a0sim.Options{Field: s.field, Address: address.Value})
	case "gate":
		gate := gatesim.New(gatesim.Options{Field: s.field, Address: address.Value})
		s.product, s.Device, s.Reader.Antennas, still = 812348, gate, nil, 0
		s.play = func(ctx context.Context, every time.Duration) { s.walkThrough(ctx, every, gate) }
	default:
		return nil, fmt.Errorf("protocol %s has no simulator", p.Name)
	}
	for range still {
		tag := s.nextTag()
		s.field.Put(tag, 1, -45-rand.IntN(15))
		s.Still = append(s.Still, tag.EPC())
	}
	return s, nil
}

// Play brings a tag or a person about once in each period, until ctx ends.
func (s *Scene) Play(ctx context.Context, every time.Duration) { s.play(ctx, every) }

// nextTag numbers the tags from the serial of GS1's own example.
func (s *Scene) nextTag() *sim.Tag {
	s.serial++
	return sim.NewTag(sgtin96(s.product, 6788+s.serial))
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
		tag     *sim.Tag
		start   time.Time
		antenna int
	}
	var moving []journey
	antennas := s.Reader.ActiveAntennas()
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
				s.field.Take(j.tag)
			}
			if leg < len(antennas) {
				off := way - float64(leg) - 0.5
				j.antenna = antennas[leg]
				s.field.Put(j.tag, j.antenna, -46-int(70*off*off)-rand.IntN(6))
				stillMoving = append(stillMoving, j)
			}
		}
		moving = stillMoving
	}
}

// walkThrough sends people in, and later out with what they brought.
func (s *Scene) walkThrough(ctx context.Context, every time.Duration, gate *gatesim.Device) {
	const crowd = 12
	var inside [][]*sim.Tag
	// The first person waits until a host that is starting with us has set the gate up.
	for pause(ctx, min(every, time.Second)); ctx.Err() == nil; pause(ctx, about(every)) {
		if rand.IntN(crowd) < len(inside) {
			gate.Walk(event.Out, inside[0]...)
			inside = inside[1:]
			continue
		}
		var tags []*sim.Tag
		for range (len(inside) + 1) % 3 {
			tags = append(tags, s.nextTag())
		}
		gate.Walk(event.In, tags...)
		inside = append(inside, tags)
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
