package exporter

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
)

const progressEvery = 250 * time.Millisecond

// progress counts events, and keeps a line about them up to date on a terminal.
type progress struct {
	events     atomic.Int64
	first, seq atomic.Uint64
	stop       chan struct{}
	drawing    sync.WaitGroup
}

// showProgress draws nothing if the events go to the terminal too. Last is the seq at which the export ends.
func showProgress(out, stderr io.Writer, last uint64) *progress {
	p := &progress{stop: make(chan struct{})}
	if screen := device(stderr); screen != nil && !os.SameFile(screen, device(out)) {
		p.drawing.Go(func() { p.draw(stderr, last) })
	}
	return p
}

// device returns nil unless w is a character device, as a terminal is.
func device(w io.Writer) fs.FileInfo {
	if f, ok := w.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode()&fs.ModeCharDevice != 0 {
			return info
		}
	}
	return nil
}

func (p *progress) draw(w io.Writer, last uint64) {
	const width = 50
	defer fmt.Fprintf(w, "\r%*s\r", width, "")
	ticker := time.NewTicker(progressEvery)
	defer ticker.Stop()
	for began := time.Now(); ; {
		line := "searching"
		if first, seq := p.first.Load(), p.seq.Load(); seq > 0 && first > 0 {
			line = fmt.Sprintf("%d%%, %s events", 100*(seq-first+1)/(max(last, seq)-first+1), humanize.Comma(p.events.Load()))
		}
		fmt.Fprintf(w, "\r%-*s", width, fmt.Sprintf("%s, %v", line, time.Since(began).Truncate(time.Second)))
		select {
		case <-ticker.C:
		case <-p.stop:
			return
		}
	}
}

func (p *progress) add(seq uint64) {
	if p.seq.Store(seq); p.events.Add(1) == 1 {
		p.first.Store(seq)
	}
}

// end clears the line, and returns the count.
func (p *progress) end() int64 {
	close(p.stop)
	p.drawing.Wait()
	return p.events.Load()
}
