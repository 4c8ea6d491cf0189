package config

import (
	"cmp"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// rule is what one rule's variables fill in.
type rule struct {
	bridge.Rule
	gateway *gateway
}

var ruleSettings = []setting[rule]{{
	heading: "Each rule",
	name:    "TYPE", unset: "required", example: "tag",
	doc: "The events that it looks at: `tag`, `tag_moved`, `tag_left`, `passage`, `carried`, `alarm`, `input` or `reader`.",
	set: into(oneOf(event.Tag, event.TagMoved, event.TagLeft, event.Passage, event.Carried, event.Alarm, event.Input, event.Reader), func(r *rule) *event.Type { return &r.Type }),
}, {
	name: "READER", unset: "any", example: "dock",
	doc: "Only those of these readers. This and the next five take lists, and all that are given must match.",
	set: into(listOf(lowerCase), func(r *rule) *[]string { return &r.Readers }),
}, {
	name: "ZONE", unset: "any", example: "outside", literal: true,
	doc: "The zone in which a tag is read, to which it moves, or which it leaves.",
	set: into(listOf(verbatim), func(r *rule) *[]string { return &r.Zones }),
}, {
	name: "DIRECTION", unset: "any", example: "out",
	doc: "`in` or `out`, for `passage` and `carried`.",
	set: into(listOf(oneOf(event.In, event.Out)), func(r *rule) *[]string { return &r.Directions }),
}, {
	name: "PORT", unset: "any", example: "1",
	doc: "The input's number.",
	set: into(listOf(whole(1, 255)), func(r *rule) *[]int { return &r.Ports }),
}, {
	name: "STATE", unset: "any", example: "high",
	doc: "`high` or `low` for an input; `online`, `offline` or `fault` for a reader.",
	set: into(listOf(ruleState), func(r *rule) *[]string { return &r.States }),
}, {
	name: "EPC_PREFIXES", unset: "any", example: "30",
	doc: "Hex digits with which the EPC starts.",
	set: into(listOf(hexDigits), func(r *rule) *[]string { return &r.EPCPrefixes }),
}, {
	name: "IN", unset: "none", example: "staff", literal: true,
	doc: "The EPC is on the list of this name.",
	set: into(verbatim, func(r *rule) *string { return &r.In }),
}, {
	name: "NOT_IN", unset: "none", example: "sold", literal: true,
	doc: "The EPC is not on the list of this name.",
	set: into(verbatim, func(r *rule) *string { return &r.NotIn }),
}, {
	name: "OCCUPANCY_ABOVE", unset: "none", example: "50",
	doc: "The gate's area holds more people than this.",
	set: into(optional(whole(0, 1_000_000)), func(r *rule) *event.Optional[int] { return &r.OccupancyAbove }),
}, {
	name: "DO", unset: "required", example: "'dock set_output port=1 on=true duration=3s'",
	doc: "Commands as `rfid-edge send` takes them, separated by `;`, of the level `operate` at most.",
	set: setActions,
}, {
	name: "HOLD_OFF", initial: "5s",
	doc: "The least time between firings, for each tag where there is one.",
	set: into(orOff(duration(0, 24*time.Hour)), func(r *rule) *time.Duration { return &r.HoldOff }),
}}

var (
	inputStates  = []string{"high", "low"}
	readerStates = []string{string(event.Online), string(event.Offline), string(event.Fault)}
)

func ruleState(text string) (string, string, error) {
	if on, isWord := spelling.OnOff(text); isWord {
		text = map[bool]string{true: "high", false: "low"}[on]
	}
	return oneOf(slices.Concat(inputStates, readerStates)...)(text)
}

// secretArgument hides what a command for a tag may hold.
var secretArgument = regexp.MustCompile(`(password"?[=:])[^\s;,}]*`)

func setActions(r *rule, text string) (string, error) {
	var errs []error
	for line := range strings.SplitSeq(text, ";") {
		words := strings.Fields(line)
		if len(words) == 1 {
			errs = append(errs, errors.New("each command is a reader, a command and its arguments, as in: exit beep duration=1s"))
		}
		if len(words) < 2 {
			continue
		}
		a := bridge.Action{Reader: strings.ToLower(words[0]), Command: words[1]}
		args, err := Arguments(r.gateway.Bridge.Readers, a.Reader, a.Command, words[2:])
		if a.Args = args; err == nil {
			err = r.gateway.Bridge.CheckAction(a)
		}
		r.Do, errs = append(r.Do, a), append(errs, err)
	}
	if len(errs) == 0 {
		return "", errors.New("lists no command")
	}
	return secretArgument.ReplaceAllString(text, "${1}"+masked), errors.Join(errs...)
}

// conditions lists those that each type of event can meet, besides READER and OCCUPANCY_ABOVE.
var conditions = map[event.Type]string{
	event.Tag: "ZONE EPC_PREFIXES IN NOT_IN", event.TagMoved: "ZONE EPC_PREFIXES IN NOT_IN", event.TagLeft: "ZONE EPC_PREFIXES IN NOT_IN",
	event.Passage: "DIRECTION", event.Carried: "DIRECTION EPC_PREFIXES IN NOT_IN", event.Alarm: "EPC_PREFIXES IN NOT_IN", event.Input: "PORT STATE", event.Reader: "STATE",
}

func (l *loader) loadRules(g *gateway) {
	for _, name := range g.rules {
		r, start := rule{bridge.Rule{Name: name}, g}, variablePrefix("RULE", name)
		process(l, start, ruleSettings, &r)
		for _, required := range []string{"_TYPE", "_DO"} {
			if !l.has(start + required) {
				l.fail(start+required, "is missing")
			}
		}
		l.checkRule(&r, start)
		g.Bridge.Rules = append(g.Bridge.Rules, r.Rule)
	}
}

// checkRule refuses what could never match.
func (l *loader) checkRule(r *rule, start string) {
	for _, name := range strings.Fields("ZONE DIRECTION PORT STATE EPC_PREFIXES IN NOT_IN") {
		if l.has(start+"_"+name) && r.Type != "" && !slices.Contains(strings.Fields(conditions[r.Type]), name) {
			l.fail(start+"_"+name, "does not apply to %s events", r.Type)
		}
	}
	for _, state := range r.States {
		if allowed := map[event.Type][]string{event.Input: inputStates, event.Reader: readerStates}[r.Type]; allowed != nil && state != "" && !slices.Contains(allowed, state) {
			l.fail(start+"_STATE", "of %s events is one of %s", r.Type, strings.Join(allowed, ", "))
		}
	}
	var zones []string
	atGate := false
	for _, reader := range r.gateway.Bridge.Readers {
		if len(r.Readers) == 0 || slices.Contains(r.Readers, reader.Name) {
			zones, atGate = slices.AppendSeq(append(zones, cmp.Or(reader.Zone, reader.Name)), maps.Values(reader.Zones)), atGate || isGate(&reader)
		}
	}
	unknown := func(variable, what string, names, known []string) {
		for _, name := range names {
			if !slices.Contains(known, name) {
				l.fail(start+variable, "unknown %s %s%s", what, spelling.Quote(name), spelling.Hint(name, known))
			}
		}
	}
	if unknown("_READER", "reader", r.Readers, r.gateway.readers); l.failed(start + "_READER") {
		return
	}
	unknown("_ZONE", "zone", r.Zones, zones)
	if r.OccupancyAbove.Set && !atGate {
		l.fail(start+"_OCCUPANCY_ABOVE", "needs a gate among the rule's readers")
	}
	if (r.Type == event.TagMoved || r.Type == event.TagLeft) && r.gateway.Bridge.Dedup != bridge.DedupPresence {
		l.warn(start+"_TYPE", "has no effect, as %s events need RFID_DEDUP=presence", r.Type)
	}
}
