// Package support gathers what a bug report needs into one archive.
package support

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/check"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

// patience is what each part may take, so that an agent that hangs still gets its report.
const patience = 30 * time.Second

// Options say where to look.
type Options struct {
	Source  config.Source
	Version string
	Log     string // a file; empty for the journal
}

// part is one file of the archive. If it fails, what it had written is kept.
type part struct {
	name  string
	write func(context.Context, io.Writer) error
}

// Write writes the archive, and a line about each part to progress. A part that
// cannot be had is no error: the archive says why, which is evidence too.
func Write(ctx context.Context, out io.Writer, o Options, progress io.Writer) error {
	s, faults := o.Source.Load()
	mask := newMask(s)
	zipped := gzip.NewWriter(out)
	archive := tar.NewWriter(zipped)
	add := func(name string, content []byte) error {
		content = mask(content)
		err := archive.WriteHeader(&tar.Header{Name: "rfid-edge-support/" + name, Mode: 0o600, Size: int64(len(content)), ModTime: time.Now()})
		if err == nil {
			_, err = archive.Write(content)
		}
		return err
	}
	var summary bytes.Buffer
	for _, p := range parts(o, s, faults) {
		var content bytes.Buffer
		limited, cancel := context.WithTimeout(ctx, patience)
		outcome := "ok"
		if err := p.write(limited, &content); err != nil {
			outcome = terminal.Cut(terminal.Line(string(mask([]byte(err.Error())))), 300)
		}
		cancel()
		fmt.Fprintf(io.MultiWriter(&summary, progress), "%-13s %s\n", p.name, outcome)
		if err := ctx.Err(); err != nil {
			return err
		}
		if content.Len() > 0 {
			if err := add(p.name, content.Bytes()); err != nil {
				return err
			}
		}
	}
	return cmp.Or(add("summary.txt", summary.Bytes()), archive.Close(), zipped.Close())
}

func parts(o Options, s config.Settings, faults error) []part {
	page := func(path string) func(context.Context, io.Writer) error {
		return func(ctx context.Context, w io.Writer) error { return remote.Fetch(ctx, s.HTTP, path, w) }
	}
	return []part{
		{"system.txt", func(_ context.Context, w io.Writer) error { return system(w, o.Version, s.Bridge.DataDir) }},
		{"settings.txt", func(_ context.Context, w io.Writer) error {
			check.PrintSettings(w, s, o.Source.File)
			for _, warning := range s.Warnings {
				fmt.Fprintln(w, "# warning:", warning)
			}
			if faults != nil {
				fmt.Fprintln(w, faults)
			}
			return faults
		}},
		{"check.txt", func(ctx context.Context, w io.Writer) error {
			if faults != nil {
				return errors.New("not tried, as the settings have faults")
			}
			return check.Connect(ctx, w, s)
		}},
		{"status.json", page("/api/status")},
		{"events.json", page("/api/events")},
		{"metrics.txt", page("/metrics")},
		{"log.txt", func(ctx context.Context, w io.Writer) error { return log(ctx, w, o.Log) }},
		{"crash.txt", func(_ context.Context, w io.Writer) error {
			if err := fileEnd(w, filepath.Join(s.Bridge.DataDir, buffer.CrashFile)); !os.IsNotExist(err) {
				return err
			}
			return nil
		}},
	}
}

// HandOver gives a file to the user who ran sudo, who will want to copy it off the gateway.
func HandOver(f *os.File) {
	user, userErr := strconv.Atoi(os.Getenv("SUDO_UID"))
	group, groupErr := strconv.Atoi(os.Getenv("SUDO_GID"))
	if userErr == nil && groupErr == nil {
		_ = f.Chown(user, group) // a USB stick's file system has no owners
	}
}
