package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

const (
	maxFileSize = 1 << 20
	// maxBadLines keeps the report on a file of another kind short.
	maxBadLines = 20
)

// entry is one line of an env file that is neither blank nor a comment.
type entry struct {
	line        int
	name, value string
	doubt       string // why the value may not be what was meant
	err         error  // never quotes the line, which may hold a password
}

// readFile adds a file's variables to those of the environment.
func (l *loader) readFile(path string) {
	data, err := readBounded(path)
	if err != nil {
		l.problems = append(l.problems, Problem{Place: path, Text: err.Error()})
		return
	}
	l.readText(path, data)
}

func (l *loader) readText(path string, data []byte) {
	inFile := map[string]variable{}
	for _, e := range parseEnvFile(data) {
		place := fmt.Sprintf("%s:%d", path, e.line)
		if e.err != nil {
			if len(l.problems) < maxBadLines {
				l.unreadable = append(l.unreadable, e.name)
				l.problems = append(l.problems, Problem{e.name, e.err.Error(), place})
			}
			continue
		}
		if earlier := inFile[e.name]; earlier.value != "" && earlier.value != e.value {
			l.warnings = append(l.warnings, Problem{e.name, "overrides the value at " + earlier.place, place})
		}
		if e.doubt != "" {
			l.warnings = append(l.warnings, Problem{e.name, e.doubt, place})
		}
		inFile[e.name] = variable{e.value, place}
	}
	for name, v := range inFile {
		if v.value != "" && !l.has(name) {
			l.given[name] = v
		}
	}
}

func readBounded(path string) ([]byte, error) {
	var data []byte
	f, err := os.Open(path)
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, maxFileSize+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		if errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("cannot be read: %w (it may hold a password; try sudo)", pathErr.Err)
		}
		return nil, fmt.Errorf("cannot be read: %w", pathErr.Err)
	}
	if len(data) > maxFileSize {
		return nil, errors.New("is over 1 MiB, too large for an env file")
	}
	return data, err
}

// parseEnvFile reads NAME=value lines as any editor saves them. Comments may be
// in a legacy code page: those never use the bytes of #, quotes or line ends
// within a character.
func parseEnvFile(data []byte) []entry {
	text := broker.DecodeText(data)
	var entries []entry
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimFunc(line, broker.IsBlank)
		if line != "" && line[0] != '#' && line[0] != ';' {
			e := parseLine(line)
			e.line = i + 1
			entries = append(entries, e)
		}
	}
	return entries
}

var (
	assignment = regexp.MustCompile(`^(?:(?i:export|set)[ \t]+)?([A-Za-z_][\w-]*)[\s\p{Zs}]*[=＝]`)
	another    = regexp.MustCompile(`(?i)[\s;]RFID_\w+\s*=`)
	comment    = regexp.MustCompile(`[\s\p{Zs}]#`)
	escapes    = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\$`, `$`)
	closers    = map[rune]string{'"': `"`, '\'': `'`, '“': "”", '‘': "’"}
)

func parseLine(line string) entry {
	match := assignment.FindStringSubmatch(line)
	if match == nil || len(match[1]) > 128 {
		return entry{err: errors.New("is not NAME=value (a comment starts with #)")}
	}
	e := entry{name: strings.ToUpper(strings.ReplaceAll(match[1], "-", "_"))}
	raw := line[len(match[0]):]
	trimmed := strings.TrimLeftFunc(raw, broker.IsBlank)
	if first, size := utf8.DecodeRuneInString(trimmed); closers[first] != "" {
		e.value, e.err = unquote(trimmed[size:], closers[first])
	} else if e.value, e.doubt = withoutComment(raw, e.name); another.MatchString(e.value) {
		e.err = errors.New("is followed by another setting; give each its own line")
	}
	if !isSecret(e.name) {
		e.value = strings.TrimFunc(e.value, broker.IsBlank)
	}
	switch {
	case strings.Contains(e.value, "\x00"):
		e.err = errors.New("holds a NUL character; save the file as UTF-8")
	case !utf8.ValidString(e.value):
		e.err = errors.New("holds text in a legacy code page; save the file as UTF-8")
	}
	return e
}

// unquote takes what follows an opening quote, up to the closing one that only a comment follows.
func unquote(text, closer string) (string, error) {
	for i := 0; i < len(text); i++ {
		if closer == `"` && text[i] == '\\' {
			i++
			continue
		}
		rest, closes := strings.CutPrefix(text[i:], closer)
		if !closes {
			continue
		}
		if rest = strings.TrimLeftFunc(rest, broker.IsBlank); rest != "" && rest[0] != '#' {
			continue
		}
		if closer == `"` {
			return escapes.Replace(text[:i]), nil
		}
		return text[:i], nil
	}
	return "", fmt.Errorf("starts with a quote, but its line does not end with %s", closer)
}

// withoutComment cuts at a # that follows a space, as a shell does.
func withoutComment(raw, name string) (value, doubt string) {
	if trimmed := strings.TrimLeftFunc(raw, broker.IsBlank); isSecret(name) && !strings.HasPrefix(trimmed+" ", "# ") {
		raw = trimmed // "PASSWORD = #x" means the same as "PASSWORD=#x"
	}
	if at := comment.FindStringIndex(raw); at != nil {
		if isSecret(name) && at[1] < len(raw) && raw[at[1]] != ' ' {
			doubt = "ends at a space and #, which start a comment; put the password in single quotes if they are part of it"
		}
		raw = raw[:at[0]]
	}
	return strings.TrimFunc(raw, broker.IsBlank), doubt
}
