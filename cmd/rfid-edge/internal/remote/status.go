// Package remote talks to a running agent: it asks for its status over HTTP,
// and sends commands and follows events through its broker.
package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/agent"
)

// Report is what an agent says about itself.
type Report struct {
	event.Status
	JSON      []byte // as the agent sent it
	Unhealthy error  // why its pipeline makes no progress
}

// Ask asks the agent whose status page listens on address.
func Ask(ctx context.Context, address string) (Report, error) {
	if address == "" {
		return Report{}, errNoPage
	}
	base := agent.URL(address)
	code, body, err := get(ctx, base+"/api/status")
	if err != nil {
		return Report{}, unanswered(base, err)
	}
	r := Report{JSON: body}
	if code != http.StatusOK || json.Unmarshal(body, &r.Status) != nil || r.Gateway == "" {
		return Report{}, fmt.Errorf("%s answers with HTTP %d and no agent's status (does another program have that port? See RFID_HTTP)", base, code)
	}
	if code, body, err = get(ctx, base+"/healthz"); err != nil {
		r.Unhealthy = fmt.Errorf("the agent does not answer its health check: %w", err)
	} else if code != http.StatusOK {
		r.Unhealthy = fmt.Errorf("the agent is unhealthy: %.300s", terminal.Line(strings.TrimSpace(string(body))))
	}
	return r, nil
}

// Print writes the status for people.
func (r Report) Print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = terminal.Line(cell)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	row("gateway", fmt.Sprintf("%s, version %s, up %s", r.Gateway, r.Version, seconds(r.UptimeS)))
	if r.ClockUnset {
		row("clock", "not set, so event times are wrong")
	}
	for name, u := range r.AllUplinks() {
		row("uplink "+name, r.uplink(u))
	}
	row("buffer", r.buffer())
	if perDay := r.Buffer.WrittenPerDay; perDay.Set {
		row("disk", humanize.Bytes(perDay.Value)+" written a day")
	}
	for _, zone := range slices.Sorted(maps.Keys(r.Zones)) {
		row("zone", fmt.Sprintf("%s: %d tags present", zone, r.Zones[zone]))
	}
	for _, a := range r.Areas {
		row("area", fmt.Sprintf("%s: %d inside; %d in and %d out today", a.Area, a.Occupancy, a.In, a.Out))
	}
	for _, name := range slices.Sorted(maps.Keys(r.Rules)) {
		rule := r.Rules[name]
		row("rule", strings.TrimSuffix(fmt.Sprintf("%s: fired %d times, %d failed; %s", name, rule.Firings, rule.Failures, cmp.Or(rule.Reason, rule.LastError)), "; "))
	}
	if len(r.Readers) == 0 {
		row("readers", "none; add them to RFID_READERS")
		return w.Flush()
	}
	row()
	row("READER", "PROTOCOL", "STATE", "READS", "EVENTS", "LAST READ", "RADIO", "LINK")
	names := slices.Sorted(maps.Keys(r.Readers))
	for _, name := range names {
		s, last := r.Readers[name], "-"
		state := string(s.State)
		if s.State == event.Online && !s.Reading {
			state += ", idle"
		}
		if !s.LastRead.IsZero() {
			last = seconds(int64(r.Time.Sub(s.LastRead.Time).Seconds())) + " ago"
		}
		row(name, s.Protocol, state, fmt.Sprint(s.Reads), fmt.Sprint(s.Events), last, cmp.Or(terminal.Radio(s.Radio), "-"), s.Link)
	}
	for _, name := range names {
		s := r.Readers[name]
		if s.State != event.Online || s.BadFrames+s.BadBytes > 0 {
			row()
		}
		if s.State != event.Online {
			row(name + ": " + cmp.Or(s.Reason, s.LastError, "has not answered yet"))
		}
		if s.BadFrames+s.BadBytes > 0 {
			row(fmt.Sprintf("%s: %d bad frames, %d bad bytes", name, s.BadFrames, s.BadBytes))
		}
	}
	return w.Flush()
}

func (r Report) uplink(u event.UplinkStatus) string {
	text := fmt.Sprintf("%s, %s, %d events published", u.State, u.Broker, u.Published)
	if len(r.Uplinks) > 0 {
		text += fmt.Sprintf(", %d waiting, %d lost", u.Backlog, u.Lost)
	}
	if u.Stalled {
		text += ", STALLED"
	}
	if (u.State != event.Online || u.Stalled) && u.LastError != "" {
		text += "; " + u.LastError
	}
	return text
}

func (r Report) buffer() string {
	b := r.Buffer
	text := fmt.Sprintf("%d events waiting, %.1f%% of %s", b.Backlog, 100*b.Fill, humanize.IBytes(uint64(b.SizeBytes)))
	if b.Backlog > 0 {
		text += ", the oldest for " + seconds(b.OldestAgeS)
	}
	if b.Full {
		text += ", FULL"
	} else if b.FullInS.Set {
		text += ", full in " + seconds(b.FullInS.Value)
	}
	if b.Lost > 0 {
		text += fmt.Sprintf(", %d lost", b.Lost)
	}
	if b.Error != "" {
		text += "; " + b.Error
	}
	return text
}

func seconds(n int64) string {
	if days := n / (24 * 3600); days >= 2 {
		return fmt.Sprintf("%d days", days)
	}
	return (time.Duration(max(n, 0)) * time.Second).String()
}
