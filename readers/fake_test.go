package readers_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

// site is a line and its readers on a fake clock.
type site struct {
	*testing.T
	*readertest.Rig // of the first reader
	line            *sim.Line
	pipes           readertest.Pipes
}

// onFakeClock runs a subtest in which waiting costs nothing.
func onFakeClock(t *testing.T, name string, test func(s *site)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)))
			test(&site{T: t})
		})
	})
}

func (s *site) serve(faults sim.Faults, devices ...sim.Device) {
	s.line = s.pipes.Serve(s.T, devices...)
	s.line.SetFaults(faults)
}

func (s *site) config(p *readers.Protocol) readers.Config {
	return readertest.Config(s.T, p, s.line.Link())
}

func (s *site) start(configs ...readers.Config) []*readertest.Rig {
	rigs := readertest.StartAll(s.T, readertest.Setup{
		Configs: configs, Known: protocols.All(), Pipes: &s.pipes,
	})
	s.Rig = rigs[0]
	return rigs
}

// within fails the test unless the condition comes to hold in time.
func (s *site) within(limit time.Duration, what string, holds func() bool) {
	s.Helper()
	for end := time.Now().Add(limit); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(end) {
			s.Fatalf("waited %v for %s; status %+v", limit, what, s.Status())
		}
	}
}

func (s *site) awaitReading() {
	s.Helper()
	s.within(time.Minute, "reading", func() bool { return s.Status().Reading && s.Status().State == event.Online })
}

// mustFail returns the error of a command that has to fail.
func (s *site) mustFail(name, args string) *event.Error {
	s.Helper()
	_, err := s.Try(name, args)
	e, ok := errors.AsType[*event.Error](err)
	if !ok {
		s.Fatalf("%s %s: got %v, want an error", name, args, err)
	}
	return e
}

// awaitReason waits until the reader is in a state for a reason that has all these words.
func (s *site) awaitReason(state event.State, words ...string) {
	s.Helper()
	s.within(30*time.Second, fmt.Sprint(state, words), func() bool {
		status := s.Status()
		return status.State == state && !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(status.Reason, w) })
	})
}

// awaitTag shows the device a new tag, and waits for its event.
func (s *site) awaitTag(field *sim.Field, n byte, limit time.Duration) {
	s.Helper()
	tag := sim.NewTag(epcOf(n))
	field.Put(tag, 1, -50)
	s.within(limit, "a new tag's event", func() bool {
		return slices.ContainsFunc(s.Events(event.Tag), func(e event.Event) bool { return bytes.Equal(e.EPC, tag.EPC()) })
	})
	field.Take(tag)
}
