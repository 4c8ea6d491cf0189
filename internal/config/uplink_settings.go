package config

import (
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

// loginSettings and flowSettings are those that the first uplink and the further ones have alike.
var loginSettings = []setting[uplink]{{
	name: "USERNAME", unset: "none", example: "gw1", literal: true,
	doc: "The user name at the broker. The embedded broker demands this name and the password of every client.",
	set: into(verbatim, func(u *uplink) *string { return &u.Username }),
}, {
	name: "PASSWORD", unset: "none", example: "'change me'", secret: true, literal: true,
	doc: "The password at the broker. In an env file, put it in single quotes if it holds spaces.",
	set: into(verbatim, func(u *uplink) *string { return &u.Password }),
}, {
	name: "PASSWORD_FILE", unset: "none", example: "/etc/rfid-edge/password", literal: true,
	doc: "A file that holds the password, in place of `RFID_BROKER_PASSWORD`.",
	set: into(path, func(u *uplink) *string { return &u.PasswordFile }),
}, {
	name: "CREDS", unset: "none", example: "/etc/rfid-edge/gw1.creds", literal: true,
	doc: "A NATS creds file, or a file with a user's NKey seed.",
	set: into(path, func(u *uplink) *string { return &u.CredsFile }),
}, {
	name: "CA", unset: "the system's authorities", example: "/etc/rfid-edge/ca.pem", literal: true,
	doc: "A PEM file of the authorities to trust for TLS.",
	set: into(path, func(u *uplink) *string { return &u.CAFile }),
}, {
	name: "CERT", unset: "none", example: "/etc/rfid-edge/gw1.pem", literal: true,
	doc: "A PEM file with the client certificate.",
	set: into(path, func(u *uplink) *string { return &u.CertFile }),
}, {
	name: "KEY", unset: "none", example: "/etc/rfid-edge/gw1.key", literal: true,
	doc: "A PEM file with that certificate's unencrypted key.",
	set: into(path, func(u *uplink) *string { return &u.KeyFile }),
}, {
	name: "CLIENT_ID", unset: "`rfid-edge-<gateway>`", example: "rfid-edge-gw1",
	doc: "The MQTT client id, or the NATS connection's name.",
	set: into(verbatim, func(u *uplink) *string { return &u.ClientID }),
}, {
	name: "MQTT_VERSION", initial: "3.1.1", applies: (*uplink).Paced,
	doc: "`3.1.1` or `5`. Use `5` if the broker has it: an event that the broker refuses then stays in the buffer, where 3.1.1 may lose it.",
	set: into(mqttVersion, func(u *uplink) *bool { return &u.MQTT5 }),
}, {
	name: "DOMAIN", unset: "none", example: "hub",
	doc: "NATS: the JetStream domain that has the stream, for a gateway behind a leaf node.",
	set: into(verbatim, func(u *uplink) *string { return &u.Domain }),
}, {
	name: "INBOX", unset: "`_INBOX`", example: "_INBOX_gw1",
	doc: "NATS: the prefix of the subjects that acknowledgements come on, for a user who may subscribe only to its own.",
	set: into(inboxPrefix, func(u *uplink) *string { return &u.Inbox }),
}}

var flowSettings = []setting[uplink]{{
	name: "RETAIN", initial: "on",
	doc: "Publish the status as a retained MQTT message. Turn it `off` for a broker that refuses those.",
	set: into(onOff, func(u *uplink) *bool { return &u.retain }),
}, {
	heading: "Flow",
	name:    "INFLIGHT", unset: "from 100 to 2000, following the round trip", example: "100",
	doc: "How many messages may await the broker's acknowledgement. Batches are also held to 1 MiB in all.",
	set: into(whole(1, 4000), func(u *uplink) *int { return &u.Inflight }),
}, {
	name: "CATCHUP_RATE", initial: "2000",
	doc: "MQTT: events a second of old backlog, on top of live traffic, as brokers drop what a slow subscriber cannot take. `0` means no limit.",
	set: into(orOff(whole(0, 1_000_000)), func(u *uplink) *int { return &u.CatchupRate }),
}, {
	name: "MAX_RATE", initial: "0",
	doc: "A hard cap on messages a second. `0` means no limit.",
	set: into(orOff(whole(0, 1_000_000)), func(u *uplink) *int { return &u.MaxRate }),
}, {
	name: "BATCH", initial: "1", applies: func(u *uplink) bool { return u.Flow().Batch == 1 },
	doc: "The most events in one message. Above 1, events go as JSON arrays to `events/_gateway/batch`.",
	set: into(whole(1, 10_000), func(u *uplink) *int { return &u.Batch }),
}, {
	name: "URGENT", unset: "none", example: "alarm,input",
	doc: "Types of event that are sent at once, ahead of a backlog, and again in their place under the same id.",
	set: into(orOff(listOf(oneOf(event.Types()...))), func(u *uplink) *[]event.Type { return &u.Urgent }),
}, {
	name: "MAX_AGE", unset: "no limit", example: "10m",
	doc: "Undelivered events older than this are passed over, and counted in a `gap`.",
	set: into(orOff(duration(0, 10*365*24*time.Hour)), func(u *uplink) *time.Duration { return &u.MaxAge }),
}}

// ofFirst makes them the first uplink's.
func ofFirst(start string, table []setting[uplink]) (first []setting[gateway]) {
	for _, s := range table {
		first = append(first, setting[gateway]{
			heading: s.heading, name: start + s.name, initial: s.initial, unset: s.unset, example: s.example, doc: s.doc, secret: s.secret, literal: s.literal,
			applies: func(g *gateway) bool { return s.applies == nil || s.applies(&g.first) },
			set:     func(g *gateway, text string) (string, error) { return s.set(&g.first, text) },
		})
	}
	return first
}

var uplinkSettings = slices.Concat(furtherSettings, loginSettings, flowSettings)

// furtherSettings are those that the first uplink lacks.
var furtherSettings = []setting[uplink]{{
	heading: "Each further uplink",
	name:    "URL", unset: "required", example: "https://erp.example/rfid", literal: true,
	doc: "A broker, as for `RFID_BROKER`; `embedded`; or `http://` or `https://` for a webhook or an EPCIS capture endpoint. " +
		"These are as for the first uplink too: " + sharedNames() + ".",
	set: (*uplink).setURL,
}, {
	name: "FORMAT", initial: plainFormat,
	doc: "`events`, `cloudevents`, `thingsboard`, `homeassistant`, `azure-iot-hub` or `epcis`.",
	set: into(formatName, func(u *uplink) *string { return &u.Format }),
}, {
	name: "TYPES", unset: "all", example: "tag,alarm",
	doc: "The types of event that it gets. A `gap` always goes.",
	set: into(listOf(oneOf(event.Types()...)), func(u *uplink) *[]event.Type { return &u.Types }),
}, {
	name: "READERS", unset: "all", example: "dock",
	doc: "The readers whose events it gets.",
	set: into(listOf(lowerCase), func(u *uplink) *[]string { return &u.Readers }),
}, {
	name: "REQUIRED", initial: "on",
	doc: "With `off`, its backlog never makes the buffer refuse events: it loses the oldest, and gets a `gap`. Nor does it fail `/readyz`.",
	set: into(onOff, func(u *uplink) *bool { return &u.required }),
}, {
	name: "COMMANDS", initial: event.LevelOff.String(),
	doc: "The highest level of command that it may bring, and never above `RFID_COMMANDS`.",
	set: into(commandLevel, func(u *uplink) *event.Level { return &u.Commands }),
}, {
	name: "TOPIC", unset: "as for the first", example: "site/{gateway}/{reader}/{type}",
	doc: "Where its events go on a broker, with `{gateway}`, `{reader}` and `{type}` filled in. The status and commands stay under `RFID_TOPIC_PREFIX`.",
	set: into(verbatim, func(u *uplink) *string { return &u.Topic }),
}, {
	name: "STREAM", unset: "`RFID_STREAM`", example: "SITE",
	doc: "The JetStream stream to create if none covers its events.",
	set: into(verbatim, func(u *uplink) *string { return &u.Stream }),
}, {
	name: "SECRET", unset: "none", example: "whsec_c2lnbmluZyBzZWNyZXQsIGNoYW5nZSBtZQ==", secret: true, literal: true,
	doc: "A webhook's signing secret, a ThingsBoard access token, or an Azure IoT Hub device's key or connection string.",
	set: into(verbatim, func(u *uplink) *string { return &u.Secret }),
}, {
	name: "SECRET_FILE", unset: "none", example: "/etc/rfid-edge/secret", literal: true,
	doc: "A file that holds the secret.",
	set: into(path, func(u *uplink) *string { return &u.SecretFile }),
}, {
	name: "HEADERS", unset: "none", example: "'X-Api-Key: change-me, X-Site: north'", literal: true,
	doc: "`Name: value` pairs for each HTTP request, comma separated.",
	set: into(headers, func(u *uplink) *map[string]string { return &u.Headers }),
}, {
	name: "ALPN", unset: "none", example: "x-amzn-mqtt-ca",
	doc: "The TLS protocol name that some clouds want for MQTT on port 443.",
	set: into(verbatim, func(u *uplink) *string { return &u.ALPN }),
}, {
	name: "DISCOVERY", unset: "`homeassistant`", example: "homeassistant",
	doc: "Home Assistant's discovery prefix.",
	set: into(topicPrefix, func(u *uplink) *string { return &u.Discovery }),
}, {
	name: "READ_POINT", unset: "none", example: "dock=urn:epc:id:sgln:0614141.00777.0",
	doc: "EPCIS: a URI for where tags are read. In a list, `name=value` is for one zone or reader, and a bare value for all others.",
	set: into(verbatim, func(u *uplink) *string { return &u.ReadPoint }),
}, {
	name: "BIZ_STEP", unset: "none", example: "receiving,exit=shipping",
	doc: "EPCIS: the business step, as a word of GS1's vocabulary or a URI. It takes such a list too.",
	set: into(verbatim, func(u *uplink) *string { return &u.BizStep }),
}, {
	name: "DISPOSITION", unset: "none", example: "in_progress",
	doc: "EPCIS: the disposition, likewise.",
	set: into(verbatim, func(u *uplink) *string { return &u.Disposition }),
}}

const plainFormat = "events"

var commandLevel = oneOf(event.LevelOff, event.LevelRead, event.LevelOperate, event.LevelAdmin)

func formatName(text string) (string, string, error) {
	name, normal, err := oneOf(plainFormat, publish.CloudEvents, publish.ThingsBoard, publish.HomeAssistant, publish.AzureIoTHub, publish.EPCIS)(text)
	if name == plainFormat {
		name = ""
	}
	return name, normal, err
}

func sharedNames() (names string) {
	for _, s := range slices.Concat(loginSettings, flowSettings) {
		names += ", `" + s.name + "`"
	}
	return names[2:]
}
