package readers

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

// health is a device's state. It turns each change into an event and a log line.
type health struct {
	sink      Sink
	log       *slog.Logger
	badBytes  atomic.Uint64
	badFrames atomic.Uint64
	misfits   misfits

	mu      sync.Mutex
	now     event.ReaderStatus
	up      bool // the reader's own device is answering
	faults  map[string]string
	symptom symptom // of the last failure that was announced
	logs    logs.Limit
}

func (h *health) start(sink Sink, log *slog.Logger) {
	h.sink, h.log, h.faults = sink, log, map[string]string{}
	h.now = event.ReaderStatus{State: event.Offline, Reason: "connecting", Since: event.At(time.Now())}
}

func (h *health) status() event.ReaderStatus {
	h.mu.Lock()
	defer h.mu.Unlock()
	status := h.now
	status.BadBytes, status.BadFrames = h.badBytes.Load(), h.badFrames.Load()
	return status
}

// down returns why the reader's own device cannot be reached, or nil.
func (h *health) down() *event.ReaderStatus {
	h.mu.Lock()
	defer h.mu.Unlock()
	if status := h.now; !h.up {
		return &status
	}
	return nil
}

// change applies edit, and announces the new state if edit returns true. The
// sink is called outside the lock, because it may wait for the disk.
func (h *health) change(edit func(*event.ReaderStatus) bool) {
	h.mu.Lock()
	was := h.now.State
	changed := edit(&h.now)
	if h.now.State != was {
		h.now.Since = event.At(time.Now())
	}
	if h.now.State != event.Online && changed && !isWait(h.now.Reason) {
		h.now.LastError = h.now.Reason
	}
	now := h.now
	h.mu.Unlock()
	if !changed {
		return
	}
	report := Report{Event: event.Event{Type: event.Reader, State: now.State, Reason: now.Reason}}
	level, attrs := slog.LevelWarn, []any{"reason", now.Reason}
	if now.State != event.Offline {
		report.Device = now.Device
	}
	if now.State == event.Online {
		level, attrs = slog.LevelInfo, []any{"model", now.Model, "serial_number", now.SerialNumber, "firmware", now.Firmware}
	}
	h.logs.Log(h.log, level, "reader "+string(now.State), attrs...)
	h.sink.Submit(&report)
}

// isWait says that a reason is no error: the device has only not called yet.
func isWait(reason string) bool {
	return reason == errNotDialled.Error() || reason == errNoReportYet.Error()
}

// setRadio keeps what the device has told before on this connection, and does not tell now.
func (h *health) setRadio(r event.Radio) {
	h.mu.Lock()
	defer h.mu.Unlock()
	was := h.now.Radio
	r.Region, r.Ports = cmp.Or(r.Region, was.Region), cmp.Or(r.Ports, was.Ports)
	if len(r.PowerDBm) == 0 {
		r.PowerDBm = was.PowerDBm
	}
	h.now.Radio = r
}

// online may be called again on one connection, when more is known of the device.
func (h *health) online(device event.Device) {
	h.change(func(s *event.ReaderStatus) bool {
		changed := !h.up || s.Device != device
		if !h.up {
			s.Connects++
		}
		s.Device, h.up, h.symptom = device, true, noSymptom
		h.applyFaults(s)
		return changed
	})
}

// setFault ends the fault if reason is empty. While it lasts, its first reason stands.
func (h *health) setFault(key, reason string) {
	h.change(func(s *event.ReaderStatus) bool {
		if _, had := h.faults[key]; had == (reason != "") {
			return false
		}
		delete(h.faults, key)
		if reason != "" {
			h.faults[key] = reason
		}
		if h.up {
			h.applyFaults(s)
		}
		return h.up
	})
}

func (h *health) applyFaults(s *event.ReaderStatus) {
	s.State, s.Reason = event.Online, strings.Join(slices.Sorted(maps.Values(h.faults)), "; ")
	if s.Reason != "" {
		s.State = event.Fault
	}
}

// offline reports whether the device had been answering. Of a run of failed
// tries it announces the first, and those that say more about the cause.
// Another device in this one's place is a fault: it answers, and will not do.
func (h *health) offline(cause error) (wasUp bool) {
	h.setReading(false)
	h.misfits.any.Store(false)
	seen := linkFailed
	if d, ok := errors.AsType[*diagnosis](cause); ok {
		seen = d.symptom
	}
	state := event.Offline
	wrong, isWrong := errors.AsType[*wrongDevice](cause)
	if isWrong {
		state, seen = event.Fault, wrongAnswer
	}
	announced := false
	h.change(func(s *event.ReaderStatus) bool {
		wasUp, h.up = h.up, false
		announced = seen > h.symptom
		h.symptom = max(h.symptom, seen)
		clear(h.faults)
		// That a device has not called again says less than why its last call failed.
		if announced || !errors.Is(cause, errNotDialled) {
			announced = announced || s.State != state || isWrong && s.Reason != cause.Error()
			if s.State, s.Reason = state, cause.Error(); !isWait(s.Reason) {
				s.LastError = s.Reason
			}
		}
		s.Radio = event.Radio{}
		if isWrong {
			s.Device = wrong.device
		}
		return announced
	})
	if !announced {
		h.logs.Remind(h.log, "reader still "+string(state), "reason", cause)
	}
	return wasUp
}

// explain gives a reader that waits for its device a better state and reason.
func (h *health) explain(state event.State, reason string) {
	h.change(func(s *event.ReaderStatus) bool {
		if h.up {
			return false
		}
		first := h.symptom < wrongAnswer || s.State != state
		s.State, s.Reason, h.symptom = state, reason, wrongAnswer
		return first
	})
}

func (h *health) setReading(on bool) {
	h.mu.Lock()
	changed := h.now.Reading != on
	h.now.Reading = on
	h.mu.Unlock()
	if changed {
		h.sink.Reading(on)
	}
}
