package agent

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const statusEvery = 2 * time.Second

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

// run feeds the watchdog for as long as the pipeline is healthy, until ctx ends.
func (n *notifier) run(ctx context.Context, p pipeline) {
	if !n.send(daemon.SdNotifyReady) {
		return
	}
	defer n.send(daemon.SdNotifyStopping)
	watchdog, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		n.log.Warn("cannot feed systemd's watchdog", "error", err)
	}
	every := statusEvery
	if watchdog > 0 {
		every = min(every, max(watchdog/4, time.Millisecond))
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for last := ""; ; {
		var status string
		if err := p.Healthy(); err != nil {
			status = "stalled: " + err.Error()
			n.limit.Remind(n.log, "the pipeline has stalled, so the watchdog is not fed", "error", err)
		} else {
			if watchdog > 0 {
				n.send(daemon.SdNotifyWatchdog)
			}
			status = summary(p.Status())
		}
		if status != last {
			n.send("STATUS=" + status)
			last = status
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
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
	text := fmt.Sprintf("%d of %d readers online, broker %s, %d events waiting", online, len(s.Readers), s.Uplink.State, s.Buffer.Backlog)
	if s.Buffer.Full {
		text += ", buffer full"
	}
	return text
}
