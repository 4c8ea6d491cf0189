package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// gateway is the name of every agent under test.
const gateway = "gw"

// buildDir holds the binaries that the tests build.
var buildDir string

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // more than two cores have, as about half of a test's time is waiting
	var err error
	if buildDir, err = os.MkdirTemp("", "rfid-edge-e2e-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

// builder returns a function that builds the program, once, with the given flags.
func builder(name string, flags ...string) func(*testing.T) string {
	build := sync.OnceValues(func() (string, error) {
		// go test reuses a result until a file that the test looked at has changed.
		_ = filepath.WalkDir("..", func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Name() == ".git" {
				return fs.SkipDir
			}
			return err
		})
		path := filepath.Join(buildDir, name+".exe")
		args := append(append([]string{"build", "-o", path}, flags...), "../cmd/rfid-edge")
		if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("go build: %w\n%s", err, out)
		}
		return path, nil
	})
	return func(t *testing.T) string {
		t.Helper()
		path, err := build()
		if err != nil {
			t.Fatal(err)
		}
		return path
	}
}

var product = builder("rfid-edge", productFlags...)

// onlyInFull keeps a slow test out of the everyday run.
func onlyInFull(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("EDGE_TEST_FULL") != "1" {
		t.Skip(why + "; set EDGE_TEST_FULL=1")
	}
}

var eventually = readertest.Eventually

// settings is an agent's environment.
type settings map[string]string

// withReader adds a reader. Each extra is "SUFFIX=value".
func (s settings) withReader(name, protocol, link string, extras ...string) settings {
	prefix := "RFID_READER_" + strings.ToUpper(name) + "_"
	s["RFID_READERS"] = strings.TrimPrefix(s["RFID_READERS"]+","+name, ",")
	s[prefix+"PROTOCOL"], s[prefix+"LINK"] = protocol, link
	for _, extra := range extras {
		suffix, value, _ := strings.Cut(extra, "=")
		s[prefix+suffix] = value
	}
	return s
}

// agent is the built program, which can be stopped and started on one data folder.
type agent struct {
	t        *testing.T
	binary   string
	settings settings // may be changed between runs
	logs     *readertest.Text
	process  *exec.Cmd
	exited   chan struct{}
}

// newAgent prepares an agent with its own folder and ports, and does not start it.
func newAgent(t *testing.T, s settings) *agent {
	t.Helper()
	a := &agent{t: t, binary: product(t), logs: &readertest.Text{}, settings: settings{
		"RFID_GATEWAY": gateway, "RFID_DATA_DIR": filepath.Join(t.TempDir(), "data"), "RFID_HTTP": brokertest.FreeAddress(t),
	}}
	if s["RFID_BROKER"] == "" {
		a.settings["RFID_EMBEDDED_MQTT"], a.settings["RFID_EMBEDDED_NATS"] = brokertest.FreeAddress(t), brokertest.FreeAddress(t)
	}
	maps.Copy(a.settings, s)
	t.Cleanup(func() {
		a.kill()
		logs := a.logs.String()
		if _, race, found := strings.Cut(logs, "WARNING: DATA RACE"); found {
			t.Errorf("a data race in the agent:%.6000s", race)
		}
		if t.Failed() {
			t.Logf("the agent's log ends:\n%s", logs[max(len(logs)-6000, 0):])
		}
	})
	return a
}

func startAgent(t *testing.T, s settings) *agent {
	t.Helper()
	a := newAgent(t, s)
	a.start()
	return a
}

// command prepares a subcommand with the agent's settings, and no others.
func (a *agent) command(args ...string) *exec.Cmd {
	cmd := exec.Command(a.binary, args...)
	cmd.Env = []string{"HOME=" + buildDir}
	for name, value := range a.settings {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd
}

func (a *agent) start() {
	a.t.Helper()
	a.launch(a.command("run"))
}

func (a *agent) launch(cmd *exec.Cmd) {
	a.t.Helper()
	cmd.Stdout, cmd.Stderr = a.logs, a.logs
	if err := cmd.Start(); err != nil {
		a.t.Fatal(err)
	}
	exited := make(chan struct{})
	a.process, a.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

// kill is SIGKILL.
func (a *agent) kill() {
	if a.process != nil {
		_ = a.process.Process.Kill()
		<-a.exited
	}
}

// stop is SIGTERM, and demands a clean exit.
func (a *agent) stop() {
	a.t.Helper()
	_ = a.process.Process.Signal(syscall.SIGTERM)
	if code := a.exitCode(); code != 0 {
		a.t.Fatalf("the agent stopped with exit code %d", code)
	}
}

func (a *agent) exitCode() int {
	a.t.Helper()
	select {
	case <-a.exited:
	case <-time.After(30 * time.Second):
		a.t.Fatal("the agent does not exit")
	}
	return a.process.ProcessState.ExitCode()
}

// awaitStatus waits until the agent's own status meets a condition.
func (a *agent) awaitStatus(what string, holds func(event.Status) bool) (status event.Status) {
	a.t.Helper()
	web := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	eventually(a.t, what, func() bool {
		select {
		case <-a.exited:
			a.t.Fatalf("the agent exited (%v) while the test waited for %s", a.process.ProcessState, what)
		case <-time.After(10 * time.Millisecond):
		}
		response, err := web.Get("http://" + a.settings["RFID_HTTP"] + "/api/status")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		status = event.Status{}
		return json.NewDecoder(response.Body).Decode(&status) == nil && holds(status)
	})
	return status
}

// awaitReading waits until every reader is looking for tags.
func (a *agent) awaitReading() event.Status {
	a.t.Helper()
	return a.awaitStatus("every reader to read", allReading)
}

// awaitReady waits for the readers and the broker.
func (a *agent) awaitReady() event.Status {
	a.t.Helper()
	return a.awaitStatus("the readers and the broker", func(s event.Status) bool {
		return allReading(s) && s.Uplink.State == event.Online
	})
}

func allReading(s event.Status) bool {
	for _, r := range s.Readers {
		if !r.Reading {
			return false
		}
	}
	return true
}

var serve = readertest.Serve

// numbered returns the nth of a series of distinct EPCs.
func numbered(n int) []byte {
	return []byte{0xE2, 0, 0, 0, 0, 0, 0, 0, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}
}
