package broker

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
)

// maxWarnings bounds the subjects remembered, as senders choose reply subjects.
const maxWarnings = 32

var (
	deniedSubject    = regexp.MustCompile(`(?i)violation for (?:publish|subscription) to "([^"]*)"`)
	errSubjectDenied = advise(ErrDenied, allowTopic)
)

// Denied is the refusal of a subject that a NATS user may not publish to.
func Denied(subject string) error { return Refusal(subject, errSubjectDenied) }

// denials tells callers of the subjects that a NATS server has denied. It names
// them in a line of text, apart from the call that used them.
type denials struct {
	warn func(error)

	mu      sync.Mutex
	warned  map[string]bool
	watches map[*denialWatch]bool
	latest  error         // the last one that onError has dealt with
	heard   chan struct{} // closed and replaced when latest changes
}

type denialWatch struct {
	subject string
	denied  func(subject string)
}

func newDenials(warn func(error)) *denials {
	return &denials{warn: warn, warned: map[string]bool{}, watches: map[*denialWatch]bool{}, heard: make(chan struct{})}
}

// OnDenied calls denied, in place of a warning, when the server denies subject,
// until stop is called. A subject that ends in a dot stands for all that start with it.
func (d *denials) OnDenied(subject string, denied func(subject string)) (stop func()) {
	w := &denialWatch{subject, denied}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watches[w] = true
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.watches, w)
	}
}

func (d *denials) onError(_ *nats.Conn, _ *nats.Subscription, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if match := deniedSubject.FindStringSubmatch(err.Error()); match != nil {
		d.tell(match[1])
	} else {
		d.warn(err)
	}
	close(d.heard)
	d.latest, d.heard = err, make(chan struct{})
}

func (d *denials) tell(subject string) {
	watched := false
	for w := range d.watches {
		if subject == w.subject || strings.HasSuffix(w.subject, ".") && strings.HasPrefix(subject, w.subject) {
			watched = true
			w.denied(subject)
		}
	}
	if !watched && !d.warned[subject] && len(d.warned) < maxWarnings {
		d.warned[subject] = true
		d.warn(fmt.Errorf("%s: %w", subject, errSubjectDenied))
	}
}

// awaitDenials returns once the watches know of every denial that conn has read.
// The library passes them on from a goroutine of its own.
func (d *denials) awaitDenials(ctx context.Context, conn *nats.Conn, lost <-chan struct{}) {
	for {
		d.mu.Lock()
		latest, heard := d.latest, d.heard
		d.mu.Unlock()
		if last := conn.LastError(); !errors.Is(last, nats.ErrPermissionViolation) || errors.Is(last, latest) {
			return
		}
		select {
		case <-heard:
		case <-lost:
			return
		case <-ctx.Done():
			return
		}
	}
}
