// Package demo runs simulated devices: one alone, or one of each protocol with the real agent.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/agent"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

const anyPort = "127.0.0.1:0"

// site is a small warehouse.
var site = []struct {
	name, protocol, zones string
	still                 int
	every                 time.Duration
}{
	{"dock", "nrp", "1=outside,2=inside", 1, 2 * time.Second},
	{"conveyor", "rfly", "", 1, 3 * time.Second},
	{"shelf", "a0", "1=shelf-top,2=shelf-bottom", 3, 8 * time.Second},
	{"lobby", "gate", "", 0, 3 * time.Second},
	{"packing", "llrp", "", 1, 5 * time.Second},
}

// hall is the room behind the gate.
var hall = []string{
	"RFID_READER_LOBBY_AREA=hall", "RFID_COUNT_INTERVAL=15s",
	"RFID_RULES=welcome", "RFID_RULE_WELCOME_TYPE=passage", "RFID_RULE_WELCOME_DIRECTION=in", "RFID_RULE_WELCOME_DO=lobby set_output port=1 on=true duration=1s",
}

// Options say how to run the demo.
type Options struct {
	Version  string
	Settings []string  // NAME=value pairs, which replace the demo's own
	Events   io.Writer // gets a line of JSON for each event
	Stderr   io.Writer // gets the hints and the log
}

// Run runs until ctx ends, and leaves nothing behind.
func Run(ctx context.Context, o Options) (err error) {
	dir, err := os.MkdirTemp("", "rfid-edge-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder (set TMPDIR): %w", err)
	}
	defer os.RemoveAll(dir)
	devices := &devices{}
	defer devices.close()
	if err := devices.open(); err != nil {
		return err
	}
	own := append(devices.settings, "RFID_GATEWAY=demo", "RFID_DATA_DIR="+dir, "RFID_BUFFER_SIZE=64MiB", "RFID_LOG_LEVEL=warn", "RFID_LEAVE_AFTER=3s")
	s, err := config.Parse(slices.Concat(own, hall, o.Settings))
	if err != nil { // the user may have taken the gate away
		s, err = config.Parse(slices.Concat(own, o.Settings))
	}
	if err != nil {
		return err
	}
	log := logs.New(o.Stderr, s.LogLevel, s.LogFormat)
	s.Bridge.Version, s.Bridge.Log, s.Bridge.Uplink.Log = o.Version, log, log
	for _, warning := range s.Warnings {
		log.Warn(warning.String())
	}
	a, err := openOnFreePorts(&s)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	if slices.Contains(s.OnEmbedded, event.FirstUplink) {
		s.Bridge.Uplink = a.Broker.Config(s.Bridge.Gateway)
	}
	printHints(o.Stderr, a, s, devices.scenes[0].Still[0])
	return watch(ctx, a, s, devices, o)
}

// openOnFreePorts moves each default address that is busy. One that was asked for stays.
func openOnFreePorts(s *config.Settings) (*agent.Agent, error) {
	addresses := map[string]*string{"RFID_HTTP": &s.HTTP}
	if s.Embedded != nil {
		addresses["RFID_EMBEDDED_MQTT"], addresses["RFID_EMBEDDED_NATS"] = &s.Embedded.MQTT, &s.Embedded.NATS
	}
	move := func(when func(address string) bool) {
		for _, v := range s.Effective {
			if address := addresses[v.Variable]; address != nil && v.Default && when(*address) {
				*address = anyPort
			}
		}
	}
	move(busy)
	a, err := agent.Open(*s)
	if errors.Is(err, embedded.ErrListen) {
		move(func(string) bool { return true }) // another program took one just now
		a, err = agent.Open(*s)
	}
	return a, err
}

func busy(address string) bool {
	listener, err := net.Listen("tcp", address)
	return err != nil || listener.Close() != nil
}

// watch subscribes before the agent runs and until it has stopped, so as to miss no event.
func watch(ctx context.Context, a *agent.Agent, s config.Settings, d *devices, o Options) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	tailing, stopTail := context.WithCancel(context.WithoutCancel(ctx))
	defer stopTail()
	following := make(chan struct{})
	tail := remote.Tail{Out: o.Events, Stderr: o.Stderr, Following: sync.OnceFunc(func() { close(following) })}
	var running sync.WaitGroup
	var runErr, tailErr error
	running.Go(func() {
		defer stop()
		tailErr = tail.Run(tailing, s.Bridge.Uplink)
	})
	select {
	case <-following:
		for i, scene := range d.scenes {
			running.Go(func() { scene.Play(ctx, site[i].every) })
		}
		runErr = a.Run(ctx)
	case <-ctx.Done():
	}
	stop()
	stopTail()
	running.Wait()
	// Whoever read the events has had enough, as `head` does; or we were stopped while starting.
	if errors.Is(tailErr, syscall.EPIPE) || a.Broker != nil && errors.Is(tailErr, remote.ErrUnreached) {
		return runErr
	}
	return errors.Join(runErr, tailErr)
}

// devices are the site's simulators, each on a socket of its own.
type devices struct {
	scenes   []*sim.Scene
	lines    []*sim.Line
	settings []string
}

func (d *devices) open() error {
	var names []string
	for _, place := range site {
		p, err := protocols.Find(place.protocol)
		if err != nil {
			return err
		}
		device, scene, err := newDevice(p, event.Optional[int]{}, "", place.still)
		if err != nil {
			return err
		}
		line, err := sim.Listen(anyPort, device)
		if err != nil {
			return err
		}
		d.scenes, d.lines, names = append(d.scenes, scene), append(d.lines, line), append(names, place.name)
		start := config.ReaderPrefix(place.name)
		d.settings = append(d.settings, start+"_PROTOCOL="+p.Name, start+"_LINK="+line.Link(), start+"_ZONES="+place.zones)
		if n := len(scene.Antennas); n > 1 {
			d.settings = append(d.settings, fmt.Sprintf("%s_ANTENNAS=1-%d", start, n))
		}
	}
	d.settings = append(d.settings, "RFID_READERS="+strings.Join(names, ","))
	return nil
}

func (d *devices) close() {
	for _, line := range d.lines {
		line.Close()
	}
}
