// Package agent puts a gateway together from its settings: the bridge, the
// embedded broker if it has one, and the status page.
package agent

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/web"
)

// Agent is a gateway that is ready to run.
type Agent struct {
	Bridge *bridge.Bridge
	Broker *embedded.Broker // nil with an outside broker
	page   *page            // nil if it is off

	source    *config.Source // nil if the settings cannot be read again
	started   config.Settings
	settings  atomic.Pointer[config.Settings] // in force
	reloading sync.Mutex
}

// Open takes the data folder and starts the embedded broker.
func Open(s config.Settings) (*Agent, error) {
	return open(s, nil, func() {})
}

// open calls locked as soon as the data folder is ours.
func open(s config.Settings, source *config.Source, locked func()) (*Agent, error) {
	a, log := &Agent{source: source, started: s}, s.Bridge.Log
	a.settings.Store(&s)
	// The buffer's lock also guards the broker's store, so it comes first.
	b, err := bridge.Open(a.bridgeConfig(s))
	if err != nil {
		return nil, err
	}
	locked()
	a.Bridge = b
	if s.Embedded != nil {
		o := *s.Embedded
		o.Dir, o.Log = filepath.Join(s.Bridge.DataDir, "broker"), log
		if a.Broker, err = embedded.Start(o); err != nil {
			_ = b.Close() // nothing was written
			return nil, err
		}
		if _, err = b.Reload(a.bridgeConfig(s)); err != nil {
			return nil, errors.Join(err, a.Close())
		}
		if a.Broker.Err() == nil {
			log.Info("the embedded broker is listening", "mqtt", a.Broker.MQTTAddr(), "nats", a.Broker.NATSAddr())
		}
	}
	if s.HTTP != "" {
		a.page = openPage(s.HTTP, web.Handler(a.gateway()), log)
	}
	return a, nil
}

// bridgeConfig points the uplinks that use the embedded broker at it. Its ports
// may be chosen only as it starts, so the defaults stand in until then.
func (a *Agent) bridgeConfig(s config.Settings) bridge.Config {
	c, serve := s.Bridge, embedded.Options{}.Serve
	if c.Uplinks = slices.Clone(c.Uplinks); a.Broker != nil {
		serve = a.Broker.Serve
	}
	for _, name := range s.OnEmbedded {
		uplink := &c.Uplink
		if i := slices.IndexFunc(c.Uplinks, func(u bridge.Uplink) bool { return u.Name == name }); i >= 0 {
			uplink = &c.Uplinks[i].Config
		}
		*uplink = serve(*uplink)
	}
	c.GatewayCommands = a.commands()
	return c
}

// gateway is what the status page and systemd are shown.
func (a *Agent) gateway() web.Gateway {
	if a.Broker == nil {
		return a.Bridge
	}
	return withBroker{a.Bridge, a}
}

// withBroker adds what is wrong with the embedded broker. The uplink sees only
// a refused connection or no answer, and nothing while it has no event to send.
type withBroker struct {
	*bridge.Bridge
	agent *Agent
}

func (g withBroker) Status() event.Status {
	status := g.Bridge.Status()
	err := g.agent.Broker.Err()
	for name, u := range status.AllUplinks() {
		if err == nil || !slices.Contains(g.agent.settings.Load().OnEmbedded, name) {
			continue
		}
		if u.State, u.LastError = event.Offline, err.Error(); name == event.FirstUplink {
			status.Uplink = u
		} else {
			status.Uplinks[name] = u
		}
	}
	return status
}

func (g withBroker) Ready() error { return errors.Join(g.agent.Broker.Err(), g.Bridge.Ready()) }

// PageURL returns where this machine reaches the status page, or "" if that is
// off or its address was busy. Call it before Run.
func (a *Agent) PageURL() string {
	if a.page == nil || a.page.listener == nil {
		return ""
	}
	return URL(a.page.listener.Addr().String())
}

// Run bridges until ctx ends. It is called once.
func (a *Agent) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	if a.page != nil {
		serving.Go(func() { a.page.run(ctx) })
	}
	return a.Bridge.Run(ctx)
}

// Close stops the broker, and then gives up the data folder.
func (a *Agent) Close() error {
	if a.page != nil {
		a.page.close()
	}
	if a.Broker != nil {
		a.Broker.Close()
	}
	return a.Bridge.Close()
}
