package intake

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
)

// setReader adds a reader, or gives one other settings.
func (in *Intake) setReader(c ReaderConfig) {
	r := in.readers[c.Name]
	if r == nil {
		r = &reader{in: in, device: cmp.Or(in.retired[c.Name], in.newDevice())}
		r.counts.Antennas, in.readers[c.Name] = map[int]uint64{}, r
		delete(in.retired, c.Name)
	}
	if old := r.joiner; c.CarryWindow != r.CarryWindow {
		if r.joiner = nil; c.CarryWindow > 0 {
			r.joiner = carried.New(c.CarryWindow)
		}
		if old != nil && r.joiner != nil {
			old.Snapshot(r.joiner.Restore)
		}
	}
	r.ReaderConfig, r.linkStored = c, false
	r.Zone, r.EPCPrefixes = cmp.Or(c.Zone, c.Name), nil
	for _, antenna := range c.Antennas {
		r.counts.Antennas[antenna] += 0 // so that one that never reads shows up
	}
	for _, prefix := range c.EPCPrefixes {
		r.EPCPrefixes = append(r.EPCPrefixes, strings.ToUpper(prefix))
	}
}

// Reconfigure takes other settings, and keeps what a restart with them would. A reader that they lack must have stopped.
func (in *Intake) Reconfigure(config Config) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for name, rd := range in.readers {
		if !slices.ContainsFunc(config.Readers, func(c ReaderConfig) bool { return c.Name == name }) {
			in.stored(name) // which marks it as the newest
			if in.retired[name] = rd.device; rd.joiner != nil {
				rd.joiner.Snapshot(func(delta []byte) { rd.carried = append(rd.carried, slices.Clone(delta)) })
			}
			delete(in.readers, name)
		}
	}
	if config.Mode != in.config.Mode {
		in.store.Checkpoint() // or a start would bring back the tags that are forgotten here
		in.window, in.presence = dedup.NewWindow(config.Window), presence.New(presence.Options{})
		for _, rd := range in.readers {
			rd.lastWindow = nil
			rd.tellPresence()
		}
	}
	in.config, in.people.Options = config, config.counting()
	in.window.SetLength(config.Window)
	in.refused.SetLength(config.Window)
	in.presence.SetLeaveAfter(config.LeaveAfter)
	for _, c := range config.Readers {
		in.setReader(c)
	}
	in.followRenames()
	in.presence.KeepReaders(slices.Collect(maps.Keys(in.readers)))
	select {
	case in.reconfigured <- struct{}{}:
	default:
	}
}
