package demo

import (
	"fmt"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/readers"
)

// newDevice makes a simulated device of a protocol and its scene, with a number of tags that stay.
func newDevice(p *readers.Protocol, address event.Optional[int], dialect string, still int) (device sim.Device, s *sim.Scene, err error) {
	s = &sim.Scene{Antennas: []int{1, 2}}
	switch p.Name {
	case "nrp":
		s.Product, device = 812345, nrpsim.New(nrpsim.Options{Field: &s.Field, Address: address})
	case "rfly":
		s.Product, device = 812346, rflysim.New(rflysim.Options{Field: &s.Field})
	case "a0":
		s.Product, device = 812347, a0sim.New(a0sim.Options{Field: &s.Field, Address: address.Value, Dialect: dialect})
	case "llrp":
		s.Product, device = 812349, llrpsim.New(llrpsim.Options{Field: &s.Field})
	case "gate":
		gate := gatesim.New(gatesim.Options{Field: &s.Field, Address: address.Value})
		s.Product, device, s.Antennas, s.Walk, still = 812348, gate, nil, gate.Walk, 0
	default:
		return nil, nil, fmt.Errorf("protocol %s has no simulator", p.Name)
	}
	s.Place(still)
	return device, s, nil
}
