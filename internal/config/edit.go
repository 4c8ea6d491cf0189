package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

const readersVariable = prefix + "_READERS"

// File is an env file that is being edited.
type File struct {
	path    string
	info    fs.FileInfo // nil if it is new
	text    string      // with \n between its lines
	lineEnd string
}

// OpenFile reads an env file, or starts one if there is none.
func OpenFile(path string) (*File, error) {
	f := &File{path: path, lineEnd: "\n"}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		f.path = target
	}
	info, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return f, nil
	}
	if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file", path)
	}
	data, err := readBounded(f.path)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	if strings.Contains(string(data), "\r") {
		f.lineEnd = "\r\n"
	}
	f.info, f.text = info, broker.DecodeText(data)
	return f, nil
}

// CheckFree fails if the file has a reader of this name, even one that is switched off.
func (f *File) CheckFree(name string) error {
	for _, e := range parseEnvFile([]byte(f.text)) {
		if owner := readerNames.owner(e.name); e.value != "" && owner != "" && ReaderPrefix(owner) == ReaderPrefix(name) {
			return fmt.Errorf("%s has a reader %q already, on line %d; give this one another name with --name", f.path, name, e.line)
		}
	}
	return nil
}

// AddReader lists a reader and appends its settings, and leaves every other line as it is.
// It writes nothing if that would bring a new fault, such as a second reader on one link.
func (f *File) AddReader(name, settings string) error {
	if err := f.CheckFree(name); err != nil {
		return err
	}
	text, listed := withName(f.text, name)
	if text != "" {
		text = strings.TrimSuffix(text, "\n") + "\n\n"
	}
	if !listed {
		text += readersVariable + "=" + name + "\n"
	}
	text += settings

	before, after := f.faults(f.text), f.faults(text)
	after = slices.DeleteFunc(after, func(p Problem) bool { return slices.Contains(before, p) })
	if len(after) > 0 {
		return fmt.Errorf("%s is left as it was, because with this reader %w", f.path, after)
	}
	return f.replace(strings.ReplaceAll(text, "\n", f.lineEnd))
}

// withName adds a name to the line that lists the readers, if there is one.
func withName(text, name string) (_ string, listed bool) {
	for _, e := range slices.Backward(parseEnvFile([]byte(text))) {
		if e.name != readersVariable {
			continue
		}
		lines := strings.Split(text, "\n")
		line := &lines[e.line-1]
		switch value := strings.IndexAny(*line, "=＝"); {
		case slices.Contains(splitNames(strings.ToLower(e.value)), name):
		case e.value == "":
			*line = readersVariable + "=" + name
		default:
			*line = (*line)[:value] + strings.Replace((*line)[value:], e.value, e.value+","+name, 1)
		}
		return strings.Join(lines, "\n"), true
	}
	return text, false
}

// faults judges the text alone, as the service would, whatever this shell's environment holds.
func (f *File) faults(text string) Problems {
	l := &loader{given: map[string]variable{}, known: map[string]bool{}}
	l.readText(f.path, []byte(text))
	l.load(Source{})
	return l.problems
}

// replace leaves the old file or the new one, whenever the power fails, with the old one's owner and mode.
func (f *File) replace(text string) error {
	temp, err := os.CreateTemp(filepath.Dir(f.path), "."+filepath.Base(f.path)+".*")
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%s cannot be written: %w (try sudo)", f.path, fs.ErrPermission)
	} else if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.WriteString(text)
	if f.info != nil {
		err = cmp.Or(err, keepOwner(temp, f.info), temp.Chmod(f.info.Mode().Perm()))
	} else {
		err = cmp.Or(err, temp.Chmod(0o640)) // the service reads it through its folder's group
	}
	if err = cmp.Or(err, temp.Sync(), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), f.path)
	}
	if err != nil {
		return fmt.Errorf("%s is left as it was: %w", f.path, err)
	}
	return nil
}
