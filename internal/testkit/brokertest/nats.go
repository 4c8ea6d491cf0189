package brokertest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// StartInProcess runs the compiled-in nats-server, with JetStream and MQTT.
func StartInProcess(dir string, o Options) (*Broker, error) {
	b, err := newNATS(dir, o)
	if err != nil {
		return nil, err
	}
	config, err := b.writeConfig(natsConfig(b.options))
	if err != nil {
		return nil, err
	}
	b.launch = func() (func(), error) {
		_, stop, err := b.runInProcess(config)
		return stop, err
	}
	return b, b.Start()
}

// StartNATSServer runs the installed nats-server, with JetStream and MQTT.
func StartNATSServer(dir string, o Options) (*Broker, error) {
	b, err := newNATS(dir, o)
	if err != nil {
		return nil, err
	}
	config, err := b.writeConfig(natsConfig(b.options))
	if err != nil {
		return nil, err
	}
	b.launch = func() (func(), error) { return b.runProcess("nats-server", config, "Server is ready") }
	return b, b.Start()
}

// StartCluster runs three in-process servers as one JetStream cluster, and
// waits until they have a leader. Stop each of them.
func StartCluster(dir string, o Options) (nodes []*Broker, err error) {
	defer func() {
		if err != nil {
			for _, b := range nodes {
				b.Stop()
			}
		}
	}()
	var routes []string
	for i := range 3 {
		name := fmt.Sprint("n", i+1)
		b, err := newNATS(filepath.Join(dir, name), o)
		if err != nil {
			return nodes, err
		}
		b.fields["name"] = name
		nodes, routes = append(nodes, b), append(routes, `"nats://127.0.0.1:`+b.fields["route"]+`"`)
	}
	servers := make([]*server.Server, len(nodes))
	for i, b := range nodes {
		b.fields["routes"] = strings.Join(routes, ", ")
		config, err := b.writeConfig(natsConfig(b.options) + "\ncluster { name: test, listen: \"127.0.0.1:{route}\", routes: [{routes}] }")
		if err != nil {
			return nodes, err
		}
		b.launch = func() (stop func(), err error) {
			servers[i], stop, err = b.runInProcess(config)
			return stop, err
		}
		if err := b.Start(); err != nil {
			return nodes, err
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	// Only the leader lists its peers.
	for !slices.ContainsFunc(servers, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == len(servers) }) {
		if time.Sleep(20 * time.Millisecond); ctx.Err() != nil {
			return nodes, errors.New("the cluster elected no leader")
		}
	}
	return nodes, nil
}

// StartLeaf runs an in-process hub with JetStream in a domain, which may be
// empty, and a leaf node without JetStream. It waits for their link. Stop both.
func StartLeaf(dir, domain string) (hub, leaf *Broker, err error) {
	if domain != "" {
		domain = ", domain: " + domain
	}
	hub, err = StartInProcess(filepath.Join(dir, "hub"), Options{Template: `server_name: hub, listen: "127.0.0.1:{nats}"
jetstream { store_dir: "{dir}"` + domain + ` }
leafnodes { listen: "127.0.0.1:{route}" }`})
	if err != nil {
		return nil, nil, err
	}
	leaf, err = StartInProcess(filepath.Join(dir, "leaf"), Options{
		NoJetStream: true, Extra: `leafnodes { remotes: [{url: "nats://127.0.0.1:` + hub.fields["route"] + `"}] }`,
	})
	if err == nil {
		if err = awaitLink(hub, leaf); err != nil {
			leaf.Stop()
		}
	}
	if err != nil {
		hub.Stop()
		return nil, nil, err
	}
	return hub, leaf, nil
}

// awaitLink waits until a request at the leaf is answered at the hub.
func awaitLink(hub, leaf *Broker) error {
	answering, err := nats.Connect(hub.NATSURL, nats.Timeout(startTimeout))
	if err != nil {
		return err
	}
	defer answering.Close()
	asking, err := nats.Connect(leaf.NATSURL, nats.Timeout(startTimeout))
	if err != nil {
		return err
	}
	defer asking.Close()
	if _, err := answering.Subscribe("linked", func(m *nats.Msg) { _ = m.Respond(nil) }); err != nil {
		return err
	}
	for deadline := time.Now().Add(startTimeout); ; time.Sleep(10 * time.Millisecond) {
		if _, err := asking.Request("linked", nil, time.Second); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func newNATS(dir string, o Options) (*Broker, error) {
	b, err := newBroker(dir, o)
	if err != nil {
		return nil, err
	}
	b.NATSAddr, b.NATSURL = b.listener("nats", "nats", "nats+tls")
	if o.NoJetStream {
		b.MQTTAddr, b.MQTTURL = "", ""
	}
	if o.Creds {
		b.CredsFile = b.path("user.creds")
		operator, err := writeOperator(b.CredsFile)
		if err != nil {
			return nil, err
		}
		b.options.Extra += "\n" + operator
	}
	return b, nil
}

func natsConfig(o Options) string {
	tls := ""
	if c := o.TLS; c != nil {
		tls = fmt.Sprintf("tls { ca_file: %q, cert_file: %q, key_file: %q, verify: %t, timeout: 10 }", c.CA, c.ServerCert, c.ServerKey, o.ClientCerts)
	}
	lines := []string{`server_name: {name}`, `listen: "127.0.0.1:{nats}"`, tls}
	if o.TLSFirst {
		lines[2] = strings.Replace(tls, "{", "{ handshake_first: true,", 1)
	}
	if !o.NoJetStream {
		// A subscriber with several filters that falls max_ack_pending behind gets a message 30 s late.
		// Its filters share 65,535, so this allows 16.
		lines = append(lines, `mqtt {`, `listen: "127.0.0.1:{mqtt}"`, `max_ack_pending: 4000`, tls, `}`, `jetstream {`, `store_dir: "{dir}"`, `max_file_store: 8GB`)
		if o.SyncAlways {
			lines = append(lines, "sync_interval: always")
		}
		lines = append(lines, "}")
	}
	if o.Websocket {
		lines = append(lines, `websocket {`, `listen: "127.0.0.1:{websocket}"`, fmt.Sprint("no_tls: ", o.TLS == nil), tls, `}`)
	}
	if o.Username != "" {
		lines = append(lines, fmt.Sprintf("authorization { user: %q, password: %q, timeout: 10 }", o.Username, o.Password))
	}
	return strings.Join(lines, "\n")
}

func (b *Broker) runInProcess(config string) (s *server.Server, stop func(), err error) {
	options, err := server.ProcessConfigFile(config)
	if err != nil {
		return nil, nil, err
	}
	options.NoSigs = true
	if s, err = server.NewServer(options); err != nil {
		return nil, nil, err
	}
	log, err := os.Create(b.path("broker.log"))
	if err != nil {
		return nil, nil, err
	}
	s.SetLogger(fileLog{log}, false, false)
	s.Start()
	b.reload = s.Reload
	stop = func() {
		s.Shutdown()
		s.WaitForShutdown()
		log.Close()
	}
	if !s.ReadyForConnections(startTimeout) {
		stop()
		return nil, nil, errors.New("nats-server did not get ready")
	}
	return s, stop, nil
}

// fileLog stands in for the server's logger, which exits the process on a fatal error.
type fileLog struct{ file *os.File }

func (l fileLog) Noticef(format string, v ...any) { fmt.Fprintf(l.file, format+"\n", v...) }
func (l fileLog) Warnf(format string, v ...any)   { l.Noticef(format, v...) }
func (l fileLog) Errorf(format string, v ...any)  { l.Noticef(format, v...) }
func (l fileLog) Fatalf(format string, v ...any)  { l.Noticef(format, v...) }
func (fileLog) Debugf(string, ...any)             {}
func (fileLog) Tracef(string, ...any)             {}
