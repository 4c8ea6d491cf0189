// Package brokertest runs real brokers on loopback for tests and benchmarks,
// and a proxy that breaks the link to them.
//
// The Start functions keep their files in the folder they are given and return
// errors. The functions that take a testing.TB wrap them and clean up.
package brokertest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

const startTimeout = 30 * time.Second

// Options configure a broker. The zero value is open to all, without TLS.
type Options struct {
	Username, Password string
	TLS                *Certs // every listener uses TLS
	ClientCerts        bool   // with TLS: clients must show a certificate
	TLSFirst           bool   // NATS 2.10 and later, with TLS: the handshake comes before the greeting
	Websocket          bool   // add a listener for MQTT over websockets

	ACL         string // Mosquitto: the content of an acl_file
	Persistence bool   // Mosquitto: keep sessions and their queues over a Stop
	MaxQueued   int    // Mosquitto: messages queued per subscriber; 0 is its default of 1,000

	Creds       bool // NATS: operator mode, with a user in Broker.CredsFile
	NoJetStream bool // NATS: and so no MQTT listener
	SyncAlways  bool // NATS 2.10 and later

	// Extra is added to the configuration file, and Template replaces it. In
	// both, {dir}, {name}, {mqtt}, {nats}, {websocket}, {route} and {routes}
	// stand for the folder, the server's name, its ports and its cluster's URLs.
	Extra, Template string
}

// Broker is one server. It keeps its ports and files over Stop and Start.
type Broker struct {
	// The listeners, as host:port and as URLs. Those it lacks are empty.
	MQTTAddr, NATSAddr, WebsocketAddr string
	MQTTURL, NATSURL, WebsocketURL    string
	CredsFile                         string

	dir     string
	options Options
	fields  map[string]string // for the configuration file
	launch  func() (stop func(), err error)

	mu     sync.Mutex
	stop   func() // nil while stopped
	reload func() error
}

func newBroker(dir string, o Options) (*Broker, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	b := &Broker{dir: dir, options: o, fields: map[string]string{"dir": filepath.ToSlash(dir), "name": "broker"}}
	for _, name := range []string{"mqtt", "nats", "websocket", "route"} {
		port, err := FreePort()
		if err != nil {
			return nil, err
		}
		b.fields[name] = strconv.Itoa(port)
	}
	b.MQTTAddr, b.MQTTURL = b.listener("mqtt", "mqtt", "mqtts")
	if o.Websocket {
		b.WebsocketAddr, b.WebsocketURL = b.listener("websocket", "ws", "wss")
		b.WebsocketURL += "/mqtt"
	}
	return b, os.MkdirAll(dir, 0o700)
}

func (b *Broker) listener(field, plain, secure string) (address, url string) {
	address = "127.0.0.1:" + b.fields[field]
	if b.options.TLS != nil {
		return address, secure + "://" + address
	}
	return address, plain + "://" + address
}

func (b *Broker) path(name string) string { return filepath.Join(b.dir, name) }

func (b *Broker) writeConfig(generated string) (path string, err error) {
	text := generated
	if b.options.Template != "" {
		text = b.options.Template
	}
	text += "\n" + b.options.Extra + "\n"
	for name, value := range b.fields {
		text = strings.ReplaceAll(text, "{"+name+"}", value)
	}
	path = b.path("broker.conf")
	return path, os.WriteFile(path, []byte(text), 0o600)
}

// Config returns the uplink settings for one of the broker's URLs, or for a
// proxy's, with the credentials and certificates that the broker wants.
func (b *Broker) Config(url, gateway string) publish.Config {
	o := b.options
	cfg := publish.Config{URLs: []string{url}, Gateway: gateway, Username: o.Username, Password: o.Password, CredsFile: b.CredsFile}
	if o.TLS != nil {
		cfg.CAFile = o.TLS.CA
		if o.ClientCerts {
			cfg.CertFile, cfg.KeyFile = o.TLS.ClientCert, o.TLS.ClientKey
		}
	}
	return cfg
}

// Start starts a stopped broker again and waits until it takes clients.
func (b *Broker) Start() (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stop != nil {
		return nil
	}
	if b.stop, err = b.launch(); err != nil {
		return fmt.Errorf("start broker: %w\n%s", err, b.Log())
	}
	return nil
}

// Stop shuts the broker down, if it runs, and waits for it.
func (b *Broker) Stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stop != nil {
		b.stop()
		b.stop = nil
	}
}

// Reload replaces text in a file of the broker's folder, such as broker.conf or
// acl, and has the running broker read it again. A program does so a moment later.
func (b *Broker) Reload(file, old, replacement string) error {
	text, err := os.ReadFile(b.path(file))
	if err != nil || !strings.Contains(string(text), old) {
		return errors.Join(fmt.Errorf("%s does not have %q", file, old), err)
	}
	if err := os.WriteFile(b.path(file), []byte(strings.ReplaceAll(string(text), old, replacement)), 0o600); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.reload()
}

// Log returns what the broker has logged since it last started.
func (b *Broker) Log() string {
	text, _ := os.ReadFile(b.path("broker.log")) // empty before the first start
	return string(text)
}

var handedOut sync.Map

// FreePort returns a loopback port that this process has not been given before.
// It is below the range that systems use for outgoing connections, so that it
// stays free while its server is stopped.
func FreePort() (int, error) {
	for range 100 {
		port := 12000 + rand.IntN(20000)
		if _, taken := handedOut.LoadOrStore(port, true); taken {
			continue
		}
		if l, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			return port, l.Close()
		}
	}
	return 0, errors.New("no free port on loopback")
}
