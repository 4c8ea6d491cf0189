// Package agent puts a gateway together from its settings: the bridge, the
// embedded broker if it has one, and the status page.
package agent

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"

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

	onEmbedded []string // the uplinks that use Broker
}

// Open takes the data folder and starts the embedded broker.
func Open(s config.Settings) (*Agent, error) {
	return open(s, func() {})
}

// open calls locked as soon as the data folder is ours.
func open(s config.Settings, locked func()) (*Agent, error) {
	// The embedded broker's ports may be chosen only as it starts, so the defaults stand in until then.
	s.Bridge.Uplinks = slices.Clone(s.Bridge.Uplinks)
	for _, name := range s.OnEmbedded {
		uplink := &s.Bridge.Uplink
		if i := slices.IndexFunc(s.Bridge.Uplinks, func(u bridge.Uplink) bool { return u.Name == name }); i >= 0 {
			uplink = &s.Bridge.Uplinks[i].Config
		}
		*uplink = embedded.Options{}.Serve(*uplink)
	}
	// The buffer's lock also guards the broker's store, so it comes first.
	b, err := bridge.Open(s.Bridge)
	if err != nil {
		return nil, err
	}
	locked()
	a, log := &Agent{Bridge: b, onEmbedded: s.OnEmbedded}, s.Bridge.Log
	if s.Embedded != nil {
		o := *s.Embedded
		o.Dir, o.Log = filepath.Join(s.Bridge.DataDir, "broker"), log
		if a.Broker, err = embedded.Start(o); err != nil {
			_ = b.Close() // nothing was written
			return nil, err
		}
		for _, u := range s.Bridge.AllUplinks() {
			if slices.Contains(s.OnEmbedded, u.Name) {
				b.SetNamedUplink(u.Name, a.Broker.Serve(u.Config))
			}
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

// gateway is what the status page and systemd are shown.
func (a *Agent) gateway() web.Gateway {
	if a.Broker == nil {
		return a.Bridge
	}
	return withBroker{a.Bridge, a.Broker, a.onEmbedded}
}

// withBroker adds what is wrong with the embedded broker. The uplink sees only
// a refused connection or no answer, and nothing while it has no event to send.
type withBroker struct {
	*bridge.Bridge
	broker  *embedded.Broker
	uplinks []string
}

func (g withBroker) Status() event.Status {
	status := g.Bridge.Status()
	err := g.broker.Err()
	for name, u := range status.AllUplinks() {
		if err == nil || !slices.Contains(g.uplinks, name) {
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

func (g withBroker) Ready() error { return errors.Join(g.broker.Err(), g.Bridge.Ready()) }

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
