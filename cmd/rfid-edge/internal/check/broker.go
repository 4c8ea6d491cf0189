package check

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
)

// roomyPacket is more than the largest message that the agent makes by itself.
const roomyPacket = 128 << 10

func (c checker) brokers(ctx context.Context) []finding {
	if c.Embedded != nil && !c.running {
		o := c.Embedded
		if err := cmp.Or(free("tcp", o.MQTT), free("tcp", o.NATS)); err != nil {
			return []finding{{failed, "embedded broker", fmt.Sprintf(
				"%v (change RFID_EMBEDDED_MQTT or RFID_EMBEDDED_NATS; or, if a broker has the port, name it in RFID_BROKER)", err)}}
		}
		return []finding{{passed, "embedded broker", fmt.Sprintf("%s and %s are free", o.MQTT, o.NATS)}}
	}
	if c.Embedded != nil && c.report != nil {
		if u := c.report.Uplink; u.State != event.Online {
			return []finding{{failed, "embedded broker", cmp.Or(u.LastError, "the agent is not connected to it")}}
		}
		return []finding{{passed, "embedded broker", "the agent is connected to it"}}
	}
	// Each fail-over broker must work on its own.
	var findings []finding
	for _, url := range c.Bridge.Uplink.URLs {
		t := trial{checker: c, cfg: c.Bridge.Uplink, access: remote.Access(c.Bridge.Uplink)}
		findings = append(findings, t.run(ctx, url)...)
	}
	if c.report != nil && c.report.Uplink.State != event.Online && c.report.Uplink.LastError != "" {
		findings = append(findings, finding{doubted, "broker", "the running agent is not connected: " + c.report.Uplink.LastError})
	}
	return findings
}

// trial does at one broker what the agent would, short of publishing. It has a
// client id of its own, so a running agent's session and status stay as they are.
type trial struct {
	checker
	cfg      publish.Config
	access   broker.Access
	topics   broker.Topics
	stream   string // what was found out about it
	findings []finding
}

func (t *trial) run(ctx context.Context, url string) []finding {
	a, err := broker.ParseAddress(url)
	if err != nil {
		return []finding{{failed, "broker", "the URL " + err.Error()}}
	}
	t.topics = broker.NewTopics(a.Kind, t.cfg.Prefix, t.cfg.Gateway)
	if a.Kind == broker.NATS {
		err = t.tryNATS(ctx, a)
	} else {
		err = t.tryMQTT(ctx, a)
	}
	if err != nil {
		return []finding{{failed, "broker", fmt.Sprintf("connect to %s: %v", a, err)}}
	}
	return append([]finding{{passed, "broker", fmt.Sprintf("connected to %s; %spublishing was not tried", a, t.stream)}}, t.findings...)
}

func (t *trial) note(v verdict, a broker.Address, format string, args ...any) {
	t.findings = append(t.findings, finding{v, "broker " + a.String(), fmt.Sprintf(format, args...)})
}

func (t *trial) tryMQTT(ctx context.Context, a broker.Address) error {
	var limits broker.MQTTLimits
	err := broker.Visit(ctx, a, t.cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) error {
		conn, err := broker.DialMQTT(ctx, l, a, t.access, broker.MQTTOptions{SkipRetained: true})
		if err != nil {
			return err
		}
		limits = conn.Limits
		if err := conn.Subscribe(ctx, t.topics.Commands(), func(broker.MQTTMessage) {}); err != nil {
			t.note(doubted, a, "commands will not arrive: %v", err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !t.cfg.MQTT5 {
		if limits, err = broker.ProbeMQTT5(ctx, a, t.access, askTimeout); err == nil {
			t.note(hinted, a, "it speaks MQTT 5 too. RFID_BROKER_MQTT_VERSION=5 is safer: "+
				"an event that the broker refuses stays in the buffer, where under 3.1.1 it can be acknowledged and dropped")
		}
	}
	if !t.running {
		withWill, err := t.tryWill(ctx, a)
		if err != nil {
			return fmt.Errorf("with the agent's will: %w", err)
		}
		limits.NoRetain = limits.NoRetain || withWill.NoRetain
	}
	t.judgeLimits(a, limits)
	return nil
}

// tryWill logs in with a will, and takes it back. Should the link break in
// between, the will says what is so: that no agent runs.
func (t *trial) tryWill(ctx context.Context, a broker.Address) (limits broker.MQTTLimits, err error) {
	offline, err := json.Marshal(event.Status{State: event.Offline, Gateway: t.cfg.Gateway})
	if err != nil {
		return limits, err
	}
	access, will := remote.Access(t.cfg), broker.MQTTMessage{Topic: t.topics.Status(), Payload: offline, Retained: !t.cfg.NoRetain}
	err = broker.Visit(ctx, a, t.cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) error {
		conn, err := broker.DialMQTT(ctx, l, a, access, broker.MQTTOptions{Will: will})
		if err == nil {
			limits = conn.Limits
			conn.RevokeWill.Store(true)
		}
		return err
	})
	return limits, err
}

func (t *trial) judgeLimits(a broker.Address, limits broker.MQTTLimits) {
	if limits.NoQoS1 {
		t.note(failed, a, "no event can be delivered: %v", broker.ErrNoQoS1)
	}
	if limits.NoRetain && !t.cfg.NoRetain {
		t.note(doubted, a, "it takes no retained messages, so the status will not be retained (set RFID_RETAIN=off to accept that)")
	}
	if limits.MaxPacket > 0 && limits.MaxPacket < roomyPacket {
		t.note(doubted, a, "it takes packets of only %d bytes: batches will shrink, and a larger event or reply is given up (allow 128 KiB)", limits.MaxPacket)
	}
}

func (t *trial) tryNATS(ctx context.Context, a broker.Address) error {
	return broker.Visit(ctx, a, t.cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) error {
		conn, err := broker.DialNATS(ctx, l, a, t.access, func(error) {})
		if err != nil {
			return err
		}
		if t.Embedded != nil {
			return nil // the agent has made its streams
		}
		if _, err := conn.ListenForAcks(ctx, func(*nats.Msg) {}); err != nil {
			return err
		}
		if err := conn.Listen(ctx, t.topics.Commands(), func(*nats.Msg) {}); err != nil {
			t.note(doubted, a, "commands will not arrive: %v", err)
		}
		ctx, cancel := context.WithTimeout(ctx, broker.DefaultTimeout/2)
		defer cancel()
		streams := broker.NewStreams(conn, t.cfg.Domain, cmp.Or(t.cfg.Stream, broker.DefaultStream), t.cfg.Prefix, t.cfg.Gateway)
		switch found, err := streams.Check(ctx, t.eventSubjects()); {
		case err == nil:
			t.stream = found + "; "
		case !errors.Is(err, broker.ErrUnknown), errors.Is(err, broker.ErrNoJetStream) && standsAlone(ctx, conn):
			t.note(failed, a, "%v", err)
		default:
			t.note(doubted, a, "%v: %v", broker.ErrUnknown, err)
		}
		return nil
	})
}

// eventSubjects has one of each shape that the gateway publishes on.
func (t *trial) eventSubjects() []string {
	if t.Bridge.Batch > 1 {
		return []string{t.topics.Event(event.GatewayName, "batch")}
	}
	var subjects []string
	for _, r := range t.Bridge.Readers {
		subjects = append(subjects, t.topics.Event(r.Name, string(event.Reader)))
	}
	if len(subjects) > 0 {
		subjects = append(subjects, t.topics.Event(t.Bridge.Readers[0].Name, string(event.Tag)))
	}
	return append(subjects, t.topics.Event(event.GatewayName, string(event.Gap)))
}

// standsAlone reports whether the server says that it has no leaf node's link,
// behind which there could be a stream that it does not know of.
func standsAlone(ctx context.Context, conn *broker.NATSConn) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	answer, err := conn.RequestWithContext(ctx, "$SYS.REQ.ACCOUNT.PING.STATZ", nil)
	var stats struct {
		Data struct {
			Accounts []struct{ LeafNodes int } `json:"account_statz"`
		}
	}
	return err == nil && json.Unmarshal(answer.Data, &stats) == nil && conn.ConnectedClusterName() == "" &&
		len(stats.Data.Accounts) == 1 && stats.Data.Accounts[0].LeafNodes == 0
}
