// Package exporter runs `rfid-edge export`, on a running agent or a stopped one's folder.
package exporter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/agent"
	"github.com/rfid-edge/rfid-edge/internal/export"
)

const askTimeout = 10 * time.Second

// Job is one export.
type Job struct {
	Gateway bridge.Config
	HTTP    string // the status page's address, or empty
	// AgentFirst is set if nobody named the data folder, so that the agent's may well be another.
	AgentFirst bool
	FolderOnly bool

	Format      export.Format
	Now         time.Time // in the gateway's zone
	Out, Stderr io.Writer
}

// source is where the buffer can be read just now.
type source struct {
	name    string
	running bool
	last    uint64 // the newest event
}

// find chooses the folder unless an agent has it, or this user may not read it.
func (j *Job) find(ctx context.Context) (source, error) {
	if j.AgentFirst && !j.FolderOnly {
		if running, err := j.ask(ctx); err == nil {
			return running, nil
		}
	}
	dir := j.Gateway.DataDir
	folder := source{name: dir}
	err := buffer.View(dir, func(b *buffer.Buffer) error {
		folder.last = b.State().Last
		return nil
	})
	locked, denied := errors.Is(err, buffer.ErrLocked), errors.Is(err, fs.ErrPermission)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return folder, fmt.Errorf("there is no buffer in %s (give the agent's settings with --env-file, or its folder with --data-dir)", dir)
	case locked && j.FolderOnly:
		return folder, fmt.Errorf("an agent is running on %s: leave out --data-dir, and give its settings with --env-file, so that it can be asked", dir)
	case locked && j.HTTP == "":
		return folder, fmt.Errorf("an agent is running on %s, and cannot be asked as RFID_HTTP is off: "+
			"stop it for the export, or set RFID_HTTP=127.0.0.1:9180 and restart it", dir)
	case denied && (j.FolderOnly || j.HTTP == ""):
		return folder, fmt.Errorf("this user cannot read %s (try sudo)", dir)
	case !locked && !denied:
		return folder, err
	}
	running, err := j.ask(ctx)
	switch {
	case err != nil && locked:
		err = fmt.Errorf("an agent is running on %s, but %w", dir, err)
	case err != nil:
		err = fmt.Errorf("this user cannot read %s (try sudo), and %w", dir, err)
	}
	return running, err
}

func (j *Job) ask(ctx context.Context) (source, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	report, err := remote.Ask(ctx, j.HTTP)
	return source{name: "the agent at " + agent.URL(j.HTTP), running: true, last: report.Buffer.LastSeq}, err
}

// brokenOff is the failure of a source that went away, as when the agent starts or stops.
type brokenOff struct{ error }

// get returns an answer of the agent's that has status 200.
func (j *Job) get(ctx context.Context, path string, query url.Values) (*http.Response, error) {
	response, err := remote.Request(ctx, agent.URL(j.HTTP)+path+"?"+query.Encode())
	if err != nil {
		return nil, brokenOff{err}
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return nil, errors.New("the running agent is of a release that cannot export: restart it, or stop it for the export")
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, 500))
	return nil, fmt.Errorf("the agent refuses: %s", terminal.Line(strings.TrimSpace(string(text))))
}
