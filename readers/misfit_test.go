package readers_test

import (
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers/a0"
)

func TestReportsThatNeverFitAreAFaultUntilAGoodOne(t *testing.T) {
	t.Parallel()
	// Sound frames: NRP's and LLRP's EPCs run past the end, and the others have bytes to spare.
	misfits := map[string]string{
		"nrp":       "5A000112000005000C3011220728",
		"llrp":      "043D000000130000000000F000098D30112233",
		"rfly":      "BBDD09010001CB0108003011D91B280D",
		"a0-r2000":  "A0110189000800301146000000000000000036",
		"a0-ucchip": "A01100890108003011E644C7F00DBBA0D91B3F",
		"a0-draft":  "A01200890108003011E644C7F0000DBBA0D91B3E",
	}
	for _, f := range families {
		if misfits[f.name] == "" {
			continue // a gate sends only when asked, and its own tests have this
		}
		onFakeClock(t, f.name, func(s *site) {
			field, frame := &sim.Field{}, readertest.Bytes(s.T, misfits[f.name])
			s.serve(sim.Faults{}, f.device(field))
			s.start(s.config(f.protocol))
			s.awaitTag(field, 1, 5*time.Second)
			send := func() {
				for range 25 {
					_, _ = s.line.Write(frame)
					time.Sleep(200 * time.Millisecond)
				}
			}
			good := sim.NewTag(epcOf(2))
			field.Put(good, 1, -50)
			if send(); s.Status().BadFrames != 25 || s.Status().LastError != "" {
				s.Errorf("among good reports: %+v", s.Status())
			}
			field.Take(good)
			send()
			s.awaitReason(event.Fault, "reports do not fit")
			if s.awaitTag(field, 3, 5*time.Second); s.Status().State != event.Online {
				s.Errorf("after a good report: %+v", s.Status())
			}
		})
	}
}

func TestA0ReportsInAnotherLayoutAreAFault(t *testing.T) {
	t.Parallel()
	movePC := func(frame []byte) []byte { return slices.Insert(frame, 5, 0) }
	for name, c := range map[string]struct {
		dialect string
		change  func(frame []byte) []byte
	}{
		"r2000, a byte too many":   {a0sim.R2000, func(frame []byte) []byte { return append(frame, 0) }},
		"r2000, only in a summary": {a0sim.R2000, func(frame []byte) []byte { frame[3] = 0xB0; return frame }},
		"ucchip, a moved PC":       {a0sim.UCchip, movePC},
		"draft, a moved PC":        {a0sim.Draft, movePC},
	} {
		onFakeClock(t, name, func(s *site) {
			s.serve(sim.Faults{}, rewritten{Device: a0sim.New(a0sim.Options{Field: fieldWith(1), Dialect: c.dialect}), change: func(frame []byte) []byte {
				if len(frame) > 20 {
					frame = sealA0(c.change(frame[:len(frame)-1]))
				}
				return frame
			}})
			s.start(s.config(a0.Protocol))
			s.awaitReason(event.Fault, "reports do not fit")
			if reads := s.Events(event.Tag); len(reads) > 0 {
				s.Errorf("read %s", reads[0].EPC)
			}
		})
	}
}
