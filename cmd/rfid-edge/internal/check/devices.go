package check

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// devices tries the links side by side, and the devices on one link in turn.
func (c checker) devices(ctx context.Context) []finding {
	findings := make([]finding, len(c.Bridge.Readers))
	lines := map[string][]int{}
	for i, r := range c.Bridge.Readers {
		lines[place(r.Link)] = append(lines[place(r.Link)], i)
	}
	var trying sync.WaitGroup
	for _, line := range lines {
		trying.Go(func() {
			for _, i := range line {
				findings[i] = c.device(ctx, c.Bridge.Readers[i].Config)
			}
		})
	}
	trying.Wait()
	return findings
}

// place is the same for links to one port, whatever their line settings.
func place(l readers.Link) string {
	if l.Scheme == readers.Serial {
		if path, err := filepath.EvalSymlinks(l.Address); err == nil {
			return path
		}
	}
	return l.Address
}

func (c checker) device(ctx context.Context, r readers.Config) finding {
	subject := "reader " + r.Name
	if c.running && (c.report == nil || c.agentUses(r)) {
		return c.fromAgent(subject, r)
	}
	if r.Link.Listens() {
		network := "tcp"
		if r.Link.Scheme == readers.UDP {
			network = "udp"
		}
		return judge(subject, fmt.Sprintf("%s is free; the device must be set to send there", r.Link), free(network, r.Link.Address))
	}
	device, radio, err := readers.Survey(ctx, r, c.Bridge.Known)
	return judge(subject, fmt.Sprintf("%s answers on %s: %s", r.Protocol.Name, r.Link, describe(device, radio)), err)
}

func (c checker) agentUses(r readers.Config) bool {
	for _, s := range c.report.Readers {
		if link, err := readers.ParseLink(s.Link, r.Protocol); err != nil || place(link) == place(r.Link) {
			return true
		}
	}
	return false
}

func (c checker) fromAgent(subject string, r readers.Config) finding {
	if c.report == nil {
		return finding{skipped, subject, "not tried, as that could cut off the running agent"}
	}
	s, found := c.report.Readers[r.Name]
	switch {
	case !found || s.Protocol != r.Protocol.Name || s.Link != r.Link.String():
		return finding{skipped, subject, "the running agent has this link with other settings; restart it to apply these"}
	case s.State != event.Online:
		return finding{failed, subject, fmt.Sprintf("%s in the running agent: %s", s.State, cmp.Or(s.Reason, s.LastError, "it has not answered yet"))}
	}
	return finding{passed, subject, "online in the running agent: " + describe(s.Device, s.Radio)}
}

func describe(device event.Device, radio event.Radio) string {
	return strings.TrimSuffix(terminal.Device(device)+"; "+terminal.Radio(radio), "; ")
}
