package readers

import (
	"context"
	"log/slog"
	"sync"

	"github.com/rfid-edge/rfid-edge/event"
)

// Options is what all readers share.
type Options struct {
	Log *slog.Logger
	// Known lists the protocols to recognise when a device speaks the wrong one.
	Known []*Protocol
	// Sink returns the sink for the named reader.
	Sink func(reader string) Sink
	// ClockSynced says whether this box's clock is synchronised, or is absent
	// if there is no telling. Without it the system is asked.
	ClockSynced func() event.Optional[bool]
}

// Set is a gateway's readers, with the lines and ports that they share.
type Set struct {
	readers map[string]*Reader
	lines   map[string]*line
	ports   map[string]*port
}

// NewSet prepares readers whose settings passed [Validate]. It does no I/O.
func NewSet(configs []Config, o Options) *Set {
	set := &Set{readers: map[string]*Reader{}, lines: map[string]*line{}, ports: map[string]*port{}}
	for _, config := range configs {
		place := config.Link.place()
		key := place + " " + config.Link.Path
		if config.Link.Listens() {
			key += " " + config.Serial
		}
		l := set.lines[key]
		if l == nil {
			l = newLine(config.Link)
			set.lines[key] = l
		}
		r := newReader(config, o.Sink(config.Name), l, o)
		set.readers[config.Name] = r
		if config.Link.Listens() {
			if set.ports[place] == nil {
				set.ports[place] = &port{link: config.Link, log: o.Log.With("link", config.Link.String())}
			}
			set.ports[place].readers = append(set.ports[place].readers, r)
		}
	}
	for _, r := range set.readers {
		if !r.config.Link.Pushed() {
			r.session = newSession(r)
		}
	}
	return set
}

// Reader returns the named reader, or nil.
func (set *Set) Reader(name string) *Reader { return set.readers[name] }

// Run keeps every device connected until ctx ends, and returns when all have stopped.
func (set *Set) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, r := range set.readers {
		if !r.config.Link.Listens() {
			running.Go(func() { r.run(ctx) })
		}
	}
	for _, p := range set.ports {
		running.Go(func() { p.run(ctx) })
	}
	running.Wait()
	for _, l := range set.lines {
		l.replace(nil)
	}
}
