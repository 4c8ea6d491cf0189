package bridge

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/rules"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Rule runs commands when a live event matches all that it gives. An empty list matches anything.
type Rule struct {
	Name string
	Type event.Type

	Readers, Zones, Directions []string
	States                     []string // of a reader; or "high" or "low", of an input
	Ports                      []int
	EPCPrefixes                []string // hex digits
	In, NotIn                  string   // the EPC is, or is not, on the list of this name
	OccupancyAbove             event.Optional[int]

	Do      []Action
	HoldOff time.Duration // the least time between firings, for each tag where there is one
}

// Action is a command of a rule, to a reader or to _gateway.
type Action struct {
	Reader, Command string
	Args            wire.Object
}

// ruleCommands are those of _gateway that a rule may run.
var ruleCommands = []*wire.Message{commands.SetOccupancy, commands.ListAdd, commands.ListRemove, commands.ListClear}

// CheckAction returns why no rule can run a command with these settings, or nil.
func (c *Config) CheckAction(a Action) error {
	_, err := c.parseAction(a)
	return err
}

func (c *Config) parseAction(a Action) (wire.Object, error) {
	messages, names := ruleCommands, []string{event.GatewayName}
	for _, r := range c.Readers {
		if names = append(names, r.Name); r.Name != a.Reader {
			continue
		}
		messages = nil
		dialects := []string{r.Dialect}
		if r.Dialect == "" {
			dialects = append(dialects, r.Protocol.Dialects...)
		}
		for _, dialect := range dialects {
			for _, command := range r.Protocol.Commands(dialect) {
				messages = append(messages, command.Message)
			}
		}
		if r.Link.Pushed() {
			return nil, fmt.Errorf("reader %q only sends reports over %s, and takes no commands", r.Name, r.Link.Scheme)
		}
	}
	if !slices.Contains(names, a.Reader) {
		return nil, fmt.Errorf("unknown reader %s%s", spelling.Quote(a.Reader), spelling.Hint(a.Reader, names))
	}
	m := commands.Find(messages, a.Command)
	if m == nil {
		names = nil
		for _, m := range messages {
			names = append(names, m.Name)
		}
		return nil, fmt.Errorf("%s has no command %s for a rule%s", a.Reader, spelling.Quote(a.Command), spelling.Hint(a.Command, names))
	}
	args, err := m.Parse(a.Args)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.Command, err)
	}
	if m.LevelFor(args) > event.LevelOperate {
		return nil, fmt.Errorf("%s needs the level admin, and a rule has operate", a.Command)
	}
	return args, nil
}

func (c *Config) checkRules(need func(ok bool, format string, args ...any)) {
	seen := map[string]bool{"": true}
	for _, r := range c.Rules {
		need(!seen[r.Name] && len(r.Do) > 0, "rule %q needs a name of its own, and something to do", r.Name)
		need(slices.Contains(event.Types(), r.Type) && !slices.Contains([]event.Type{event.Rule, event.Counts, event.Gap}, r.Type), "rule %q: no rule can have the type %q", r.Name, r.Type)
		seen[r.Name] = true
		for _, a := range r.Do {
			err := c.CheckAction(a)
			need(err == nil, "rule %q: %w", r.Name, err)
		}
	}
}

func (c *Config) rules() (all []rules.Rule) {
	for _, r := range c.Rules {
		parsed := rules.Rule{
			Name: r.Name, Type: r.Type, Readers: r.Readers, Zones: r.Zones, Directions: r.Directions, States: r.States, Ports: r.Ports,
			EPCPrefixes: r.EPCPrefixes, In: r.In, NotIn: r.NotIn, OccupancyAbove: r.OccupancyAbove, HoldOff: r.HoldOff,
		}
		for _, a := range r.Do {
			a.Args, _ = c.parseAction(a) // it has been checked
			parsed.Do = append(parsed.Do, rules.Action(a))
		}
		all = append(all, parsed)
	}
	return all
}

// act goes round dispatch, whose journal would have each firing wait for the disk.
func (b *Bridge) act(ctx context.Context, a rules.Action) (err error) {
	r, among := b.layout.Load().readers[a.Reader], b.gatewayCommands()
	if r != nil {
		among = r.Commands()
	}
	command, found := readers.Find(among, a.Command)
	switch {
	case !found:
		return event.Errorf(event.Unsupported, "%s cannot do %s", a.Reader, a.Command)
	case r == nil:
		_, err = command.Run(a.Args)
	default:
		_, err = r.Do(ctx, command, a.Args)
	}
	return err
}

func (b *Bridge) changeList(change func(name string, epcs [][]byte) (int, error)) func(wire.Object) (wire.Object, error) {
	return func(args wire.Object) (wire.Object, error) {
		var epcs [][]byte
		for _, epc := range args.Get("epcs").List() {
			epcs = append(epcs, epc.Bytes())
		}
		name := args.Get("name").Text()
		isNew := !b.lists.Exists(name)
		total, err := change(name, epcs)
		if isNew {
			b.statusChanged() // a rule may have waited for it
		}
		return wire.Object{wire.M("total", total)}, err
	}
}

func (b *Bridge) getList(args wire.Object) (wire.Object, error) {
	epcs, more, total, err := b.lists.Page(args.Get("name").Text(), args.Get("after").Bytes(), args.Get("limit").Int())
	page := make([]wire.Value, len(epcs))
	for i, epc := range epcs {
		page[i] = wire.V(epc)
	}
	result := wire.Object{wire.M("epcs", page), wire.M("total", total)}
	if more {
		result = append(result, wire.M("next", page[len(page)-1]))
	}
	return result, err
}
