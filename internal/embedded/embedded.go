// Package embedded runs a nats-server inside the agent, for MQTT and NATS
// clients alike, when no outside broker is configured.
package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/rfid-edge/rfid-edge/publish"
)

// ErrListen means that an address cannot be used, mostly because its port is busy.
var ErrListen = errors.New("cannot listen")

const (
	// startTimeout allows for reading a full store back from an SD card.
	startTimeout = 2 * time.Minute
	// maxClients keeps file descriptors below 1024, past which serial ports fail.
	maxClients = 128
	// maxClientBacklog is what may queue for one client before it is cut off as too slow.
	maxClientBacklog = 16 << 20
)

// Broker is a running embedded broker.
type Broker struct {
	server  *server.Server
	options Options // with the real ports
}

// Start returns once both listeners take clients. A store that cannot be used
// is set aside, and the broker starts with an empty one.
func Start(o Options) (*Broker, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o = o.withDefaults()
	if o.Dir == "" {
		return nil, errors.New("embedded broker: no folder is given")
	}
	b, err := startOnStore(o)
	if err != nil {
		return nil, fmt.Errorf("embedded broker: %w", err)
	}
	return b, nil
}

func startOnStore(o Options) (*Broker, error) {
	if err := errors.Join(checkFree("MQTT", o.MQTT), checkFree("NATS", o.NATS)); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	store := store{dir: o.Dir, log: o.Log}
	if err := store.beginStart(); err != nil {
		return nil, err
	}
	b, err := launch(o)
	if err != nil && mayBeDamage(err) {
		if err = store.setAside(err); err == nil {
			b, err = launch(o)
		}
	}
	store.endStart()
	return b, err
}

// checkFree finds a busy port before the store is touched.
func checkFree(protocol, address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w for %s: %w (stop the program that has the port, choose another, or use that program as the broker)", ErrListen, protocol, err)
	}
	return listener.Close()
}

func launch(o Options) (_ *Broker, err error) {
	s, err := server.NewServer(serverOptions(o))
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.Shutdown()
		}
	}()
	log := newServerLog(o.Log)
	s.SetLogger(log, false, false)
	s.Start()
	for deadline := time.Now().Add(startTimeout); !s.ReadyForConnections(50 * time.Millisecond); {
		if err := log.fatal(); err != nil {
			return nil, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("not ready after %s: %w", startTimeout, os.ErrDeadlineExceeded)
		}
	}
	state, err := s.Varz(nil)
	if err != nil {
		return nil, err
	}
	o.NATS = net.JoinHostPort(state.Host, strconv.Itoa(state.Port))
	o.MQTT = net.JoinHostPort(state.MQTT.Host, strconv.Itoa(state.MQTT.Port))
	if err := prepareStreams(o); err != nil {
		return nil, err
	}
	return &Broker{server: s, options: o}, nil
}

func serverOptions(o Options) *server.Options {
	// Validate has checked both.
	natsHost, natsPort, _ := splitAddress(o.NATS)
	mqttHost, mqttPort, _ := splitAddress(o.MQTT)
	return &server.Options{
		ServerName: "rfid-edge",
		Host:       natsHost, Port: cmp.Or(natsPort, server.RANDOM_PORT),
		MQTT:     server.MQTTOpts{Host: mqttHost, Port: cmp.Or(mqttPort, server.RANDOM_PORT)},
		Username: o.Username, Password: o.Password,
		NoSigs:  true,
		MaxConn: maxClients, MaxPending: maxClientBacklog,

		JetStream: true, StoreDir: o.Dir,
		JetStreamMaxStore: maxStore, JetStreamMaxMemory: maxMemory,
		// The broker loses power with the agent, which has by then let go of
		// whatever the broker acknowledged.
		SyncAlways: true,
	}
}

// MQTTAddr is the host and port at which this machine reaches the MQTT listener.
func (b *Broker) MQTTAddr() string { return reachable(b.options.MQTT) }

// NATSAddr is the host and port at which this machine reaches the NATS listener.
func (b *Broker) NATSAddr() string { return reachable(b.options.NATS) }

// Config is the uplink to this broker.
func (b *Broker) Config(gateway string) publish.Config { return b.options.Config(gateway) }

// Close stops the broker and waits for it.
func (b *Broker) Close() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
}
