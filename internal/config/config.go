// Package config reads the agent's settings from the environment and from an
// env file, and reports every fault at once by the name of its variable.
//
// Each setting is described once, in the tables of gateway.go, reader.go, uplink_settings.go and rule.go.
// Parsing, defaults, `rfid-edge check`, config.example.env and the settings page
// all come from those.
package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
)

// Where the package installs the service's settings, and where its unit keeps state.
const (
	InstalledFile  = "/etc/rfid-edge/rfid-edge.env"
	installedState = "/var/lib/rfid-edge"
)

const prefix = "RFID"

// Settings is all that an agent needs to run.
type Settings struct {
	// Bridge lacks only the version and the logger.
	Bridge bridge.Config
	// Embedded is nil unless an uplink uses it. Its Dir is the agent's to choose.
	Embedded *embedded.Options
	// OnEmbedded names those uplinks.
	OnEmbedded []string
	// HTTP is the status page's address, or empty for none.
	HTTP      string
	LogLevel  slog.Level
	LogFormat logs.Format

	// Remote is what set_settings has set, as far as that is in force.
	Remote Remote
	// Effective lists the values in force, in normal form and without secrets.
	Effective []Value
	// Warnings are about settings that are valid but probably not what was meant.
	Warnings Problems
}

// Value is one setting in force.
type Value struct {
	Variable string
	Text     string
	Default  bool
	// Source is "default", "environment", a file and its line, or FromAfar.
	Source string
	// Digest tells apart values that are masked alike. It means nothing outside this process.
	Digest uint64
}

// Problem is a fault in the settings.
type Problem struct {
	Variable string // empty if the env file itself is at fault
	Text     string
	Place    string // the file and line, if that is where it was set
}

func (p Problem) String() string {
	switch {
	case p.Variable == "":
		return p.Place + ": " + p.Text
	case p.Place == "":
		return p.Variable + ": " + p.Text
	}
	return fmt.Sprintf("%s: %s [%s]", p.Variable, p.Text, p.Place)
}

// Problems is the error of [Source.Load].
type Problems []Problem

func (ps Problems) Error() string {
	const mostShown = 50
	text := fmt.Sprintf("the settings have %d problems:", len(ps))
	if len(ps) == 1 {
		text = "the settings have a problem:"
	}
	for _, p := range ps[:min(len(ps), mostShown)] {
		text += "\n  " + p.String()
	}
	if len(ps) > mostShown {
		text += fmt.Sprintf("\n  and %d more", len(ps)-mostShown)
	}
	return text
}

// Source says where settings come from, besides the environment, which wins.
type Source struct {
	File     string // an env file, or empty
	StateDir string // the data folder if neither RFID_DATA_DIR nor STATE_DIRECTORY names one
}

// OrInstalled returns the source for a command that works beside the agent: the
// named file or, if no setting is given in any way, the installed service's.
func OrInstalled(file string) Source {
	return orInstalled(file, Source{File: InstalledFile, StateDir: installedState})
}

func orInstalled(file string, installed Source) Source {
	if file == "" && len(environment()) == 0 {
		// A file that we may not read is still the one that was meant.
		if _, err := os.Stat(installed.File); !os.IsNotExist(err) {
			return installed
		}
	}
	if file == installed.File {
		return installed
	}
	return Source{File: file}
}

// Load reads the settings. Its error is always [Problems], and the settings
// then hold whatever was valid.
func (src Source) Load() (Settings, error) {
	s, err := src.LoadOnly(prefix)
	if err != nil {
		return s, err
	}
	return src.addRemote(s), nil
}

// LoadOnly is Load for a command that needs few of the settings. It overlooks
// faults in variables that start with none of the given names.
func (src Source) LoadOnly(names ...string) (Settings, error) { return src.load(nil, names) }

func (src Source) load(remote Remote, names []string) (Settings, error) {
	l := &loader{given: environment(), known: map[string]bool{}}
	if src.File != "" {
		l.readFile(src.File)
	}
	for name, value := range remote {
		if l.given[name] = (variable{value, FromAfar}); value == "" {
			delete(l.given, name)
		}
	}
	settings, err := l.result(l.load(src), names)
	settings.Remote = remote
	return settings, err
}

// Parse reads settings from NAME=value pairs alone. A later pair wins, and the
// environment plays no part. Its error is always [Problems].
func Parse(pairs []string) (Settings, error) {
	l := &loader{given: map[string]variable{}, known: map[string]bool{}}
	for _, pair := range pairs {
		name, value, found := strings.Cut(pair, "=")
		if !found {
			l.fail("a setting", "is not NAME=value")
		} else if l.given[name] = (variable{value: value}); value == "" {
			delete(l.given, name)
		}
	}
	return l.result(l.load(Source{}), []string{prefix})
}

func (l *loader) result(settings Settings, names []string) (Settings, error) {
	settings.Effective, settings.Warnings = l.effective, l.warnings
	problems := slices.DeleteFunc(l.problems, func(p Problem) bool {
		return strings.HasPrefix(p.Variable, prefix) &&
			!slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(p.Variable, name) })
	})
	if len(problems) > 0 {
		return settings, problems
	}
	return settings, nil
}

// loader gathers what one load finds.
type loader struct {
	given      map[string]variable
	known      map[string]bool // every variable that means something
	unreadable []string        // variables whose line in the file is at fault
	effective  []Value
	problems   Problems
	warnings   Problems
}

func (l *loader) load(src Source) Settings {
	g := &gateway{Settings: Settings{Bridge: bridge.Defaults()}}
	g.Bridge.Known = protocols.All()
	process(l, prefix, gatewaySettings, g)
	l.finishGateway(g, src)
	l.loadUplinks(g)
	g.Bridge.Readers = l.loadReaders(g.readers)
	l.loadRules(g)
	l.checkUnknown(g.readers)
	if len(g.readers) == 0 && len(l.problems) == 0 {
		l.warn("RFID_READERS", "no reader is set up; add, for example, RFID_READERS=dock, "+
			"RFID_READER_DOCK_PROTOCOL=nrp and RFID_READER_DOCK_LINK=tcp://192.168.1.168 (`rfid-edge probe LINK --add FILE` writes these for a device)")
	}
	return g.Settings
}

func (l *loader) fail(name, format string, args ...any) {
	if slices.Contains(l.unreadable, name) {
		return // its line is at fault, and it only seems to be missing
	}
	l.problems = append(l.problems, l.problem(name, fmt.Sprintf(format, args...)))
}

func (l *loader) warn(name, format string, args ...any) {
	l.warnings = append(l.warnings, l.problem(name, fmt.Sprintf(format, args...)))
}

func (l *loader) problem(name, text string) Problem {
	return Problem{Variable: name, Text: withoutLogin(strings.ReplaceAll(text, "\n", "; ")), Place: l.given[name].place}
}

func (l *loader) failed(name string) bool {
	return slices.ContainsFunc(l.problems, func(p Problem) bool { return p.Variable == name })
}

func (l *loader) has(name string) bool { return l.given[name].value != "" }

// settle fills in the value of a setting whose default is worked out.
func (l *loader) settle(name, text string) {
	if i := slices.IndexFunc(l.effective, func(v Value) bool { return v.Variable == name }); i >= 0 {
		l.effective[i].Text = cmp.Or(l.effective[i].Text, text)
	}
}

var login = regexp.MustCompile(`(://|")[^"]*@`)

// withoutLogin covers a URL with a password that went into the wrong variable.
func withoutLogin(text string) string { return login.ReplaceAllString(text, "${1}"+masked+"@") }
