package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const patience = 60 * time.Second

func TestMain(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "RFID_") || name == "NOTIFY_SOCKET" {
			_ = os.Unsetenv(name)
		}
	}
	m.Run()
}

// output can be read while a command writes to it.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// invocation is one command line, run in this process.
type invocation struct {
	t              *testing.T
	args           []string
	stdout, stderr output
	cancel         func()
	done           chan struct{}
	code           int
}

func startWithInput(t *testing.T, stdin string, args ...string) *invocation {
	ctx, cancel := context.WithCancel(context.Background())
	c := &invocation{t: t, args: args, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.code = execute(ctx, args, strings.NewReader(stdin), &c.stdout, &c.stderr)
	}()
	t.Cleanup(func() { cancel(); <-c.done })
	return c
}

func start(t *testing.T, args ...string) *invocation { return startWithInput(t, "", args...) }

func (c *invocation) String() string {
	return fmt.Sprintf("rfid-edge %s\nstdout:\n%s\nstderr:\n%s", strings.Join(c.args, " "), &c.stdout, &c.stderr)
}

// exits waits for the end, and checks the code and that the output holds each text.
func (c *invocation) exits(code int, texts ...string) *invocation {
	c.t.Helper()
	select {
	case <-c.done:
	case <-time.After(patience):
		c.t.Fatalf("still running: %s", c)
	}
	if c.code != code {
		c.t.Fatalf("exit code %d, want %d: %s", c.code, code, c)
	}
	for _, text := range texts {
		if !strings.Contains(c.stdout.String()+c.stderr.String(), text) {
			c.t.Errorf("no %q in the output: %s", text, c)
		}
	}
	return c
}

func (c *invocation) stop() {
	c.t.Helper()
	c.cancel()
	c.exits(0)
}

// await waits for output that matches, and returns the pattern's last group.
func (c *invocation) await(pattern string) string {
	c.t.Helper()
	wanted := regexp.MustCompile(pattern)
	for deadline, ended := time.Now().Add(patience), false; ; time.Sleep(10 * time.Millisecond) {
		if match := wanted.FindStringSubmatch(c.stdout.String() + c.stderr.String()); match != nil {
			return match[len(match)-1]
		}
		if ended {
			c.t.Fatalf("no %q in the output: %s", pattern, c)
		}
		select {
		case <-c.done:
			ended = true
		default:
			ended = time.Now().After(deadline)
		}
	}
}

// envFile writes settings whose folder and ports belong to this test, and returns the flag for them.
func envFile(t *testing.T, lines ...string) string {
	t.Helper()
	dir := t.TempDir()
	own := []string{"RFID_GATEWAY=gw", "RFID_DATA_DIR=" + filepath.Join(dir, "data"), "RFID_HTTP=" + brokertest.FreeAddress(t)}
	if !strings.Contains(strings.Join(lines, "\n"), "RFID_BROKER=") {
		own = append(own, "RFID_EMBEDDED_MQTT="+brokertest.FreeAddress(t), "RFID_EMBEDDED_NATS="+brokertest.FreeAddress(t))
	}
	path := filepath.Join(dir, "test.env")
	if err := os.WriteFile(path, []byte(strings.Join(append(own, lines...), "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	return "--env-file=" + path
}

// simulator starts one, and returns it once it has printed its settings.
func simulator(t *testing.T, args ...string) *invocation {
	t.Helper()
	c := start(t, append([]string{"simulate", "--every=200ms"}, args...)...)
	c.await("Serving")
	return c
}

// agentWith starts an agent, and waits until a reader's event shows that both sides are up.
func agentWith(t *testing.T, env string) *invocation {
	t.Helper()
	agent := start(t, "run", env)
	start(t, "tail", env, "--count=1", "--type=tag,passage").exits(0)
	return agent
}
