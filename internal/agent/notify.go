package agent

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const (
	statusEvery = 2 * time.Second
	// startExtension is how much longer systemd is asked to wait, again and again, for a start.
	startExtension = time.Minute
)

// pipeline is what systemd is told about.
type pipeline interface {
	Healthy() error
	Status() event.Status
}

// notifier speaks sd_notify(3). Outside systemd it does nothing.
type notifier struct {
	log   *slog.Logger
	limit logs.Limit
}

// send reports whether systemd listens.
func (n *notifier) send(state string) bool {
	sent, err := daemon.SdNotify(false, state)
	if err != nil {
		n.limit.Remind(n.log, "cannot notify systemd", "error", err)
	}
	return sent || err != nil
}

// pace returns how often to speak to systemd, and whether it has a watchdog.
func (n *notifier) pace() (every time.Duration, watchdog bool) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		n.limit.Remind(n.log, "cannot feed systemd's watchdog", "error", err)
	}
	if limit <= 0 {
		return statusEvery, false
	}
	return min(statusEvery, max(limit/4, time.Millisecond)), true
}

// starting keeps systemd waiting until ctx ends. A salvage that it killed would only begin again.
func (n *notifier) starting(ctx context.Context) {
	if !n.send("STATUS=opening the buffer") {
		return
	}
	every, watchdog := n.pace()
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		n.send(fmt.Sprint("EXTEND_TIMEOUT_USEC=", startExtension.Microseconds()))
		if watchdog {
			n.send(daemon.SdNotifyWatchdog)
		}
	}
}

// run feeds the watchdog for as long as the pipeline is healthy, until ctx ends.
func (n *notifier) run(ctx context.Context, p pipeline) {
	if !n.send(daemon.SdNotifyReady) {
		return
	}
	// Status may wait for the disk, so it is asked for on the side, once at a time.
	var asking sync.WaitGroup
	defer asking.Wait()
	defer n.send(daemon.SdNotifyStopping)
	answers, asked, shown := make(chan string, 1), false, ""
	show := func(status string) {
		if status != shown {
			n.send("STATUS=" + status)
			shown = status
		}
	}
	every, watchdog := n.pace()
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		stalled := p.Healthy()
		if stalled != nil {
			show("stalled: " + stalled.Error())
			n.limit.Remind(n.log, "the pipeline has stalled, so the watchdog is not fed", "error", stalled)
		} else if watchdog {
			n.send(daemon.SdNotifyWatchdog)
		}
		if stalled == nil && !asked {
			asked = true
			asking.Go(func() { answers <- summary(p.Status()) })
		}
		for ticked := false; !ticked; {
			select {
			case <-ctx.Done():
				return
			case status := <-answers:
				if asked = false; stalled == nil {
					show(status)
				}
			case <-ticker.C:
				ticked = true
			}
		}
	}
}

// summary is the line that `systemctl status` shows.
func summary(s event.Status) string {
	online := 0
	for _, r := range s.Readers {
		if r.State == event.Online {
			online++
		}
	}
	text := fmt.Sprintf("%d of %d readers online", online, len(s.Readers))
	for name, u := range s.AllUplinks() {
		text += fmt.Sprintf(", %s %s", name, u.State)
	}
	text += fmt.Sprintf(", %d events waiting", s.Buffer.Backlog)
	if s.Buffer.Full {
		text += ", buffer full"
	}
	return text
}
