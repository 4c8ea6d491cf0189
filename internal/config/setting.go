package config

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"os"
	"reflect"
	"strings"
	"sync"

	"github.com/kelseyhightower/envconfig"
	"golang.org/x/text/width"
)

const masked = "********"

var digestSeed = maphash.MakeSeed()

// setting describes one variable, which fills in a part of S.
type setting[S any] struct {
	heading string // starts a group, in the example file and the settings page
	name    string // after the prefix
	initial string // the default, as it would be typed
	unset   string // what happens without it, if that is no value that can be typed
	example string // for a setting with no initial value
	doc     string
	secret  bool
	literal bool // free text, in which full-width letters are not taken for ASCII

	// applies, if set, says whether the default is of any use, given the settings before it.
	applies func(*S) bool
	// set stores a value, and returns it in normal form.
	set func(target *S, text string) (string, error)
}

// into makes a setting's set function from its kind and the field that it fills.
func into[S, T any](k kind[T], field func(*S) *T) func(*S, string) (string, error) {
	return func(target *S, text string) (string, error) {
		value, normal, err := k(text)
		if err == nil {
			*field(target) = value
		}
		return normal, err
	}
}

// decoder is an [envconfig.Decoder] that never fails, as envconfig would stop
// at the first fault and print the value.
type decoder func(text string)

func (d decoder) Decode(text string) error {
	d(text)
	return nil
}

// process has envconfig fill target from the variables that a table describes.
func process[S any](l *loader, prefix string, table []setting[S], target *S) {
	fields := make([]reflect.StructField, len(table))
	for i, s := range table {
		// An `envconfig` tag would also read the name without its prefix, such as
		// $HTTP, so the field's own name is the key.
		fields[i] = reflect.StructField{Name: s.name, Type: reflect.TypeFor[decoder](), Tag: reflect.StructTag(fmt.Sprintf("default:%q", s.initial))}
	}
	spec := reflect.New(reflect.StructOf(fields))
	values := map[string]string{}
	shown := make([]Value, len(table))
	for i, s := range table {
		name := prefix + "_" + s.name
		l.known[name], values[name] = true, l.given[name].value
		shown[i] = Value{Variable: name, Default: !l.has(name), Source: l.source(name)}
		spec.Elem().Field(i).Set(reflect.ValueOf(decoder(func(text string) {
			if shown[i].Text = s.apply(l, name, target, text); strings.Contains(shown[i].Text, masked) {
				shown[i].Digest = maphash.String(digestSeed, text)
			}
		})))
	}
	if err := withEnvironment(values, func() error { return envconfig.Process(prefix, spec.Interface()) }); err != nil {
		l.fail(prefix, "%v", err)
	}
	l.effective = append(l.effective, shown...)
}

func (l *loader) source(name string) string {
	if !l.has(name) {
		return "default"
	}
	return cmp.Or(l.given[name].place, "environment")
}

// apply returns the value as it may be shown.
func (s setting[S]) apply(l *loader, name string, target *S, text string) string {
	if !l.has(name) && s.applies != nil && !s.applies(target) {
		return ""
	}
	if !s.literal {
		text = width.Fold.String(text) // as typed with a Chinese or Japanese input method on
	}
	normal, err := s.set(target, text)
	switch {
	case err != nil:
		l.fail(name, "%v", err)
		return "(invalid)"
	case s.secret:
		return masked
	}
	return withoutLogin(normal)
}

// environmentLock keeps one load from seeing another's variables.
var environmentLock sync.Mutex

// withEnvironment lends variables to the process's environment, which is all
// that envconfig can read. An empty value unsets its variable meanwhile.
func withEnvironment(values map[string]string, read func() error) error {
	environmentLock.Lock()
	defer environmentLock.Unlock()
	for name, value := range values {
		old := os.Getenv(name)
		if err := setOrUnset(name, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		defer func() { _ = setOrUnset(name, old) }() // it was valid before
	}
	return read()
}

func setOrUnset(name, value string) error {
	if value == "" {
		return os.Unsetenv(name)
	}
	return os.Setenv(name, value)
}

// variable is a value and where it came from.
type variable struct {
	value string
	place string // a file and line; empty for the environment
}

// environment returns our variables that have a value.
func environment() map[string]variable {
	environmentLock.Lock()
	defer environmentLock.Unlock()
	given := map[string]variable{}
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if !isSecret(name) {
			// Docker's --env-file passes on quotes and a carriage return.
			value = strings.TrimSpace(value)
			if n := len(value); n >= 2 && value[0] == value[n-1] && strings.Contains(`"'`, value[:1]) {
				value = strings.TrimSpace(value[1 : n-1])
			}
		}
		if value != "" && strings.HasPrefix(name, prefix+"_") {
			given[name] = variable{value: value}
		}
	}
	return given
}

func isSecret(name string) bool { return strings.HasSuffix(name, "_PASSWORD") }
