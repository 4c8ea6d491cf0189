package readers

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	misfitFault  = "reports"
	misfitReason = "the device's reports do not fit the manual, and make no events; " +
		"it may have another firmware, or be of another generation (see the log, and TRACE)"

	// A fault takes a run of so many frames over this long, or ten times as many at once.
	misfitRun  = 5
	misfitSpan = time.Second
	// misfitGap ends a run, so that rare damage in an empty field does not add up to one.
	misfitGap = time.Minute
)

// misfits is the run of frames that made no sense since the last that did.
type misfits struct {
	any atomic.Bool // so that a good frame costs no lock

	// Of pushed reports: whether any has made sense, and whether the log has described one that did not.
	proven, described atomic.Bool

	mu          sync.Mutex
	count       int
	first, last time.Time
}

// add reports whether the run has become a fault.
func (m *misfits) add(n int) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if !m.any.Swap(true) || now.Sub(m.last) > misfitGap {
		m.count, m.first = 0, now
	}
	m.count, m.last = m.count+n, now
	return m.count >= misfitRun && now.Sub(m.first) >= misfitSpan || m.count >= 10*misfitRun
}

func (h *health) badFrame(n int) {
	h.badFrames.Add(uint64(n))
	if h.misfits.add(n) {
		h.setFault(misfitFault, misfitReason)
	}
}

func (h *health) goodFrame() {
	if h.misfits.any.Load() {
		h.misfits.any.Store(false)
		h.setFault(misfitFault, "")
	}
}

// judgeDelivery does not wait for a run from a device that has never made sense, as posts may be minutes apart.
func (h *health) judgeDelivery(d Delivery) {
	m := &h.misfits
	if d.Misfit != "" && !m.described.Swap(true) {
		h.log.Warn("a report does not fit the manual; further ones are only counted in bad_frames", "reason", d.Misfit)
	}
	switch {
	case len(d.Reports) > 0:
		h.badFrames.Add(uint64(d.Bad))
		m.proven.Store(true)
		h.goodFrame()
	case d.Bad > 0:
		if h.badFrame(d.Bad); !m.proven.Load() {
			h.setFault(misfitFault, misfitReason)
		}
	}
}

// BadFrame counts a frame whose checksum was right and whose content made no
// sense. A run of them is a fault, until the next report of anything but an input.
func (s *Session) BadFrame() { s.reader.health.badFrame(1) }

// GoodFrame ends that fault without a report, for a device that says it holds nothing.
func (s *Session) GoodFrame() { s.reader.health.goodFrame() }
