// Package embedded runs a nats-server inside the agent, for MQTT and NATS
// clients alike, when no outside broker is configured.
//
// The server never gets over a failed write, and does not notice deleted files.
// So a Broker watches it, and replaces it with another on the same store and
// ports once the disk takes writes.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

// ErrListen means that an address cannot be used, mostly because its port is busy.
var ErrListen = errors.New("cannot listen")

// failedCloseWait keeps the agent's stop within its 5 s.
const failedCloseWait = 500 * time.Millisecond

// Broker is the embedded broker.
type Broker struct {
	options     Options // with the real ports
	store       store
	syncer      syncer
	current     atomic.Pointer[instance] // running, for other goroutines
	lastSync    atomic.Pointer[time.Time]
	stop        context.CancelFunc
	stopped     chan struct{}
	ownLines    logs.Limit
	serverLines logs.Limit

	// Only the watching goroutine uses these.
	running  *instance // nil if it could not be started
	suspects []error   // failures in a row that the store's content may have caused
	emptied  bool      // the store was set aside, which is not done again before a steady run

	mu  sync.Mutex
	err error
}

// Start returns once both listeners take clients, or the store has failed: then
// [Broker.Err] says why, and the broker keeps trying. Only what the user must
// change is an error. A damaged store is set aside for an empty one.
func Start(o Options) (*Broker, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o = o.withDefaults()
	if o.Dir == "" {
		return nil, errors.New("embedded broker: no folder is given")
	}
	freeMQTT, mqttErr := checkFree("MQTT", o.MQTT)
	freeNATS, natsErr := checkFree("NATS", o.NATS)
	if err := errors.Join(mqttErr, natsErr); err != nil {
		return nil, fmt.Errorf("embedded broker: %w", err)
	}
	b := &Broker{options: o, store: store{dir: o.Dir, log: o.Log}, syncer: syncer{dir: o.Dir}, stopped: make(chan struct{})}
	err := b.start(context.Background())
	if errors.Is(err, ErrListen) || errors.Is(err, errStreamConflict) {
		return nil, fmt.Errorf("embedded broker: %w", err)
	}
	// Clients come back to the same ports, so a choice of free ones is made only once.
	if b.options.MQTT, b.options.NATS = freeMQTT, freeNATS; b.running != nil {
		b.options.MQTT, b.options.NATS = b.running.mqtt, b.running.nats
	}
	b.report(err)
	var ctx context.Context
	ctx, b.stop = context.WithCancel(context.Background())
	go func() {
		defer close(b.stopped)
		b.watch(ctx)
	}()
	return b, nil
}

// checkFree finds a busy port before the store is touched. It returns the address with a real port.
func checkFree(protocol, address string) (string, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", fmt.Errorf("%w for %s: %w (if a broker has the port, use it with RFID_BROKER=%s://%s; or choose another port with RFID_EMBEDDED_%[2]s)",
			ErrListen, protocol, err, strings.ToLower(protocol), reachable(address))
	}
	host, _, _ := splitAddress(address) // Validate has checked it
	return net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)), listener.Close()
}

// Err returns why the broker cannot keep messages now, or nil if it can.
func (b *Broker) Err() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.err
}

// MQTTAddr is the host and port at which this machine reaches the MQTT listener.
func (b *Broker) MQTTAddr() string { return reachable(b.options.MQTT) }

// NATSAddr is the host and port at which this machine reaches the NATS listener.
func (b *Broker) NATSAddr() string { return reachable(b.options.NATS) }

// Config is the uplink to this broker.
func (b *Broker) Config(gateway string) publish.Config { return b.Serve(b.options.Config(gateway)) }

// Serve is [Options.Serve], with the ports that the broker has got.
func (b *Broker) Serve(uplink publish.Config) publish.Config {
	if uplink = b.options.Serve(uplink); uplink.EmbeddedMQTT != "" {
		uplink.Sync = b.Sync
	}
	return uplink
}

// Sync makes all that the broker has acknowledged outlast a power cut. It fails if any of that may be gone.
func (b *Broker) Sync() error {
	running := b.current.Load()
	if running == nil {
		return errors.New("the embedded broker is restarting")
	}
	b.lastSync.Store(new(time.Now()))
	if err := b.syncer.sync(); err != nil {
		running.log.fail(err) // the kernel may have dropped what it could not write
	}
	return running.check()
}

// Close stops the broker and waits for it. It waits only briefly for one that has failed: that
// spends seconds on each store that it cannot finish, and the buffer still has what is not synced.
func (b *Broker) Close() {
	var giveUp <-chan time.Time
	if b.Err() != nil {
		giveUp = time.After(failedCloseWait)
	}
	b.stop()
	select {
	case <-b.stopped:
	case <-giveUp:
	}
}
