package readers

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

// Session is a driver's way to its device and to the sink. It lives as long as
// its driver, across reconnects, and only the driver's goroutine may use it.
type Session struct {
	reader *Reader
	driver Driver

	ctx     context.Context
	conn    *conn
	err     error // why the link is unusable
	hasTurn bool
	framer  framer
	heard   received
	request []byte // of the latest exchange
	copied  bool   // the driver has passed over a copy of it
	reply   []byte
	aside   func(frame []byte) // if set, sees each frame that goes to the driver

	tap inspect.Tap // if set, sees all that crosses the link

	acks     ackQueue
	later    map[string]task
	woken    bool
	redial   bool
	deadline *time.Timer
	stall    *time.Timer

	unpinned  bool                 // the device has not shown the serial number that the settings name
	commanded bool                 // a command is running
	told      map[string]bool      // the settings that the device has read back on this connection
	unproven  map[string][2]string // by setting: what was written, and what the device had then
	rechecked time.Time
	surveyDue bool // the radio may have changed

	clockLeft bool // the log has said that the device's clock is left alone
}

// errRedial ends a connection that a command asked to have made again.
var errRedial = errors.New("reconnecting after a command")

func newSession(r *Reader) *Session {
	s := &Session{reader: r, later: map[string]task{}, unproven: map[string][2]string{}, deadline: time.NewTimer(0), stall: time.NewTimer(0)}
	s.framer = framer{split: s.split, discard: s.noise, strict: r.config.Protocol.NoChecksum}
	s.driver = r.config.Protocol.New(s)
	s.CommandsChanged()
	return s
}

// begin starts on a connection.
func (s *Session) begin(ctx context.Context, c *conn) {
	s.ctx, s.conn, s.err, s.redial = ctx, c, nil, false
	s.tap = inspect.TapOf(ctx)
	s.heard = received{last: time.Now()}
	s.acks.drop()
	s.acks.held = false
	s.told, s.rechecked = map[string]bool{}, time.Now()
	s.framer.start = len(s.framer.buf)
	s.framer.feed(c.early)
	c.early = nil
}

// Config returns the reader's settings.
func (s *Session) Config() Config { return s.reader.config }

// Log returns a logger that names the reader.
func (s *Session) Log() *slog.Logger { return s.reader.log }

// Shared reports whether other devices use the same line. If so, the driver
// has the line only during a call to Connect, Step or a command, and must
// leave its device silent when that returns.
func (s *Session) Shared() bool { return s.reader.line.shared() }

// Err returns why the link is unusable, or nil. It tells a failure of the link
// from a step that the device merely refused or ignored.
func (s *Session) Err() error { return s.err }

// LastHeard returns when the last valid frame came, or else when the link opened.
func (s *Session) LastHeard() time.Time { return s.heard.last }

// Wake has Step called as soon as the present work is done.
func (s *Session) Wake() { s.woken = true }

// Link returns the link in use, which a command may have changed.
func (s *Session) Link() Link {
	link, _, _ := s.reader.line.state()
	return link
}

// Reconnect drops the link once the present command has returned, and opens
// the given one. A change lasts until the agent restarts. On a shared line the
// other devices need the link as it is, so only this device connects afresh.
func (s *Session) Reconnect(link Link) {
	if !s.Shared() {
		s.reader.line.relink(link)
	}
	s.redial = true
}

// CommandsChanged asks the driver for its commands again.
func (s *Session) CommandsChanged() {
	commands := withWriteEPC(s.driver.Commands())
	s.reader.commands.Store(&commands)
}

// Online says that the device has answered. If it is not the one that
// [Config.Serial] names, the link fails instead.
func (s *Session) Online(device event.Device) {
	if !s.pin(device) {
		return
	}
	if s.conn != nil && s.conn.telnet.Load() {
		s.Fault("telnet", "frames that hold the byte FF are lost: "+telnetAdvice)
	}
	s.heard.answered = true
	s.reader.health.online(device)
}

// Fault says that a part of the device does not work. It lasts until Recover
// is called with the same key, or the link drops. A repeat costs little.
func (s *Session) Fault(key, reason string) { s.reader.health.setFault(key, reason) }

// Recover ends a fault, if there is one with this key.
func (s *Session) Recover(key string) { s.reader.health.setFault(key, "") }

// Reading says whether the device is looking for tags. Present tags do not
// leave while it is not. The session turns it off when the link drops.
func (s *Session) Reading(on bool) { s.reader.health.setReading(on) }

// Drained says that the device holds nothing older than this time on its clock.
func (s *Session) Drained(deviceTime time.Time) { s.reader.sink.Drained(deviceTime) }

// Memo returns the [Report.Memo] of the last event that had one.
func (s *Session) Memo() []byte { return s.reader.sink.Memo() }

// Accepting reports whether a report would be kept. A driver whose reports
// were refused watches it to know when to fetch them again.
func (s *Session) Accepting() bool { return s.reader.sink.Accepting() }

// task is work that a driver put off.
type task struct {
	due time.Time
	run func() error
}

// Later runs a function after a delay, such as to end an output pulse. It
// replaces the task with the same key; a nil function only cancels that. A task
// that fails with the link runs again after a reconnect, and all run early
// when the agent stops.
func (s *Session) Later(key string, delay time.Duration, run func() error) {
	delete(s.later, key)
	if run != nil {
		s.later[key] = task{time.Now().Add(delay), run}
	}
}

// runTasks runs what is due by the given time, and returns the wait for the next, at most limit.
func (s *Session) runTasks(by time.Time, limit time.Duration) time.Duration {
	for key, t := range s.later {
		if t.due.After(by) {
			limit = min(limit, t.due.Sub(by))
			continue
		}
		if err := t.run(); s.err == nil {
			delete(s.later, key)
			if err != nil {
				s.Log().Warn("a timed step failed", "step", key, "error", err)
			}
		}
	}
	return limit
}
