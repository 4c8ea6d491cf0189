package main

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

// device is a simulator on a TCP port.
type device struct {
	*nrpsim.Device // nil for other families
	protocol       string
	line           *sim.Line
}

func (r *rig) serve(protocol string, d sim.Device) *device {
	line := must(sim.Listen("127.0.0.1:0", d))
	r.cleanup(line.Close)
	return &device{protocol: protocol, line: line}
}

func (r *rig) nrp() *device {
	reader := nrpsim.New(nrpsim.Options{})
	d := r.serve("nrp", reader)
	d.Device = reader
	return d
}

// tags returns SGTINs of 256 products with random serial numbers. They make the
// longest events, and compress no better than real ones would.
func tags(n int) [][]byte {
	epcs := make([][]byte, n)
	for i := range epcs {
		epcs[i] = binary.BigEndian.AppendUint32([]byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, byte(rand.Uint32()), byte(rand.Uint32())}, rand.Uint32())
	}
	return epcs
}

// flood makes n reads of the tags in turn, as fast as they are acknowledged, or until done says so.
func (r *rig) flood(d *device, epcs [][]byte, n int, done func() bool) {
	const chunk, ahead = 250, 20_000
	for sent := 0; sent < n && !done(); sent += chunk {
		r.await("acknowledgements", func() bool { return d.Counts().Unacked < ahead || done() })
		d.Flood(epcs[sent%len(epcs):][:chunk], 1, -40-rand.IntN(30))
	}
}

func never() bool { return false }
