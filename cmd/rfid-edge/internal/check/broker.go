package check

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/publish"
)

// roomyPacket is more than the largest message that the agent makes by itself.
const roomyPacket = 128 << 10

// brokers tries all uplinks at once, as each may take its time to fail.
func (c checker) brokers(ctx context.Context) []finding {
	uplinks := c.Bridge.AllUplinks()
	findings := make([][]finding, len(uplinks))
	var trying sync.WaitGroup
	for i, u := range uplinks {
		trying.Go(func() { findings[i] = c.uplink(ctx, u) })
	}
	trying.Wait()
	return slices.Concat(findings...)
}

func (c checker) uplink(ctx context.Context, u bridge.Uplink) (findings []finding) {
	subject, embedded := "uplink "+u.Name, slices.Contains(c.OnEmbedded, u.Name)
	if u.Name == event.FirstUplink {
		subject = "broker"
	}
	var seen event.UplinkStatus // by the running agent
	if c.report != nil {
		seen = maps.Collect(c.report.AllUplinks())[u.Name]
	}
	switch o := c.Embedded; {
	case embedded && !c.running && u.Name != c.OnEmbedded[0]:
		return nil
	case embedded && !c.running:
		if err := cmp.Or(free("tcp", o.MQTT), free("tcp", o.NATS)); err != nil {
			return []finding{{failed, "embedded broker", fmt.Sprintf(
				"%v (change RFID_EMBEDDED_MQTT or RFID_EMBEDDED_NATS; or, if a broker has the port, name it in RFID_BROKER)", err)}}
		}
		return []finding{{passed, "embedded broker", fmt.Sprintf("%s and %s are free", o.MQTT, o.NATS)}}
	case embedded && seen.State == event.Offline:
		return []finding{{failed, "embedded broker", cmp.Or(seen.LastError, "the agent is not connected to it")}}
	case embedded && seen.State == event.Online:
		return []finding{{passed, "embedded broker", "the agent is connected to it"}}
	}
	// Each fail-over broker must work on its own.
	for _, url := range u.URLs {
		t := trial{checker: c, cfg: u, subject: subject, access: remote.Access(u.Config)}
		findings = append(findings, t.run(ctx, url)...)
	}
	if seen.State == event.Offline && seen.LastError != "" {
		findings = append(findings, finding{doubted, subject, "the running agent is not connected: " + seen.LastError})
	} else if seen.Stalled {
		findings = append(findings, finding{failed, subject, "it takes no events from the running agent: " + seen.LastError})
	}
	return findings
}

// trial does at one broker what the agent would, short of publishing. It has a
// client id of its own, so a running agent's session and status stay as they are.
type trial struct {
	checker
	cfg      bridge.Uplink
	subject  string
	access   broker.Access
	topics   broker.Topics
	stream   string // what was found out about it
	findings []finding
}

func (t *trial) run(ctx context.Context, url string) []finding {
	a, err := broker.ParseAddress(url)
	if err != nil {
		return []finding{{failed, t.subject, "the URL " + err.Error()}}
	}
	t.topics = broker.NewTopics(a.Kind, t.cfg.Prefix, t.cfg.Gateway).WithEvents(t.cfg.Topic)
	switch {
	case a.Kind == broker.HTTP, t.cfg.Format == publish.ThingsBoard, t.cfg.Format == publish.AzureIoTHub:
		return []finding{t.tryPlatform(ctx, a, url)}
	case a.Kind == broker.NATS:
		err = t.tryNATS(ctx, a)
	default:
		err = t.tryMQTT(ctx, a)
	}
	if err != nil {
		return []finding{{failed, t.subject, fmt.Sprintf("connect to %s: %v", a, err)}}
	}
	return append([]finding{{passed, t.subject, fmt.Sprintf("connected to %s; %spublishing was not tried", a, t.stream)}}, t.findings...)
}

// tryPlatform connects as the agent does. A device has one session at a platform, so a running agent's is left alone.
func (t *trial) tryPlatform(ctx context.Context, a broker.Address, url string) finding {
	if t.running && a.Kind != broker.HTTP {
		return finding{skipped, t.subject, "a second login would throw the running agent out"}
	}
	cfg := t.cfg.Config
	cfg.URLs, cfg.Log = []string{url}, slog.New(slog.DiscardHandler)
	conn, err := publish.Dial(ctx, cfg, nil, nil)
	if err == nil {
		conn.Close()
	}
	if a.Kind == broker.HTTP {
		return judge(t.subject, fmt.Sprintf("connected to %s; no request was made, so the path and the credentials were not tried", a), err)
	}
	return judge(t.subject, fmt.Sprintf("logged in to %s; no event was sent", a), err)
}

func (t *trial) variable(name string) string { return config.UplinkVariable(t.cfg.Name, name) }

func (t *trial) note(v verdict, a broker.Address, format string, args ...any) {
	t.findings = append(t.findings, finding{v, t.subject + " " + a.String(), fmt.Sprintf(format, args...)})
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
			t.note(hinted, a, "it speaks MQTT 5 too. %s=5 is safer: "+
				"an event that the broker refuses stays in the buffer, where under 3.1.1 it can be acknowledged and dropped", t.variable("MQTT_VERSION"))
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
	access, will := remote.Access(t.cfg.Config), broker.MQTTMessage{Topic: t.topics.Status(), Payload: offline, Retained: !t.cfg.NoRetain}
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
		t.note(doubted, a, "it takes no retained messages, so the status will not be retained (set %s=off to accept that)", t.variable("RETAIN"))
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
		if t.cfg.EmbeddedMQTT != "" {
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
		streams := broker.NewStreams(conn, t.cfg.Domain, cmp.Or(t.cfg.Stream, broker.DefaultStream), t.topics)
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
	if t.cfg.Batch > 1 {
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
