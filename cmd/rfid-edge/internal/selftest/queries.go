package selftest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// queries runs every command of level read. Those that may return a secret need a higher one.
func (r *run) queries() {
	for _, c := range r.driver.Commands() {
		if c.Level != event.LevelRead || c.Name == "info" {
			continue
		}
		for _, args := range questions(c.Message) {
			name := c.Name
			for _, arg := range args {
				name += " " + arg.Name + "=" + words(arg.Value)
			}
			r.check(name, func() (string, error) {
				return r.optional(func() (string, error) { return r.query(c.Message, args) })
			})
		}
	}
}

func (r *run) query(m *wire.Message, args wire.Object) (string, error) {
	if parsed, err := m.Parse(args); err != nil || m.LevelFor(parsed) != event.LevelRead {
		return "", inspect.Untried("it needs arguments that the test cannot choose")
	}
	result, err := r.command(m.Name, args...)
	if wire.HasSecret(m.Result) {
		return "answered; not shown, as it may hold a secret", err
	}
	var values []string
	for _, member := range result {
		values = append(values, member.Name+"="+words(member.Value))
	}
	return strings.Join(values, " "), err
}

func words(v wire.Value) string { return cmp.Or(v.Text(), v.String()) }

// questions returns the arguments to ask a query with: none if it needs none,
// or else each word that its first takes, or 1, as for a port.
func questions(m *wire.Message) (all []wire.Object) {
	first := slices.IndexFunc(m.Args, func(f wire.Field) bool { return f.Name != "" })
	if _, err := m.Parse(nil); err == nil || first < 0 {
		return []wire.Object{nil}
	}
	field := m.Args[first]
	if field.Type.Kind != wire.KindWord {
		return []wire.Object{{wire.M(field.Name, 1)}}
	}
	for word := range strings.SplitSeq(field.Type.Hint, ", ") {
		all = append(all, wire.Object{wire.M(field.Name, word)})
	}
	return all
}
