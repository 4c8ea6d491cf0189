package logs

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// sink is a log's reader, which takes nothing until it is opened.
type sink struct {
	open  chan struct{}
	err   error
	lines []line
}

type line struct {
	Msg     string
	N       int
	Dropped int `json:"lines_dropped"`
}

func (s *sink) Write(b []byte) (int, error) {
	if <-s.open; s.err != nil {
		return 0, s.err
	}
	var l line
	err := json.Unmarshal(b, &l)
	s.lines = append(s.lines, l)
	return len(b), err
}

func TestAStalledLogDropsLinesAndCountsThemInTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sent = 2000
		out := &sink{open: make(chan struct{})}
		log, flush := NewQueued(out, slog.LevelError, JSON)
		for n := range sent {
			log.Error(strings.Repeat("x", 1000), "n", n)
		}
		close(out.open)
		synctest.Wait()
		log.Error("last", "n", sent)
		flush()
		next, dropped := 0, 0
		for _, l := range out.lines {
			if l.Dropped == 0 && l.N != next {
				t.Fatalf("line %d comes where %d should", l.N, next)
			}
			next, dropped = next+max(l.Dropped, 1), dropped+l.Dropped
		}
		if next != sent+1 || sent-dropped > 2*queueBytes/1000 {
			t.Errorf("%d lines are accounted for, of which %d were dropped", next, dropped)
		}
	})
}

func TestLinesThatFailAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &sink{open: make(chan struct{}), err: errors.New("no space left on device")}
		close(out.open)
		log, flush := NewQueued(out, slog.LevelInfo, JSON)
		log.Info("one")
		log.Info("two")
		synctest.Wait()
		out.err = nil
		log.Info("three")
		flush()
		if len(out.lines) != 2 || out.lines[0].Msg != "three" || out.lines[1].Dropped != 2 {
			t.Errorf("got %v", out.lines)
		}
	})
}

func TestFlushWaitsBrieflyForTheLastLines(t *testing.T) {
	for stall, want := range map[time.Duration]time.Duration{flushWait / 2: flushWait / 2, time.Hour: flushWait} {
		t.Run(fmt.Sprint(stall), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				out, began := &sink{open: make(chan struct{})}, time.Now()
				time.AfterFunc(stall, func() { close(out.open) })
				log, flush := NewQueued(out, slog.LevelInfo, JSON)
				log.Info("stopped")
				if flush(); time.Since(began) != want {
					t.Errorf("flush took %v, want %v", time.Since(began), want)
				}
				<-out.open
			})
		})
	}
}
