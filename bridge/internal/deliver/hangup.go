package deliver

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/backoff"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
)

// An MQTT 3.1.1 broker has one way to refuse a message: it hangs up, as a bad link
// does, and as it does when another client takes our id. This file tells those apart.
//
// When connections keep ending on one message that is sent alone, the cause is
// its size or its topic. Only the size can never be mended, so that alone lets
// an event be given up. The test is a status, which the broker takes, padded with
// spaces to the same size.
const (
	strikesToSuspect = 2
	// probesToReject is how often the padded status must fail. The event is tried again in between.
	probesToReject = 2

	// Each try at a denied topic ends the connection, and commands need it in between.
	shortestHold = 4 * time.Second
	longestHold  = 15 * time.Second

	// So many connections in a row that are closed within shortLife, for no message's sake, suggest a twin.
	dropsToSuspect = 3
	shortLife      = 30 * time.Second
)

// hangUps is what has been learnt from connections that the broker closed.
type hangUps struct {
	culprit      *message // on which the last connection ended, or nil
	strikes      int      // connections that have ended on it
	failedProbes int
	denied       bool // the broker takes its size
	hold         backoff.Backoff
	drops        int
}

// hungUp reports whether an error may be an MQTT broker's way of refusing.
func (u *Uplink) hungUp(err error) bool {
	for _, other := range []error{nil, publish.ErrTimeout, publish.ErrRejected, publish.ErrRefused, publish.ErrRenew, context.Canceled, errBuffer} {
		if errors.Is(err, other) {
			return false
		}
	}
	// The embedded broker takes events through JetStream, which gives its reasons.
	return u.config.Broker.Paced() && u.config.Broker.EmbeddedMQTT == ""
}

func (u *Uplink) topics() broker.Topics {
	kind := broker.NATS
	if u.config.Broker.Paced() {
		kind = broker.MQTT
	}
	return broker.NewTopics(kind, u.config.Broker.Prefix, u.config.Gateway).WithEvents(u.config.Broker.Topic)
}

// learn takes how a connection ended that was carrying events, and returns the cause as far as it is known.
func (u *Uplink) learn(cause error, life time.Duration) error {
	h, m := &u.hangUps, u.forward.suspect
	u.forward.suspect = nil
	if !u.hungUp(cause) {
		*h = hangUps{}
		return cause
	}
	if u.forward.cautious = true; !u.config.Broker.Flow().OwnTopics {
		return cause // a platform has topics and limits of its own, which its connection knows
	}
	if m == nil {
		if *h = (hangUps{drops: h.drops + 1}); life > shortLife {
			h.drops = 0
		}
		if h.drops < dropsToSuspect {
			return cause
		}
		id := cmp.Or(u.config.Broker.ClientID, "rfid-edge-"+u.config.Gateway)
		return u.explain(fmt.Errorf("%w, soon after each connect: most likely another client uses the client id %q "+
			"(give each gateway its own RFID_GATEWAY, and its own RFID_BROKER_CLIENT_ID if that is set)", cause, id))
	}
	if h.culprit == nil || h.culprit.first != m.first || h.culprit.kind != m.kind {
		*h = hangUps{hold: backoff.Backoff{Shortest: shortestHold, Longest: longestHold}}
	}
	if h.culprit = m; m.kind == ahead && h.strikes >= strikesToSuspect-1 {
		u.forward.aheadTo, *h = m.last, hangUps{} // it must not hold up those before it, and is judged in its place
		return cause
	}
	switch h.strikes++; {
	case h.denied:
		return u.explain(fmt.Errorf("the broker hangs up on each message to %s, and takes others of that size "+
			"(let this user publish there; the events wait until then)", u.topics().Event(m.Reader, m.Type)))
	case h.strikes >= strikesToSuspect && m.events > 1:
		u.forward.batch.refused(m.bytes) // which does no harm if the cause is another
		*h = hangUps{}
	case h.strikes >= strikesToSuspect:
		return fmt.Errorf("%w, at a message of %d bytes to %s", cause, m.bytes, u.topics().Event(m.Reader, m.Type))
	}
	return cause
}

// explain logs a cause that took several connections to find, which the log has so far lacked.
func (u *Uplink) explain(cause error) error {
	u.causeLogs.Remind(u.log, "the broker keeps closing the connection", "error", cause)
	return cause
}

// probe finds out whether the culprit's size is the cause, on a connection that has just taken this status.
func (u *Uplink) probe(ctx context.Context, conn publish.Conn, status []byte) error {
	h, m := &u.hangUps, u.hangUps.culprit
	if m == nil || h.strikes < strikesToSuspect+h.failedProbes || status == nil {
		return nil
	}
	var err error
	// A broker's limit may count the topic too.
	if lacks := m.bytes + len(u.topics().Event(m.Reader, m.Type)) - len(u.topics().Status()) - len(status); lacks > 0 {
		err = conn.Status(ctx, append(status, bytes.Repeat([]byte{' '}, lacks)...))
	}
	if h.denied = err == nil; h.denied {
		h.failedProbes = 0
		return nil
	}
	if !u.hungUp(err) && !errors.Is(err, publish.ErrRejected) {
		return err
	}
	if h.failedProbes++; h.failedProbes == probesToReject {
		_ = u.forward.settle(m, fmt.Errorf("%w: it hangs up on any message of that size", publish.ErrRejected))
		*h = hangUps{}
	}
	return err
}

// holdBack waits before another try at a message that keeps ending connections.
func (u *Uplink) holdBack(ctx context.Context) {
	h := &u.hangUps
	if h.strikes <= strikesToSuspect || h.failedProbes > 0 {
		return
	}
	var newEvents <-chan struct{}
	if h.culprit.kind == replayed { // which must not hold up the others
		if _, newEvents = u.cursor.Stored(); u.forward.waiting() {
			return
		}
	}
	h.hold.Wait(ctx, newEvents)
}
