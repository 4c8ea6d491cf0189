package broker

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Defaults for settings that are left empty.
const (
	DefaultPrefix = "rfid"
	DefaultStream = "RFID"
)

const (
	maxLevel  = 128
	maxPrefix = 256
	// LevelRule describes what IsLevel accepts, for error messages.
	LevelRule = "1 to 128 letters, digits, '-' or '_'"
)

// IsLevel reports whether name means the same as one level of an MQTT topic and
// one token of a NATS subject.
func IsLevel(name string) bool {
	return name != "" && len(name) <= maxLevel && !strings.ContainsFunc(name, unsafeInLevel)
}

func unsafeInLevel(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
}

// SafeLevel turns any text into a name that IsLevel accepts.
func SafeLevel(name string) string {
	name = strings.Map(func(r rune) rune {
		if unsafeInLevel(r) {
			return '_'
		}
		return r
	}, name)
	return cmp.Or(name[:min(len(name), maxLevel)], "_")
}

// CheckPrefix checks a topic prefix, whose levels are separated by "/" or ".".
func CheckPrefix(prefix string) error {
	if len(prefix) > maxPrefix {
		return fmt.Errorf("is longer than %d characters", maxPrefix)
	}
	for level := range strings.SplitSeq(strings.ReplaceAll(prefix, ".", "/"), "/") {
		if !IsLevel(level) {
			return fmt.Errorf("%q must be levels separated by '/', each of %s", prefix, LevelRule)
		}
	}
	return nil
}

// Topics spells one gateway's topics for one protocol. Any level may be Any.
type Topics struct {
	prefix    string // ends in a separator
	root      string // prefix and gateway
	separator string
	one, rest string // wildcards
}

// Any stands for every gateway, reader or event type.
const Any = ""

// NewTopics returns the topics of a gateway under a prefix that CheckPrefix accepts.
func NewTopics(kind Kind, prefix, gateway string) Topics {
	t := Topics{separator: "/", one: "+", rest: "#"}
	if kind == NATS {
		t = Topics{separator: ".", one: "*", rest: ">"}
	}
	prefix = strings.NewReplacer("/", t.separator, ".", t.separator).Replace(cmp.Or(prefix, DefaultPrefix))
	t.prefix = prefix + t.separator
	t.root = t.prefix + cmp.Or(gateway, t.one) + t.separator
	return t
}

// Event is where one reader's events of one type go.
func (t Topics) Event(reader, eventType string) string {
	return t.root + "events" + t.separator + cmp.Or(reader, t.one) + t.separator + cmp.Or(eventType, t.one)
}

// Events matches every event.
func (t Topics) Events() string { return t.root + "events" + t.separator + t.rest }

// Status is where the gateway's status goes.
func (t Topics) Status() string { return t.root + "status" }

// Command is where commands for one reader go.
func (t Topics) Command(reader string) string { return t.root + "commands" + t.separator + reader }

// Commands matches every command.
func (t Topics) Commands() string { return t.Command(t.rest) }

// CommandReader returns what follows "commands" in a command's topic, with "/" between levels.
func (t Topics) CommandReader(topic string) string {
	rest := strings.TrimPrefix(topic, t.root+"commands")
	return strings.ReplaceAll(strings.TrimPrefix(rest, t.separator), t.separator, "/")
}

// Reply is where replies go for a reader name as a sender wrote it. A wildcard
// or a space in a published topic would make the broker hang up.
func (t Topics) Reply(reader string) string {
	return t.root + "replies" + t.separator + SafeLevel(reader)
}

// Replies matches every reply.
func (t Topics) Replies() string { return t.root + "replies" + t.separator + t.one }

// Bounds on where a sender may ask for its reply. Mosquitto hangs up on a topic of over 200 levels.
const (
	maxAnswerTopic  = 1024
	maxAnswerLevels = 64
)

// MayAnswerOn reports whether a reply may go to a topic that a command's sender
// chose. The sender must not use our permissions to forge an event or a command
// or to call a broker's API, nor end the connection with a topic that is not one.
func (t Topics) MayAnswerOn(topic string) bool {
	unsafe := func(r rune) bool {
		return r == utf8.RuneError || !unicode.IsGraphic(r) || strings.ContainsRune(t.one+t.rest, r)
	}
	return topic != "" && topic[0] != '$' && len(topic) <= maxAnswerTopic && strings.Count(topic, t.separator) < maxAnswerLevels &&
		!strings.ContainsFunc(topic, unsafe) && !t.owns(topic)
}

// owns reports whether topic is one of the events, status, commands or replies
// of any gateway under the same prefix. Some brokers take "." and "/" for the same.
func (t Topics) owns(topic string) bool {
	rest, under := strings.CutPrefix(strings.ReplaceAll(topic, ".", "/"), strings.ReplaceAll(t.prefix, ".", "/"))
	levels := strings.SplitN(rest, "/", 3)
	return under && len(levels) > 1 && slices.Contains([]string{"events", "status", "commands", "replies"}, levels[1])
}
