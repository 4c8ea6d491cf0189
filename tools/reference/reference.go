// Package reference writes the command reference from the commands' descriptions.
package reference

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const generated = "<!-- Generated from the commands' descriptions by `go test ./tools/reference -update`. -->\n\n"

// Pages returns each page's text by its file name.
func Pages() map[string]string {
	pages := map[string]string{"common.md": commonPage()}
	for _, p := range protocols.All() {
		if len(p.Dialects) == 0 {
			pages[p.Name+".md"] = nativePage(p, "")
		}
		for _, dialect := range p.Dialects {
			pages[p.Name+"-"+dialect+".md"] = nativePage(p, dialect)
		}
	}
	return pages
}

func commonPage() string {
	var page strings.Builder
	page.WriteString(generated + "# Common and gateway commands\n\n[Commands](../commands.md) says how to send them. " +
		"A protocol that is not listed for a command answers `unsupported`.\n\n| command | level | for |\n| --- | --- | --- |\n")
	for _, m := range commands.Common {
		fmt.Fprintf(&page, "| [`%s`](#%s) | %s | %s |\n", m.Name, m.Name, level(m), strings.Join(protocolsOf(m.Name), ", "))
	}
	own := append([]*wire.Message{commands.Trace}, commands.Gateway...)
	for _, m := range own {
		whose := map[*wire.Message]string{commands.Trace: "every reader", commands.List: "every reader, and `_gateway`"}[m]
		fmt.Fprintf(&page, "| [`%s`](#%s) | %s | %s |\n", m.Name, m.Name, level(m), cmp.Or(whose, "`_gateway`"))
	}
	for _, m := range slices.Concat(commands.Common, own) {
		writeCommand(&page, m)
	}
	return page.String()
}

func protocolsOf(command string) (names []string) {
	for _, p := range protocols.All() {
		lacks := func(dialect string) bool {
			_, has := readers.Find(p.Commands(dialect), command)
			return !has
		}
		able := slices.DeleteFunc(slices.Clone(p.Dialects), lacks)
		switch {
		case len(able) == len(p.Dialects) && (len(able) > 0 || !lacks("")):
			names = append(names, p.Name)
		case len(able) > 0:
			names = append(names, fmt.Sprintf("%s (%s)", p.Name, strings.Join(able, ", ")))
		}
	}
	return names
}

func nativePage(p *readers.Protocol, dialect string) string {
	var page strings.Builder
	fmt.Fprintf(&page, "%s# Native commands: %s\n\n", generated, strings.TrimSpace(p.Name+" "+dialect))
	fmt.Fprintf(&page, "[Commands](../commands.md) says how to send them. What the manual leaves too unclear to send safely has no "+
		"command here and is left to `raw`; [the protocol's page](../%s.md) lists it. None has been tried on hardware.\n", p.Name)
	for _, c := range p.Commands(dialect) {
		if strings.HasPrefix(c.Name, p.Name+".") {
			writeCommand(&page, c.Message)
		}
	}
	return page.String()
}

func level(m *wire.Message) string {
	if m.NeedsAdmin != nil {
		return fmt.Sprintf("`%s`, or `admin` for some arguments", m.Level)
	}
	return fmt.Sprintf("`%s`", m.Level)
}

func writeCommand(page *strings.Builder, m *wire.Message) {
	fmt.Fprintf(page, "\n## %s\n\n%s Level %s.", m.Name, m.Doc, level(m))
	if m.Idle {
		page.WriteString(" Reading pauses for it.")
	}
	if m.Section != "" {
		fmt.Fprintf(page, " Manual: %s.", m.Section)
	}
	page.WriteString("\n")
	writeTable(page, "argument", wire.Describe(m.Args), func(f wire.Description) string {
		switch {
		case f.Default.Present():
			return "default `" + f.Default.String() + "`"
		case f.Required:
			return "required"
		}
		return ""
	})
	writeTable(page, "result", withoutLengths(wire.Describe(m.Result)), func(wire.Description) string { return "" })
}

// withoutLengths drops the bounds on a result's strings and lists, which tell its reader nothing.
func withoutLengths(fields []wire.Description) []wire.Description {
	for i, f := range fields {
		if f.Type == string(wire.KindText) || f.Type == string(wire.KindHex) || f.Type == "list of object" {
			fields[i].Allowed = ""
		}
		withoutLengths(f.Fields)
	}
	return fields
}

func writeTable(page *strings.Builder, title string, fields []wire.Description, need func(wire.Description) string) {
	if len(fields) == 0 {
		return
	}
	fmt.Fprintf(page, "\n| %s | type | notes |\n| --- | --- | --- |\n", title)
	var rows func(prefix string, fields []wire.Description)
	rows = func(prefix string, fields []wire.Description) {
		for _, f := range fields {
			fmt.Fprintf(page, "| `%s` | %s | %s |\n", prefix+f.Name, cell(": ", f.Type, f.Allowed), cell("; ", need(f), f.Doc))
			if strings.HasPrefix(f.Type, string(wire.KindList)) {
				f.Name += "[]"
			}
			rows(prefix+f.Name+".", f.Fields)
		}
	}
	rows("", fields)
}

func cell(between string, parts ...string) string {
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	return strings.ReplaceAll(strings.Join(parts, between), "|", `\|`)
}
