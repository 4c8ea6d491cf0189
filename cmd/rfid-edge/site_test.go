package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// onTerminal runs a command with a pseudo-terminal of 60 by 20 as its output, until that holds the text.
func onTerminal(t *testing.T, text string, args ...string) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("no pseudo-terminals")
	}
	screen, line, err := pty.Open()
	must(t, err)
	defer screen.Close()
	must(t, pty.Setsize(screen, &pty.Winsize{Cols: 60, Rows: 20}))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	go func() {
		defer line.Close()
		execute(ctx, args, nil, line, io.Discard)
	}()
	var shown []byte
	for chunk := make([]byte, 4096); err == nil; {
		var n int
		n, err = screen.Read(chunk)
		if shown = append(shown, chunk[:n]...); bytes.Contains(shown, []byte(text)) {
			cancel()
		}
	}
	if !bytes.Contains(shown, []byte(text)) {
		t.Fatalf("no %q in %q", text, shown)
	}
	return string(shown)
}

func TestProbeAddsASecondReaderAndKeepsTheFirst(t *testing.T) {
	t.Parallel()
	env := envFile(t)
	add := "--add=" + strings.TrimPrefix(env, "--env-file=")
	dock, lobby := simulator(t, "nrp", "--listen=0").await(`LINK=(\S+)`), simulator(t, "gate", "--listen=0").await(`LINK=(\S+)`)
	start(t, "probe", dock, add).exits(0, "# region: fcc, power: 30 dBm, antenna ports: 4", "\n#RFID_READER_DOCK_ANTENNAS=1-4\n", "\n#RFID_READER_DOCK_REGION=\n")
	start(t, "probe", lobby, add).exits(exitFailure, `has a reader "dock" already`, "--name")
	start(t, "probe", dock, add, "--name=again").exits(exitSettings, "is left as it was", `with reader "dock"`)
	if out := start(t, "probe", lobby, add, "--name=lobby", "--protocol=gate").exits(0).stdout.String(); strings.Contains(out, "ANTENNAS") {
		t.Errorf("a gate is offered antennas: %s", out)
	}
	if c := start(t, "check", env, "--connect").exits(0, "RFID_READERS=dock,lobby\n", "fcc, 30 dBm, antenna 1 of 4"); c.stderr.String() != "" {
		t.Error(c)
	}
}

func TestWatchShowsReadsThatNeverBecomeEvents(t *testing.T) {
	t.Parallel()
	device := simulator(t, "rfly", "--listen=0")
	epc, env := device.await(`antenna 1: (\w+)`), envFile(t, device.stdout.String(), "RFID_READER_DOCK_EPC_PREFIXES=FF")
	start(t, "watch", "dock", env).exits(exitFailure, "no agent answers")
	agent := start(t, "run", env)
	agent.await("reader online")
	agent.await("status page is listening")
	start(t, "watch", "dok", env).exits(exitFailure, `did you mean "dock"?`)
	start(t, "watch", "dock", env, "--json").await(`"epc":"` + epc + `","antenna":1,"reads":\d+,"filtered"`)
	if shown := onTerminal(t, epc, "watch", "dock", env, "--epc="+epc); !strings.HasPrefix(shown, "\x1b[H") {
		t.Errorf("the table is not painted in place: %q", shown)
	}
	watch := start(t, "watch", "Dock", env)
	watch.await(`dock: online; fcc, 30 dBm, antennas 1,2 of 4`)
	watch.await(epc + ` +1 +[1-9]\d* +-\d+ dBm +-\d+ dBm +filtered`)
	start(t, "status", env).exits(0).await(`dock +rfly +online +[1-9]\d* +1 .* fcc, 30 dBm`) // the one event is "online"

	agent.stop()
	watch.await("lost the agent")
	seen := len(watch.stdout.String())
	start(t, "run", env)
	readertest.Eventually(t, "the watch to go on", func() bool { return len(watch.stdout.String()) > seen })
	watch.stop()
}

func TestTailWarnsOfNamesThatDoNotExist(t *testing.T) {
	t.Parallel()
	env := envFile(t, simulator(t, "nrp", "--listen=0").stdout.String())
	early := start(t, "tail", "dok", env)
	early.await(`warning: there is no reader "dok" \(did you mean "dock"\?\), only dock`)
	early.cancel()
	agentWith(t, env)
	start(t, "tail", "lobby", env).await(`warning: there is no reader "lobby", only dock`)
	start(t, "tail", env, "--gateway=pi").await(`warning: nothing is known of a gateway "pi", only of gw`)
	if c := start(t, "tail", "dock", env, "--count=3").exits(0); strings.Contains(c.stderr.String(), "warning") {
		t.Error(c)
	}
}

func TestSendExplainsItsCommands(t *testing.T) {
	t.Parallel()
	env := envFile(t, simulator(t, "nrp", "--listen=0").stdout.String())
	start(t, "send", env, "dock", "set_power", "--help").exits(0, "level operate").await(`dbm +required +number: 0 to 36`)
	start(t, "send", env, "dock", "nrp.write_epc", "--help").exits(0, "select.mask")
	start(t, "send", env, "dock", "set_pow", "--help").exits(0, `There is no command "set_pow"`, "Usage:")
	agentWith(t, env)
	start(t, "send", env, "dock", "commands").exits(0, `{"name":"write_epc","level":"operate"`, `{"name":"trace"`)
	start(t, "send", env, "dock", "commands", "--table").exits(0).await(`\nset_power +operate +Sets the power of one antenna`)
	start(t, "send", env, "dock", "set_power", `{"dbm":"20"}`).exits(exitFailure, "without quotes")
	for line := range strings.Lines(onTerminal(t, "nrp.set_wifi", "send", env, "dock", "commands")) {
		if len([]rune(strings.TrimSpace(line))) > 60 {
			t.Errorf("too wide: %s", line)
		}
	}
}

func unpack(t *testing.T, name string) map[string]string {
	t.Helper()
	f, err := os.Open(name)
	must(t, err)
	defer f.Close()
	unzipped, err := gzip.NewReader(f)
	must(t, err)
	files, archive := map[string]string{}, tar.NewReader(unzipped)
	for header, err := archive.Next(); err == nil; header, err = archive.Next() {
		text, _ := io.ReadAll(archive)
		files[filepath.Base(header.Name)] = string(text)
	}
	return files
}

func TestFromATraceToASupportArchive(t *testing.T) {
	t.Parallel()
	const password, token = `pa"ss&word`, "t0ken-of-the-erp"
	for _, format := range []string{"text", "json"} {
		dir := t.TempDir()
		env := envFile(t, simulator(t, "nrp", "--listen=0").stdout.String(), "RFID_LOG_FORMAT="+format, "RFID_BROKER_USERNAME=u", "RFID_BROKER_PASSWORD='"+password+"'",
			"RFID_UPLINKS=erp", "RFID_UPLINK_ERP_URL=http://"+brokertest.FreeAddress(t)+"/in?key=qu3ry", "RFID_UPLINK_ERP_HEADERS=Authorization: Bearer "+token)
		agent := agentWith(t, env)
		start(t, "send", env, "dock", "trace", "duration=1m").exits(0)
		start(t, "send", env, "dock", "info").exits(0)
		agent.await(`received\W+5A00010100`)
		start(t, "send", env, "dock", "trace", "duration=0s").exits(0)

		log, archive := filepath.Join(dir, "log"), filepath.Join(dir, "a.tar.gz")
		must(t, os.WriteFile(log, []byte(agent.stderr.String()+"another program: "+password+" "+token+" mqtt://me:0ther@host\n"), 0o600))
		start(t, "support", env, "--log="+log, "--output="+archive).exits(0, archive)
		start(t, "support", env, "--output="+archive).exits(exitFailure, "name a new file")
		files := unpack(t, archive)
		for name, want := range map[string]string{
			"system.txt": "buffer.db", "settings.txt": "RFID_BROKER_PASSWORD=********", "check.txt": "ok    reader dock", "status.json": `"region":"fcc"`,
			"events.json": `"type":"tag"`, "metrics.txt": "rfid_reader_up", "log.txt": "another program: ******** ********", "summary.txt": "log.txt       ok",
		} {
			if !strings.Contains(files[name], want) {
				t.Errorf("no %q in %s: %.500s", want, name, files[name])
			}
			for _, secret := range []string{"ss&word", token, "qu3ry", "0ther"} {
				if strings.Contains(files[name], secret) {
					t.Errorf("%s holds %s", name, secret)
				}
			}
		}
		startWithInput(t, files["log.txt"], "decode", "nrp", "-", "--json").exits(0,
			`"reader":"dock","direction":"command","message":"nrp.get_info"`, `"direction":"reply","message":"nrp.get_info"`, `"serial_number":"R8008`)
		startWithInput(t, files["log.txt"], "decode", "nrp", "-", "--reader=lobby").exits(exitFailure, `no frame of a reader "lobby"`)
	}
}

func TestSupportNeedsNeitherAnAgentNorGoodSettings(t *testing.T) {
	t.Parallel()
	archive := filepath.Join(t.TempDir(), "a.tar.gz")
	start(t, "support", envFile(t, "RFID_BATCH=0", "RFID_BROKER=mqtt://me:s3cret@[bad"), "--log="+archive+".none", "--output="+archive).exits(0, "no agent answers")
	files := unpack(t, archive)
	if !strings.Contains(files["settings.txt"], "RFID_BATCH: \"0\"") || !strings.Contains(files["summary.txt"], "not tried") || strings.Contains(files["settings.txt"]+files["summary.txt"], "s3cret") {
		t.Errorf("got %q", files)
	}
}

func TestDecodeTakesTheJournalsLines(t *testing.T) {
	t.Parallel()
	const log = "Mar 01 10:30:45 gw1 rfid-edge[7]: msg=frame reader=dock sent=5A000102FF0000885A\n" +
		"Mar 01 10:30:46 gw1 rfid-edge[7]: msg=\"reader online\" reader=dock\n" +
		"Mar 01 10:30:47 gw1 rfid-edge[7]: msg=frame reader=dock sent=5A000102110026 hidden_bytes=40\n"
	c := startWithInput(t, log, "decode", "nrp", "-", "--json").exits(0, `{"time":"Mar 01 10:30:45","reader":"dock","direction":"command","message":"nrp.stop"`, `"hidden_bytes":40`)
	if strings.Count(c.stdout.String(), "\n") != 2 {
		t.Error(c)
	}
}
