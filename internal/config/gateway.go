package config

import (
	"log/slog"
	"slices"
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

// gateway is what the gateway's own variables fill in.
type gateway struct {
	Settings
	readers  []string
	uplinks  []string
	rules    []string
	first    uplink
	embedded embedded.Options
}

// embeds may be true too often, as the further uplinks are read later.
func (g *gateway) embeds() bool { return g.first.embedded || len(g.uplinks) > 0 }

var gatewaySettings = slices.Concat([]setting[gateway]{{
	heading: "Gateway",
	name:    "GATEWAY", unset: "the host name", example: "gw1",
	doc: "This gateway's name in topics and event ids: letters, digits, `-` and `_`. Each gateway on a broker needs its own.",
	set: into(verbatim, func(g *gateway) *string { return &g.Bridge.Gateway }),
}, {
	name: "READERS", unset: "none", example: "dock",
	doc: "The readers' names, comma separated. Each name has its own `RFID_READER_<NAME>_` variables.",
	set: func(g *gateway, text string) (string, error) { return setNames(&g.readers, text, readerNames) },
}, {
	name: "UPLINKS", unset: "none", example: "cloud",
	doc: "The names of further places to deliver to, besides `RFID_BROKER`. Each name has its own `RFID_UPLINK_<NAME>_` variables.",
	set: func(g *gateway, text string) (string, error) { return setNames(&g.uplinks, text, uplinkNames) },
}, {
	name: "RULES", unset: "none", example: "theft",
	doc: "The names of rules, which run commands on the spot. Each name has its own `RFID_RULE_<NAME>_` variables.",
	set: func(g *gateway, text string) (string, error) { return setNames(&g.rules, text, ruleNames) },
}, {
	heading: "Broker",
	name:    "BROKER", initial: "embedded", literal: true,
	doc: "Where events go: `embedded`, or a URL that starts with `mqtt://`, `mqtts://`, `ws://`, `wss://`, `nats://` or `nats+tls://`. " +
		"Several URLs of one kind, comma separated, are tried in turn. `off` leaves only those of `RFID_UPLINKS`.",
	set: func(g *gateway, text string) (string, error) { return g.first.setURL(text) },
}}, ofFirst("BROKER_", loginSettings), []setting[gateway]{{
	name: "PROXY", unset: "`HTTP_PROXY` or `HTTPS_PROXY`", example: "http://proxy.example:3128", literal: true,
	doc: "The proxy for websockets and webhooks: a URL that starts with `http://`, `https://` or `socks5://` and may hold a login, or `off`.",
	set: into(proxyURL, func(g *gateway) *string { return &g.first.Proxy.URL }),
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
	set: into(topicPrefix, func(g *gateway) *string { return &g.first.Prefix }),
}, {
	name: "STREAM", initial: broker.DefaultStream,
	doc: "The JetStream stream to create if none covers the events.",
	set: into(verbatim, func(g *gateway) *string { return &g.first.Stream }),
}}, ofFirst("", flowSettings), []setting[gateway]{{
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
	heading: "Tag data",
	name:    "DIGITAL_LINK", unset: "off", example: "https://id.gs1.org", literal: true,
	doc: "Give each GS1 tag a `digital_link` that starts with this URL. Without it only the \"+\" schemes get one, at `https://id.gs1.org`.",
	set: into(orOff(linkStem), func(g *gateway) *string { return &g.Bridge.DigitalLink }),
}, {
	heading: "People counts",
	name:    "COUNT_INTERVAL", unset: "off", example: "15m",
	doc: "Make a `counts` event for each area so often. It must divide a day.",
	set: into(orOff(partOfDay), func(g *gateway) *time.Duration { return &g.Bridge.CountInterval }),
}, {
	name: "DAY_STARTS", initial: "04:00",
	doc: "The time at which a day's counts begin, and occupancy returns to zero.",
	set: into(timeOfDay, func(g *gateway) *time.Duration { return &g.Bridge.DayStarts }),
}, {
	name: "TIMEZONE", unset: "the system's", example: "Europe/Berlin",
	doc: "The zone of those days and hours.",
	set: into(timeZone, func(g *gateway) **time.Location { return &g.Bridge.TimeZone }),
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
	set: into(commandLevel, func(g *gateway) *event.Level { return &g.Bridge.Commands }),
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
}})

func logLevel(text string) (slog.Level, string, error) {
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	return oneOf(slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError)(text)
}

func topicPrefix(text string) (string, string, error) {
	return verbatim(strings.TrimSuffix(text, "/"))
}
