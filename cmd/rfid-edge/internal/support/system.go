package support

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// mostLog is the end of a log that is kept.
const mostLog = 16 << 20

// system tells what the gateway is, and what lies in the data folder. What this system lacks is left out.
func system(w io.Writer, version, dataDir string) error {
	fmt.Fprintf(w, "%s\ntime: %s\n", version, time.Now().Format(time.RFC3339))
	for _, name := range []string{"/proc/version", "/proc/uptime", "/proc/loadavg", "/proc/device-tree/model", "/etc/os-release"} {
		if text, err := os.ReadFile(name); err == nil {
			fmt.Fprintf(w, "\n%s:\n%s\n", name, bytes.Trim(text, "\x00\n"))
		}
	}
	for _, pattern := range []string{"/dev/ttyUSB*", "/dev/ttyACM*", "/dev/ttyAMA*", "/dev/serial/by-id/*"} {
		if ports, _ := filepath.Glob(pattern); len(ports) > 0 {
			fmt.Fprintf(w, "\nserial ports: %s\n", strings.Join(ports, " "))
		}
	}
	fmt.Fprintf(w, "\n%s:\n", dataDir)
	entries, err := os.ReadDir(dataDir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			fmt.Fprintf(w, "%s %12d %s %s\n", info.Mode(), info.Size(), info.ModTime().Format(time.RFC3339), entry.Name())
		}
	}
	return err
}

func log(ctx context.Context, w io.Writer, file string) error {
	if file != "" {
		return fileEnd(w, file)
	}
	text, err := exec.CommandContext(ctx, "journalctl", "--unit=rfid-edge", "--lines=50000", "--output=short-iso-precise", "--no-pager", "--quiet").Output()
	if err == nil && len(text) == 0 {
		err = errors.New("it has no line for the service")
	}
	if err != nil {
		return fmt.Errorf("nothing from systemd's journal: %w (try sudo, or name a file with --log)", err)
	}
	_, err = w.Write(end(text))
	return err
}

func fileEnd(w io.Writer, name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	_, _ = f.Seek(-mostLog-1, io.SeekEnd) // fails for a shorter file, and for a pipe
	text, err := io.ReadAll(f)
	if err == nil {
		_, err = w.Write(end(text))
	}
	return err
}

// end cuts between lines, as the mask would not know half a secret.
func end(text []byte) []byte {
	if len(text) > mostLog {
		_, text, _ = bytes.Cut(text[len(text)-mostLog:], []byte("\n"))
	}
	return text
}
