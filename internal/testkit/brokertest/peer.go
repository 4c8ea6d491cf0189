package brokertest

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/publish"
)

// Peer is a platform at the other end of a broker. It is written on the bare
// libraries, so that it shares no code with the uplink. Its topics use "/" on NATS too.
type Peer struct {
	NATS *nats.Conn // one of the two is set
	MQTT paho.Client

	gateway    string
	commanding sync.Mutex
}

// DialPeer connects with an uplink's address and credentials.
func DialPeer(cfg publish.Config) (p *Peer, err error) {
	secure, err := peerTLS(cfg)
	if err != nil {
		return nil, err
	}
	if !strings.HasPrefix(cfg.URLs[0], "nats") {
		o := paho.NewClientOptions().AddBroker(cfg.URLs[0]).SetUsername(cfg.Username).SetPassword(cfg.Password).SetTLSConfig(secure)
		if p, err = DialMQTTPeer(o); err == nil {
			p.gateway = cfg.Gateway
		}
		return p, err
	}
	options := []nats.Option{nats.UserInfo(cfg.Username, cfg.Password), nats.Timeout(startTimeout)}
	if secure != nil {
		options = append(options, nats.Secure(secure))
	}
	if cfg.CredsFile != "" {
		options = append(options, nats.UserCredentials(cfg.CredsFile))
	}
	conn, err := nats.Connect(strings.ReplaceAll(strings.Join(cfg.URLs, ","), "nats+tls", "tls"), options...)
	return &Peer{NATS: conn, gateway: cfg.Gateway}, err
}

// DialMQTTPeer connects with options of the caller's, such as a persistent session.
func DialMQTTPeer(o *paho.ClientOptions) (*Peer, error) {
	p := &Peer{MQTT: paho.NewClient(o.SetAutoReconnect(false).SetProtocolVersion(4).SetLogger(slog.New(slog.DiscardHandler)))}
	return p, Await(p.MQTT.Connect())
}

func peerTLS(cfg publish.Config) (*tls.Config, error) {
	if cfg.CAFile == "" {
		return nil, nil
	}
	authority, err := os.ReadFile(cfg.CAFile)
	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	if secure.RootCAs.AppendCertsFromPEM(authority); err == nil && cfg.CertFile != "" {
		secure.Certificates = make([]tls.Certificate, 1)
		secure.Certificates[0], err = tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
	}
	return secure, err
}

// Await waits for an MQTT broker's answer, but not for ever.
func Await(token paho.Token) error {
	if !token.WaitTimeout(startTimeout) {
		return errors.New("the broker does not answer")
	}
	return token.Error()
}

// Close disconnects.
func (p *Peer) Close() {
	if p.NATS != nil {
		p.NATS.Close()
	} else {
		p.MQTT.Disconnect(100) // milliseconds
	}
}

var toSubject = strings.NewReplacer("/", ".", "+", "*", "#", ">")

// Subscribe returns once the broker has the subscription, which is at QoS 1 on MQTT.
func (p *Peer) Subscribe(filter string, handle func(topic string, payload []byte)) error {
	if p.NATS == nil {
		return Await(p.MQTT.Subscribe(filter, 1, func(_ paho.Client, m paho.Message) { handle(m.Topic(), m.Payload()) }))
	}
	_, err := p.NATS.Subscribe(toSubject.Replace(filter), func(m *nats.Msg) { handle(strings.ReplaceAll(m.Subject, ".", "/"), m.Data) })
	return errors.Join(err, p.NATS.Flush())
}

// Publish returns once the broker has the message.
func (p *Peer) Publish(topic, payload string) error {
	if p.NATS == nil {
		return Await(p.MQTT.Publish(topic, 1, false, payload))
	}
	return errors.Join(p.NATS.Publish(toSubject.Replace(topic), []byte(payload)), p.NATS.Flush())
}

// Command sends a command to a reader of the gateway and returns its reply. On
// MQTT that is the next one with its id, or the very next if it has no readable id.
func (p *Peer) Command(ctx context.Context, reader, payload string) ([]byte, error) {
	root := "rfid/" + p.gateway
	if p.NATS != nil {
		reply, err := p.NATS.RequestWithContext(ctx, toSubject.Replace(root+"/commands/"+reader), []byte(payload))
		if err != nil {
			return nil, err
		}
		return reply.Data, nil
	}
	p.commanding.Lock()
	defer p.commanding.Unlock()
	id, replies := idOf([]byte(payload)), make(chan []byte, 1)
	err := p.Subscribe(root+"/replies/"+reader, func(_ string, reply []byte) {
		if (id == "" || id == idOf(reply)) && len(replies) == 0 {
			replies <- reply
		}
	})
	if err := errors.Join(err, p.Publish(root+"/commands/"+reader, payload)); err != nil {
		return nil, err
	}
	select {
	case reply := <-replies:
		return reply, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func idOf(message []byte) string {
	var m struct{ ID json.RawMessage }
	_ = json.Unmarshal(message, &m) // what is not JSON has no id
	return strings.Trim(string(m.ID), `"`)
}
