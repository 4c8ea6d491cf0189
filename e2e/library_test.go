package e2e

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// buildElsewhere builds a copy of an example as a module of its own, which requires this one.
func buildElsewhere(t *testing.T, example string) string {
	t.Helper()
	root, err := filepath.Abs("..")
	noError(t, err)
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, example))))
	for _, args := range [][]string{{"mod", "init", "example.com/own"}, {"work", "init", ".", root}, {"build", "-o", "own.exe", "."}} {
		cmd := exec.Command("go", args...)
		if cmd.Dir = dir; args[0] == "build" {
			cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false")
		}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args, err, out)
		}
	}
	return filepath.Join(dir, "own.exe")
}

func TestADriverInAnotherModuleReadsAndTakesCommands(t *testing.T) {
	t.Parallel()
	u, program := startUplink(t, "mqtt"), buildElsewhere(t, "examples/driver")
	port, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	defer port.Close()
	heard := &readertest.Text{}
	go func() {
		scanner, err := port.Accept()
		if err != nil {
			return
		}
		defer scanner.Close()
		fmt.Fprintln(scanner, "TAG 3074257BF7194E4000001A85")
		for lines := bufio.NewScanner(scanner); lines.Scan(); {
			if fmt.Fprintln(heard, lines.Text()); lines.Text() != "ACK" {
				fmt.Fprintln(scanner, "OK Desk-1")
			}
		}
	}()

	sub, a := u.subscribe(t), newAgent(t, nil)
	a.launch(exec.Command(program, port.Addr().String(), u.url, t.TempDir()))
	if tag := sub.await(event.Tag, 1)[0]; tag.GTIN != "80614141123458" || sub.await(event.Reader, 1)[0].Model != "Desk-1" {
		t.Errorf("got %+v", sub.events())
	}
	wantFailure(t, sub.send("desk", "scanner.set_volume", `{"volume":11}`), event.BadRequest, "from 0 to 9")
	sub.must("desk", "scanner.set_volume", `{"volume":3}`)
	sub.must("desk", "beep", "")
	for _, line := range []string{"ACK\n", "VOLUME 3\n", "BEEP\n"} {
		eventually(t, line, func() bool { return strings.Contains(heard.String(), line) })
	}
	a.stop()
}
