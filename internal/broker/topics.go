package broker

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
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
	gateway   string
	events    string // a template, if they are not in their usual place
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
	t.setGateway(gateway)
	return t
}

func (t *Topics) setGateway(name string) {
	t.gateway = cmp.Or(name, t.one)
	t.root = t.prefix + t.gateway + t.separator
}

// WithEvents moves the events to a template that CheckEvents accepts, unless that is empty.
func (t Topics) WithEvents(template string) Topics {
	t.events = strings.ReplaceAll(template, "/", t.separator)
	return t
}

// CheckEvents checks a template, which may hold {gateway}, {reader} and {type}.
func (t Topics) CheckEvents(template string) error {
	t = t.WithEvents(template)
	example := t.Event("reader", "type")
	switch {
	case strings.ContainsAny(example, "{}"):
		return errors.New("may have only {gateway}, {reader} and {type} in braces")
	case len(template) > maxPrefix || strings.ContainsFunc(example, func(r rune) bool { return !unicode.IsGraphic(r) || strings.ContainsRune("+#*> ", r) }):
		return fmt.Errorf("must be at most %d characters, with no wildcard or space", maxPrefix)
	case t.owns(example) && !strings.HasPrefix(example, t.root+"events"+t.separator):
		return errors.New("is where a gateway's status, commands or replies go")
	}
	for i, level := range strings.Split(t.events, ".") {
		// A stream's subjects can have a wildcard only for a whole level.
		if t.separator == "." && (level == "" || strings.Contains(level, "{") && (i == 0 || !placeholder.MatchString(level))) {
			return errors.New("must on NATS start with a fixed level, have no empty one, and give each name in braces a level to itself")
		}
	}
	return nil
}

var placeholder = regexp.MustCompile(`^\{\w+\}$`)

// Under returns a topic of the gateway's own.
func (t Topics) Under(level string) string { return t.root + level }

// Event is where one reader's events of one type go.
func (t Topics) Event(reader, eventType string) string {
	if t.events != "" {
		topic := strings.ReplaceAll(strings.ReplaceAll(t.events, "{gateway}", t.gateway), "{reader}", cmp.Or(reader, t.one))
		return strings.ReplaceAll(topic, "{type}", cmp.Or(eventType, t.one))
	}
	return t.root + "events" + t.separator + cmp.Or(reader, t.one) + t.separator + cmp.Or(eventType, t.one)
}

// Events matches every event.
func (t Topics) Events() string {
	if t.events != "" {
		return t.Event(Any, Any)
	}
	return t.root + "events" + t.separator + t.rest
}

// EventsStart returns what the topics of all events start with.
func (t Topics) EventsStart() string {
	start, _, _ := strings.Cut(strings.TrimSuffix(t.Events(), t.rest), t.one)
	return start
}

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
