package remote

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// PrintListing turns the result of the command "commands" into a table. Messages finds a
// command's description, as the result has none. Lines are cut at columns, unless that is zero.
func PrintListing(out io.Writer, result []byte, messages func(name string) []*wire.Message, columns int) error {
	var listing struct {
		Commands []struct{ Name, Level string }
	}
	if err := json.Unmarshal(result, &listing); err != nil {
		return fmt.Errorf("the reply cannot be read: %w", err)
	}
	var table bytes.Buffer
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "COMMAND\tLEVEL\tWHAT IT DOES")
	for _, c := range listing.Commands {
		doc := ""
		if found := messages(c.Name); len(found) > 0 {
			doc, _, _ = strings.Cut(found[0].Doc, ". ")
		}
		fmt.Fprintf(w, "%s\t%s\t%s\n", terminal.Line(c.Name), terminal.Line(c.Level), strings.TrimSuffix(doc, "."))
	}
	_ = w.Flush() // into memory
	for line := range strings.Lines(table.String()) {
		if _, err := fmt.Fprintln(out, terminal.Cut(strings.TrimRight(line, " \n"), columns)); err != nil {
			return err
		}
	}
	return nil
}

// PrintCommand explains one command and its arguments.
func PrintCommand(out io.Writer, m *wire.Message) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s\n%s It needs the level %s.\n\n", m.Name, m.Doc, m.Level)
	args := wire.Describe(m.Args)
	if len(args) == 0 {
		fmt.Fprintln(w, "It takes no arguments.")
	} else {
		fmt.Fprintln(w, "ARGUMENT\tNEED\tVALUE")
	}
	printArguments(w, "", args)
	return w.Flush()
}

func printArguments(w io.Writer, prefix string, args []wire.Description) {
	for _, a := range args {
		need := "optional"
		if a.Default.Present() {
			need = "default " + cmp.Or(a.Default.Text(), a.Default.String())
		} else if a.Required {
			need = "required"
		}
		value := strings.TrimSuffix(a.Type+": "+a.Allowed, ": ")
		fmt.Fprintf(w, "%s\t%s\t%s\n", prefix+a.Name, need, strings.TrimSuffix(value+"; "+a.Doc, "; "))
		if strings.HasPrefix(a.Type, string(wire.KindList)) {
			a.Name += "[]"
		}
		printArguments(w, prefix+a.Name+".", a.Fields)
	}
}
