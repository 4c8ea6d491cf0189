// Package check shows the settings in force, and tries what they point to.
package check

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

const askTimeout = 3 * time.Second

// PrintSettings lists every setting that has a value and where that comes from, with secrets masked.
func PrintSettings(out io.Writer, s config.Settings, file string) {
	usual := cmp.Or(file, "environment")
	fmt.Fprintf(out, "# A line with no comment is from: %s\n", terminal.Line(usual))
	for _, v := range s.Effective {
		line := v.Variable + "=" + terminal.Line(v.Text)
		switch {
		case v.Text == "":
		case v.Source == usual || strings.HasPrefix(v.Source, usual+":"):
			fmt.Fprintln(out, line)
		default:
			fmt.Fprintf(out, "%-44s # %s\n", line, v.Source)
		}
	}
}

type verdict string

const (
	passed  verdict = "ok"
	hinted  verdict = "hint"
	doubted verdict = "warn"
	skipped verdict = "skip"
	failed  verdict = "FAIL"
)

type finding struct {
	verdict verdict
	subject string
	text    string
}

// judge is a failure if err is set, and otherwise a pass with the text.
func judge(subject, text string, err error) finding {
	if err != nil {
		return finding{failed, subject, err.Error()}
	}
	return finding{passed, subject, text}
}

// checker knows whether an agent runs. If one does, its links are left alone:
// most devices serve one host, and would drop the agent for us.
type checker struct {
	config.Settings
	running bool
	report  *remote.Report // nil if no agent answers
}

// Connect tries the data folder, the broker and each device, and prints a line
// for each. It changes nothing, and fails if any of them did.
func Connect(ctx context.Context, out io.Writer, s config.Settings) error {
	c := checker{Settings: s, running: inUse(s.Bridge.DataDir)}
	asking, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if report, err := remote.Ask(asking, s.HTTP); err == nil {
		c.running, c.report = true, &report
	}
	brokers := make(chan []finding, 1)
	go func() { brokers <- c.brokers(ctx) }()
	devices := c.devices(ctx)

	failures := 0
	for _, f := range slices.Concat([]finding{c.agent(), c.dataFolder()}, <-brokers, devices) {
		fmt.Fprintf(out, "%-5s %s: %s\n", f.verdict, f.subject, terminal.Line(f.text))
		if f.verdict == failed {
			failures++
		}
	}
	if failures > 0 {
		return fmt.Errorf("%d of the checks failed", failures)
	}
	return nil
}

func (c checker) agent() finding {
	switch {
	case c.report != nil:
		return judge("agent", fmt.Sprintf("gateway %s is running, version %s", c.report.Gateway, c.report.Version), c.report.Unhealthy)
	case c.running:
		return finding{doubted, "agent", "one uses the data folder, but its status page does not answer at RFID_HTTP"}
	case c.HTTP != "":
		if err := free("tcp", c.HTTP); err != nil {
			return finding{doubted, "agent", fmt.Sprintf("not running, and would have no status page: %v (change RFID_HTTP)", err)}
		}
	}
	return finding{passed, "agent", "not running"}
}

// free reports whether this box can listen on an address.
func free(network, address string) error {
	var socket io.Closer
	var err error
	if network == "udp" {
		socket, err = net.ListenPacket(network, address)
	} else {
		socket, err = net.Listen(network, address)
	}
	if err != nil {
		return err
	}
	return socket.Close()
}
