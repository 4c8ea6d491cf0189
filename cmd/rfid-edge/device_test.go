package main

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// The path of a new user with a device on the bench: probe, check, run, status, send.
func TestFromProbeToCommandOnEveryFamily(t *testing.T) {
	t.Parallel()
	for _, family := range protocols.Names() {
		t.Run(family, func(t *testing.T) {
			t.Parallel()
			address := strings.TrimPrefix(simulator(t, family, "--listen=0").await(`LINK=(\S+)`), "tcp://")
			found := start(t, "probe", address, "--name=Dock-1", "--protocol="+family).exits(0, "RFID_READER_DOCK_1_PROTOCOL="+family)
			env := envFile(t, found.stdout.String())
			start(t, "check", env, "--connect").exits(0, "agent: not running", "can be created", "ok    reader dock-1: "+family+" answers")
			start(t, "status", env).exits(exitFailure, "no agent answers")

			agent := agentWith(t, env)
			start(t, "send", env, "Dock-1", "set_power", "dbm=21").exits(0, `"ok":true`)
			start(t, "send", env, "dock-1", "get_power").exits(0, `"dbm":21`)
			start(t, "check", env, "--connect").exits(0, "ok    reader dock-1: online in the running agent")
			start(t, "status", env).exits(0).await(`dock-1 +` + family + ` +online`)
			start(t, "status", env, "--json").exits(0).await(`"link":"tcp://[^}]*"connects":1,`)
			agent.stop()
		})
	}
}

func TestASimulatorsSettingsWorkOnEveryLink(t *testing.T) {
	t.Parallel()
	for name, args := range map[string][]string{
		"dialling in": {"nrp", "--dial=" + brokertest.FreeAddress(t)},
		"pty":         {"gate", "--pty", "--address=7"},
		"pty link":    {"a0", "--pty-link=" + filepath.Join(t.TempDir(), "tty"), "--address=3"},
		"nrp address": {"nrp", "--listen=0", "--address=5"},
		"ucchip":      {"a0", "--listen=0", "--dialect=ucchip", "--echo", "--round-trip=100ms", "--split=5"},
		"two wires":   {"nrp", "--pty", "--half-duplex", "--heartbeat=1s", "--restart-every=1m"},
		"llrp dials":  {"llrp", "--dial=" + brokertest.FreeAddress(t)},
		"rfly pty":    {"rfly", "--pty"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if runtime.GOOS == "windows" && strings.Contains(name, "pty") {
				t.Skip("no pseudo-terminals")
			}
			device := simulator(t, args...)
			agentWith(t, envFile(t, device.stdout.String())).stop()
			device.stop()
		})
	}
}

func TestProbeFindsEveryFamilyOnASerialPort(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("no pseudo-terminals")
	}
	probes := map[string]*invocation{}
	for _, p := range protocols.All() {
		if p.NoChecksum {
			start(t, "simulate", p.Name, "--pty").exits(exitFailure, "only over TCP")
			continue
		}
		probes[p.Name] = start(t, "probe", simulator(t, p.Name, "--pty").await(`LINK=serial://(\S+)`))
	}
	for family, probe := range probes {
		probe.exits(0, "PROTOCOL="+family, "LINK=serial:///dev/")
	}
}

func TestProbeSaysWhatToCheckWhenNothingAnswers(t *testing.T) {
	t.Parallel()
	c := start(t, "probe", brokertest.FreeAddress(t)).exits(exitFailure, "nrp ", "gate ", "no device answered", "HOST:4001")
	if c.stdout.String() != "" {
		t.Errorf("printed settings: %s", c)
	}
}

func TestCheckReportsEveryFailureAndChangesNothing(t *testing.T) {
	t.Parallel()
	held, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	parent := t.TempDir()
	env := envFile(t, "RFID_DATA_DIR="+filepath.Join(parent, "a", "b"), "RFID_BROKER=mqtt://u:hunter2@"+brokertest.FreeAddress(t), "RFID_READERS=a,b",
		"RFID_READER_A_PROTOCOL=nrp", "RFID_READER_A_LINK="+brokertest.FreeAddress(t),
		"RFID_READER_B_PROTOCOL=nrp", "RFID_READER_B_LINK=listen://"+held.Addr().String())
	start(t, "check", env).exits(0, "RFID_READERS=a,b\n", "RFID_DEDUP=window ")
	c := start(t, "check", env, "--connect").exits(exitFailure, "FAIL  broker:", "FAIL  reader a:", "FAIL  reader b:", "3 of the checks failed")
	if left, _ := os.ReadDir(parent); len(left) > 0 || strings.Contains(c.stdout.String()+c.stderr.String(), "hunter2") {
		t.Errorf("left %v: %s", left, c)
	}
}

func TestCheckLeavesTheDevicesOfAnAgentWithNoPageAlone(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("there a running agent is known only by its page")
	}
	env := envFile(t, simulator(t, "nrp", "--listen=0").stdout.String(), "RFID_HTTP=off")
	agentWith(t, env)
	start(t, "check", env, "--connect").exits(0, "skip  reader dock")
	start(t, "status", env).exits(exitFailure, "RFID_HTTP is off")
	start(t, "send", env, "_gateway", "status").exits(0).await(`"link":"tcp://[^}]*"connects":1,`)
}

func TestDecodeExplainsFramesHoweverTheyArePasted(t *testing.T) {
	t.Parallel()
	// The stop command of the NRP manual.
	want := start(t, "decode", "nrp", "5A000102FF0000885A").exits(0, "stop").stdout.String()
	for _, c := range []*invocation{
		start(t, strings.Fields("decode NRP 5a 00 01 02 ff 00 00 88 5a")...),
		start(t, "decode", "nrp", "0x5A, 0x00, 0x01, 0x02, 0xFF, 0x00, 0x00, 0x88, 0x5A"),
		startWithInput(t, "\uFEFF5A-00-01-02\r\nFF-00-00-88-5A\r\n", "decode", "nrp", "-"),
	} {
		if c.exits(0).stdout.String() != want {
			t.Errorf("want\n%s\ngot %s", want, c)
		}
	}
	start(t, "decode", "nrp", "5A000102FF0000885A", "--json").exits(0).await(`^\{.*stop.*\}\n`)
	start(t, "decode", "nrp", "5A000102FF0000885B").exits(exitFailure, "885A")
	startWithInput(t, "5A0\n5A000102FF0000885A\n", "decode", "nrp", "-").exits(exitFailure, "line 1:", want)
}
