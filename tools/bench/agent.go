package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const gateway = "gw1"

// agent is the running program, as /proc shows it.
type agent struct {
	*rig
	process  *exec.Cmd
	http     string
	peakAnon atomic.Int64
	kill     func()
	unwatch  func() // stops looking at its memory
}

// startAgent returns once every device is reading.
func (r *rig) startAgent(dataDir, broker string, devices []*device, settings ...string) *agent {
	a := &agent{rig: r, process: exec.Command(r.binary, "run"), http: fmt.Sprintf("127.0.0.1:%d", must(brokertest.FreePort()))}
	var names []string
	for i, d := range devices {
		name := fmt.Sprint("DOCK", i+1)
		names = append(names, name)
		settings = append(settings, "RFID_READER_"+name+"_PROTOCOL="+d.protocol, "RFID_READER_"+name+"_LINK="+d.line.Link())
	}
	a.process.Env = append([]string{
		"RFID_GATEWAY=" + gateway, "RFID_DATA_DIR=" + dataDir, "RFID_BROKER=" + broker, "RFID_HTTP=" + a.http, "RFID_READERS=" + strings.Join(names, ","),
	}, settings...)
	var log bytes.Buffer
	a.process.Stderr = &log
	check(a.process.Start())

	exited := make(chan struct{})
	watched, unwatch := context.WithCancel(r.ctx)
	a.unwatch = unwatch
	var watching sync.WaitGroup
	watching.Go(func() { _ = a.process.Wait(); close(exited); unwatch() })
	watching.Go(func() { a.watchMemory(watched.Done()) })
	a.kill = func() { _ = a.process.Process.Kill(); watching.Wait() }
	r.cleanup(a.kill)
	a.awaitStatus("the devices to read", func(s event.Status) bool {
		reading := 0
		for _, reader := range s.Readers {
			if reader.Reading {
				reading++
			}
		}
		select {
		case <-exited:
			check(fmt.Errorf("the agent exited: %s", log.String()))
		default:
		}
		return reading == len(devices)
	})
	return a
}

func (a *agent) watchMemory(done <-chan struct{}) {
	for {
		select {
		case <-time.After(20 * time.Millisecond):
			a.peakAnon.Store(max(a.peakAnon.Load(), a.proc("status", "RssAnon:")<<10))
		case <-done:
			return
		}
	}
}

func (a *agent) stop() {
	check(a.process.Process.Signal(syscall.SIGTERM))
	a.await("the agent to stop", func() bool { return a.proc("status", "VmRSS:") == 0 })
	a.kill()
}

// status returns the zero status while the agent does not answer.
func (a *agent) status() (status event.Status) {
	if response, err := http.Get("http://" + a.http + "/api/status"); err == nil {
		defer response.Body.Close()
		_ = json.NewDecoder(response.Body).Decode(&status)
	}
	return status
}

func (a *agent) awaitStatus(what string, holds func(event.Status) bool) {
	a.await(what, func() bool {
		a.sleep(20 * time.Millisecond)
		return holds(a.status())
	})
}

// delivered waits until the broker has everything.
func (a *agent) delivered() *agent {
	a.awaitStatus("an empty backlog", func(s event.Status) bool { return s.Uplink.State == event.Online && s.Buffer.Backlog == 0 })
	return a
}

func (a *agent) procFile(name string) string {
	data, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", a.process.Process.Pid, name))
	return string(data)
}

func (a *agent) proc(file, key string) (n int64) {
	_, rest, _ := strings.Cut(a.procFile(file), "\n"+key)
	_, _ = fmt.Sscan(rest, &n)
	return n
}

// written returns the bytes that the agent has sent to the block layer. Those of a file that is deleted first never get there.
func (a *agent) written() int64 {
	return a.proc("io", "write_bytes:") - a.proc("io", "cancelled_write_bytes:")
}

func (a *agent) cpu() time.Duration {
	const tick = 10 * time.Millisecond
	_, rest, _ := strings.Cut(a.procFile("stat"), ") ")
	fields := strings.Fields(rest)
	return time.Duration(must(strconv.Atoi(fields[11]))+must(strconv.Atoi(fields[12]))) * tick
}

// cost is what some work took of the agent.
type cost struct {
	took    time.Duration
	cores   float64
	written int64
}

func (a *agent) measure(work func()) cost {
	began, cpu, written := time.Now(), a.cpu(), a.written()
	work()
	took := time.Since(began)
	return cost{took, float64(a.cpu()-cpu) / float64(took), a.written() - written}
}

func (c cost) rate(n int) float64 { return float64(n) / c.took.Seconds() }
