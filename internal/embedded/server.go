package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const (
	// startTimeout allows for reading a full store back from an SD card.
	startTimeout = 2 * time.Minute
	// maxClients keeps file descriptors below 1024, past which serial ports fail.
	maxClients = 128
	// maxClientBacklog is what may queue for one client before it is cut off as too slow.
	maxClientBacklog = 16 << 20
)

// instance is one run of the server. It cannot recover from a failure of its store: that takes another.
type instance struct {
	server     *server.Server
	log        *serverLog
	mqtt, nats string // with the real ports
	checking   sync.Mutex
	files      streamFiles
}

// launch starts a server on the store. One whose store can be read but not written is returned, and has failed.
func launch(ctx context.Context, o Options, limit *logs.Limit) (*instance, error) {
	s, err := server.NewServer(serverOptions(o))
	if err != nil {
		return nil, err
	}
	in := &instance{server: s, log: newServerLog(o.Log, limit)}
	if err := in.start(ctx, o); err != nil {
		in.stop()
		return nil, err
	}
	return in, nil
}

func (in *instance) start(ctx context.Context, o Options) error {
	in.server.SetLogger(in.log, false, false)
	in.server.Start()
	for deadline := time.Now().Add(startTimeout); !in.server.ReadyForConnections(50 * time.Millisecond); {
		if err := cmp.Or(in.log.failure(), ctx.Err()); err != nil {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("not ready after %s: %w", startTimeout, os.ErrDeadlineExceeded)
		}
	}
	// With a stream or a consumer left out, it would acknowledge events that a subscriber never gets.
	if err := in.log.failure(); err != nil {
		return err
	}
	state, err := in.server.Varz(nil)
	if err != nil {
		return err
	}
	in.nats = net.JoinHostPort(state.Host, strconv.Itoa(state.Port))
	in.mqtt = net.JoinHostPort(state.MQTT.Host, strconv.Itoa(state.MQTT.Port))
	o.NATS, o.MQTT = in.nats, in.mqtt

	// The server does not answer a request that it failed to store.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(in.log.failed, cancel)()
	err = prepareStreams(ctx, o)
	if err = cmp.Or(in.log.failure(), err); err != nil && !fromDisk(err.Error()) {
		return err
	}
	if err != nil {
		in.log.fail(err)
		return nil
	}
	in.files = newStreamFiles(o)
	return in.files.check()
}

// check returns why the instance can no longer keep messages, or nil.
func (in *instance) check() error {
	if err := cmp.Or(in.log.failure(), in.checkFiles()); err != nil {
		return err
	}
	if !in.server.JetStreamEnabled() {
		return errJetStreamOff
	}
	return nil
}

func (in *instance) checkFiles() error {
	in.checking.Lock()
	defer in.checking.Unlock()
	return in.files.check()
}

var errJetStreamOff = errors.New("the server has turned JetStream off, as it does when it may not write")

func (in *instance) stop() {
	in.server.Shutdown()
	in.server.WaitForShutdown()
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
		// Syncing is left to [Broker.Sync].
	}
}
