package config

import (
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

// DefaultHTTP is where the status page is unless told otherwise.
const DefaultHTTP = "127.0.0.1:9180"

// maxInflight fills a round trip of 100 ms with 20,000 messages a second.
const maxInflight = 2000

// gateway is what the gateway's own variables fill in.
type gateway struct {
	Settings
	readers  []string
	embedded embedded.Options
	retain   bool
}

func (g *gateway) embeds() bool { return len(g.Bridge.Uplink.URLs) == 0 }

func (g *gateway) speaksMQTT() bool { return g.Bridge.Uplink.Paced() }

var gatewaySettings = []setting[gateway]{{
	heading: "Gateway",
	name:    "GATEWAY", unset: "the host name", example: "gw1",
	doc: "This box's name in topics and event ids: letters, digits, `-` and `_`. Each gateway on a broker needs its own.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Gateway }),
}, {
	name: "READERS", unset: "none", example: "dock",
	doc: "The readers' names, comma separated. Each name has its own `RFID_READER_<NAME>_` variables.",
	set: setReaderNames,
}, {
	heading: "Broker",
	name:    "BROKER", initial: "embedded", literal: true,
	doc: "Where events go: `embedded`, or a URL that starts with `mqtt://`, `mqtts://`, `ws://`, `wss://`, `nats://` or `nats+tls://`. " +
		"Several URLs of one kind, comma separated, are tried in turn.",
	set: into(brokerURLs, func(g *gateway) *[]string { return &g.Bridge.Uplink.URLs }),
}, {
	name: "BROKER_USERNAME", unset: "none", example: "gw1", literal: true,
	doc: "The user name at the broker. The embedded broker demands this name and the password of every client.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Uplink.Username }),
}, {
	name: "BROKER_PASSWORD", unset: "none", example: "'change me'", secret: true, literal: true,
	doc: "The password at the broker. In an env file, put it in single quotes if it holds spaces.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Uplink.Password }),
}, {
	name: "BROKER_PASSWORD_FILE", unset: "none", example: "/etc/rfid-edge/password", literal: true,
	doc: "A file that holds the password, in place of `RFID_BROKER_PASSWORD`.",
	set: into(path, func(g *gateway) *string { return &g.Bridge.Uplink.PasswordFile }),
}, {
	name: "BROKER_CREDS", unset: "none", example: "/etc/rfid-edge/gw1.creds", literal: true,
	doc: "A NATS creds file, or a file with a user's NKey seed.",
	set: into(path, func(g *gateway) *string { return &g.Bridge.Uplink.CredsFile }),
}, {
	name: "BROKER_CA", unset: "the system's authorities", example: "/etc/rfid-edge/ca.pem", literal: true,
	doc: "A PEM file of the authorities to trust for TLS.",
	set: into(path, func(g *gateway) *string { return &g.Bridge.Uplink.CAFile }),
}, {
	name: "BROKER_CERT", unset: "none", example: "/etc/rfid-edge/gw1.pem", literal: true,
	doc: "A PEM file with the client certificate.",
	set: into(path, func(g *gateway) *string { return &g.Bridge.Uplink.CertFile }),
}, {
	name: "BROKER_KEY", unset: "none", example: "/etc/rfid-edge/gw1.key", literal: true,
	doc: "A PEM file with that certificate's unencrypted key.",
	set: into(path, func(g *gateway) *string { return &g.Bridge.Uplink.KeyFile }),
}, {
	name: "BROKER_CLIENT_ID", unset: "`rfid-edge-<gateway>`", example: "rfid-edge-gw1",
	doc: "The MQTT client id, or the NATS connection's name.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Uplink.ClientID }),
}, {
	name: "BROKER_MQTT_VERSION", initial: "3.1.1", applies: (*gateway).speaksMQTT,
	doc: "`3.1.1` or `5`. Use `5` if the broker has it: an event that the broker refuses then stays in the buffer, where 3.1.1 may lose it.",
	set: into(mqttVersion, func(g *gateway) *bool { return &g.Bridge.Uplink.MQTT5 }),
}, {
	name: "BROKER_DOMAIN", unset: "none", example: "hub",
	doc: "NATS: the JetStream domain that has the stream, for a gateway behind a leaf node.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Uplink.Domain }),
}, {
	name: "BROKER_INBOX", unset: "`_INBOX`", example: "_INBOX_gw1",
	doc: "NATS: the prefix of the subjects that acknowledgements come on, for a user who may subscribe only to its own.",
	set: into(inboxPrefix, func(g *gateway) *string { return &g.Bridge.Uplink.Inbox }),
}, {
	name: "PROXY", unset: "`HTTP_PROXY` or `HTTPS_PROXY`", example: "http://proxy.example:3128", literal: true,
	doc: "The proxy for `ws://` and `wss://`: a URL that starts with `http://`, `https://` or `socks5://` and may hold a login, or `off`.",
	set: into(proxyURL, func(g *gateway) *string { return &g.Bridge.Uplink.Proxy.URL }),
}, {
	name: "EMBEDDED_MQTT", initial: embedded.DefaultMQTT, applies: (*gateway).embeds,
	doc: "Where the embedded broker takes MQTT clients. Beyond loopback it needs a user name and a password.",
	set: into(listener("mqtt", "tcp"), func(g *gateway) *string { return &g.embedded.MQTT }),
}, {
	name: "EMBEDDED_NATS", initial: embedded.DefaultNATS, applies: (*gateway).embeds,
	doc: "Where the embedded broker takes NATS clients, under the same rule.",
	set: into(listener("nats", "tcp"), func(g *gateway) *string { return &g.embedded.NATS }),
}, {
	name: "TOPIC_PREFIX", initial: broker.DefaultPrefix,
	doc: "The first levels of every topic, such as `acme/rfid`.",
	set: into(topicPrefix, func(g *gateway) *string { return &g.Bridge.Uplink.Prefix }),
}, {
	name: "STREAM", initial: broker.DefaultStream,
	doc: "The JetStream stream to create if none covers the events.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Uplink.Stream }),
}, {
	name: "RETAIN", initial: "on",
	doc: "Publish the status as a retained MQTT message. Turn it `off` for a broker that refuses those.",
	set: into(onOff, func(g *gateway) *bool { return &g.retain }),
}, {
	heading: "Flow",
	name:    "INFLIGHT", unset: "from 100 to 2000, following the round trip", example: "100",
	doc: "How many messages may await the broker's acknowledgement. Batches are also held to 1 MiB in all.",
	set: into(whole(1, 4000), func(g *gateway) *int { return &g.Bridge.Inflight }),
}, {
	name: "CATCHUP_RATE", initial: "2000",
	doc: "MQTT: events a second of old backlog, on top of live traffic, as brokers drop what a slow subscriber cannot take. `0` means no limit.",
	set: into(orOff(whole(0, 1_000_000)), func(g *gateway) *int { return &g.Bridge.CatchupRate }),
}, {
	name: "MAX_RATE", initial: "0",
	doc: "A hard cap on messages a second. `0` means no limit.",
	set: into(orOff(whole(0, 1_000_000)), func(g *gateway) *int { return &g.Bridge.MaxRate }),
}, {
	name: "BATCH", initial: "1",
	doc: "The most events in one message. Above 1, events go as JSON arrays to `events/_gateway/batch`.",
	set: into(whole(1, 10_000), func(g *gateway) *int { return &g.Bridge.Batch }),
}, {
	name: "URGENT", unset: "none", example: "alarm,input",
	doc: "Types of event that are sent at once, ahead of a backlog, and again in their place under the same id.",
	set: into(orOff(listOf(oneOf(event.Types()...))), func(g *gateway) *[]event.Type { return &g.Bridge.Urgent }),
}, {
	name: "MAX_AGE", unset: "no limit", example: "10m",
	doc: "Undelivered events older than this are passed over, and counted in a `gap`.",
	set: into(orOff(duration(0, 10*365*24*time.Hour)), func(g *gateway) *time.Duration { return &g.Bridge.MaxAge }),
}, {
	heading: "Deduplication",
	name:    "DEDUP", initial: string(bridge.DedupWindow),
	doc: "`window`: a tag's first read at once, then at most one event per window and reader. " +
		"`presence`: an event when a tag arrives, moves or leaves. `off`: an event per read.",
	set: into(oneOf(bridge.DedupWindow, bridge.DedupPresence, bridge.DedupOff), func(g *gateway) *bridge.Dedup { return &g.Bridge.Dedup }),
}, {
	name: "DEDUP_WINDOW", initial: "10s",
	doc: "The length of that window.",
	set: into(duration(time.Millisecond, 30*24*time.Hour), func(g *gateway) *time.Duration { return &g.Bridge.Window }),
}, {
	name: "LEAVE_AFTER", initial: "30s",
	doc: "Presence: a tag that is unseen for this long has left.",
	set: into(duration(100*time.Millisecond, 30*24*time.Hour), func(g *gateway) *time.Duration { return &g.Bridge.LeaveAfter }),
}, {
	heading: "Buffer",
	name:    "DATA_DIR", unset: "`$STATE_DIRECTORY`, else `~/.local/state/rfid-edge`", example: installedState, literal: true,
	doc: "The folder for the buffer and the embedded broker's store. One agent uses it at a time.",
	set: into(folder, func(g *gateway) *string { return &g.Bridge.DataDir }),
}, {
	name: "BUFFER_SIZE", initial: "512MiB",
	doc: "The most that the buffer file may take: from 1MiB, and up to 1GiB on a 32-bit system.",
	set: into(fileSize(bridge.MinBufferSize, strconv.IntSize), func(g *gateway) *int64 { return &g.Bridge.BufferSize }),
}, {
	name: "BUFFER_FULL", initial: string(bridge.Hold),
	doc: "When the buffer holds only undelivered events: `hold` keeps them and stops acknowledging new reads; `drop-oldest` makes room.",
	set: into(oneOf(bridge.Hold, bridge.DropOldest), func(g *gateway) *bridge.FullPolicy { return &g.Bridge.BufferFull }),
}, {
	name: "COMMIT_INTERVAL", initial: "50ms",
	doc: "A steady stream of events is written to disk at most this often; a short burst is written at once. Longer spares an SD card, and delays a stream by as much.",
	set: into(duration(0, 10*time.Second), func(g *gateway) *time.Duration { return &g.Bridge.CommitInterval }),
}, {
	name: "REPEAT_DELAY", initial: "1s",
	doc: "In `window` mode, how long a commit may wait if it holds only further `tag` events of tags that were already there.",
	set: into(orOff(duration(0, 10*time.Second)), func(g *gateway) *time.Duration { return &g.Bridge.RepeatDelay }),
}, {
	heading: "Access and logs",
	name:    "COMMANDS", initial: event.LevelOperate.String(),
	doc: "The highest level of command to run: `off`, `read`, `operate` or `admin`.",
	set: into(oneOf(event.LevelOff, event.LevelRead, event.LevelOperate, event.LevelAdmin), func(g *gateway) *event.Level { return &g.Bridge.Commands }),
}, {
	name: "HTTP", initial: DefaultHTTP,
	doc: "Where to serve the status page, `/healthz`, `/readyz`, `/metrics` and `/api/status`, or `off`. " +
		"They are read-only and have no login. `rfid-edge status` needs them.",
	set: into(orOff(listener("http")), func(g *gateway) *string { return &g.HTTP }),
}, {
	name: "LOG_LEVEL", initial: "info",
	doc: "`debug`, `info`, `warn` or `error`.",
	set: into(logLevel, func(g *gateway) *slog.Level { return &g.LogLevel }),
}, {
	name: "LOG_FORMAT", initial: string(logs.Text),
	doc: "`text` or `json`, on standard error. Under journald, lines have a priority and no time.",
	set: into(oneOf(logs.Text, logs.JSON), func(g *gateway) *logs.Format { return &g.LogFormat }),
}}

func logLevel(text string) (slog.Level, string, error) {
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	return oneOf(slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError)(text)
}

func topicPrefix(text string) (string, string, error) {
	return verbatim(strings.TrimSuffix(text, "/"))
}
