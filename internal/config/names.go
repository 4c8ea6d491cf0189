package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// mostNames is of readers, of uplinks and of rules, each.
const mostNames = 1024

// named is a kind of thing that a gateway has several of, each with variables of its own.
type named struct {
	kind     string // as in RFID_READER_
	article  string
	suffixes []string
	reserved string // a name that none may have
}

var (
	readerNames = named{kind: "READER", article: "a reader", suffixes: suffixes(readerSettings)}
	ruleNames   = named{kind: "RULE", article: "a rule", suffixes: suffixes(ruleSettings)}
	uplinkNames = named{kind: "UPLINK", article: "an uplink", suffixes: suffixes(uplinkSettings), reserved: event.FirstUplink}
)

func suffixes[S any](table []setting[S]) (all []string) {
	for _, s := range table {
		all = append(all, "_"+s.name)
	}
	return all
}

func variablePrefix(kind, name string) string {
	return prefix + "_" + kind + "_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]*$`)

func (n named) parse(text string) (string, error) {
	name := strings.ToLower(text)
	if !validName.MatchString(name) || len(name) > 64 {
		return "", fmt.Errorf("%s is not %s name: up to 64 letters, digits, - and _, starting with a letter or digit", spelling.Quote(text), n.article)
	}
	if name == n.reserved {
		return "", fmt.Errorf("%q is the name of the one that RFID_BROKER sets; choose another", name)
	}
	return name, nil
}

// splitNames takes spaces between names too.
func splitNames(text string) []string { return strings.Fields(strings.Join(items(text), " ")) }

// setNames keeps the good names, so that their faults are reported too.
func setNames(names *[]string, text string, n named) (string, error) {
	var errs []error
	owners, listed := map[string]string{}, splitNames(text)
	if len(listed) > mostNames {
		return "", fmt.Errorf("lists %d names, and a gateway takes %d at most", len(listed), mostNames)
	}
	for _, item := range listed {
		name, err := n.parse(item)
		if err == nil {
			err = n.claim(owners, name)
		}
		if errs = append(errs, err); err == nil {
			*names = append(*names, name)
		}
	}
	return strings.Join(*names, ","), errors.Join(errs...)
}

// claim notes a name as the owner of its variables, unless another is.
func (n named) claim(owners map[string]string, name string) error {
	for _, suffix := range n.suffixes {
		variable := variablePrefix(n.kind, name) + suffix
		switch owner := owners[variable]; owner {
		case "":
			owners[variable] = name
		case name:
			return fmt.Errorf("%q is listed twice", name)
		default:
			return fmt.Errorf("%q and %q would both use %s; rename one", owner, name, variable)
		}
	}
	return nil
}

// owner returns the name that a variable would belong to, or "".
func (n named) owner(variable string) string {
	rest, found := strings.CutPrefix(variable, prefix+"_"+n.kind+"_")
	// _NOT_IN must come before _IN.
	for _, suffix := range slices.SortedFunc(slices.Values(n.suffixes), func(a, b string) int { return len(b) - len(a) }) {
		if owner, ends := strings.CutSuffix(rest, suffix); found && ends {
			return strings.ToLower(owner)
		}
	}
	return ""
}
