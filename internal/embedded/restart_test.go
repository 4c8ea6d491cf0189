package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

// logged gives the options a log, and returns a count of the lines that hold a text.
func logged(o *Options) (count func(string) int) {
	text := &readertest.Text{}
	o.Log = slog.New(slog.NewTextHandler(text, nil))
	return func(part string) int { return strings.Count(text.String(), part) }
}

func wantWorking(t *testing.T, b *Broker) {
	t.Helper()
	readertest.Eventually(t, "the broker to work", func() bool { return b.Err() == nil })
	c, got := mqttClient(t, b, "new")
	await(t, c.Subscribe("rfid/+/events/#", 1, nil))
	conn, _ := agent(t, b)
	send(t, conn, "e4")
	expect(t, got, "rfid/gw1/events/dock/tag e4 q1")
}

func TestDeletedFilesAreNoticed(t *testing.T) {
	t.Parallel()
	for pattern, events := range map[string]uint64{
		".":                                  1,
		"jetstream/*/streams/RFID":           1,
		"jetstream/*/streams/RFID/msgs/*":    1,
		"jetstream/*/streams/RFID/meta.*":    4,
		"jetstream/*/streams/$MQTT_msgs":     4,
		"jetstream/*/streams/*_sess/msgs/*k": 4,
	} {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			o := usedStore(t)
			count := logged(&o)
			b := start(t, o)
			paths, _ := filepath.Glob(filepath.Join(o.Dir, pattern))
			for i, path := range paths {
				must(t, os.Rename(path, filepath.Join(t.TempDir(), fmt.Sprint(i))))
			}
			readertest.Eventually(t, "the restart", func() bool { return count("has restarted") > 0 })
			wantWorking(t, b)
			if got := storedEvents(t, b); got != events || count("was deleted") != 1 || count("damaged") > 0 {
				t.Errorf("%d events, want %d; the deletion is logged %d times", got, events, count("was deleted"))
			}
		})
	}
}

func TestOrdinaryWorkIsNoDeletion(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	b := start(t, o)
	files := newStreamFiles(b.options)
	c, got := mqttClient(t, b, "prompt")
	await(t, c.Subscribe("rfid/#", 1, nil))
	conn, _ := agent(t, b)
	_, js := natsClient(t, b)
	stream, err := js.Stream(t.Context(), "RFID")
	must(t, err)
	for i := range 20 {
		send(t, conn, fmt.Sprint(i))
		next(t, got)
		if i%5 == 0 {
			must(t, stream.Purge(t.Context()))
		}
		must(t, errors.Join(files.check(), b.Err()))
	}
}

func TestABrokerThatCannotStartKeepsItsPortsAndTries(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	obstacle := filepath.Join(o.Dir, "file")
	must(t, os.WriteFile(obstacle, nil, 0o600))
	o.Dir = filepath.Join(obstacle, "broker")
	b, err := Start(o)
	must(t, err)
	t.Cleanup(b.Close)
	if err := b.Err(); err == nil || !strings.Contains(err.Error(), obstacle) || strings.HasSuffix(b.MQTTAddr(), ":0") {
		t.Fatalf("on %s: %v", b.MQTTAddr(), err)
	}
	must(t, os.Remove(obstacle))
	wantWorking(t, b)
}

func TestOnlyAFailureThatRecursOnASoundDiskSetsTheStoreAside(t *testing.T) {
	t.Parallel()
	for cause, events := range map[string]uint64{"write 1.blk: input/output error": 3, "malformed or corrupt message": 0} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			o := usedStore(t).withDefaults()
			b := &Broker{options: o, store: store{o.Dir, quiet}}
			defer b.stopServer()
			// The later failures must not put the empty store in the place of the one that was kept.
			for i := range 2 * maxSuspectFailures {
				b.suspect(errors.New(cause))
				must(t, b.start(t.Context()))
				want := uint64(3)
				if i >= maxSuspectFailures-1 {
					want = events
				}
				if got := storedEvents(t, &Broker{options: Options{NATS: b.running.nats}}); got != want {
					t.Fatalf("%d events after %d failures, want %d", got, i+1, want)
				}
			}
			if events == 0 {
				b.stopServer()
				must(t, os.RemoveAll(filepath.Join(o.Dir, "jetstream")))
				must(t, os.Rename(filepath.Join(o.Dir, damagedDir), filepath.Join(o.Dir, "jetstream")))
				if got := storedEvents(t, start(t, o)); got != 3 {
					t.Errorf("the store that was kept has %d events", got)
				}
			}
		})
	}
}

func TestOnlyALastingFailureOfTheStoreNeedsARestart(t *testing.T) {
	t.Parallel()
	for line, lasting := range map[string]bool{
		"Filestore [$MQTT_msgs] Critical write error: write 1.blk: input/output error":               true,
		"    Error adding consumer '$G > RFID > erp': storage directory is not writable":             true,
		"    Error adding consumer '$G > RFID > erp': bad consumer config":                           false,
		`127.0.0.1:5000 - mid:7 - invalid topic "Filestore [RFID] Critical write error": whitespace`: false,
	} {
		l := newServerLog(quiet, &logs.Limit{})
		if l.Warnf("%s", line); (l.failure() != nil) != lasting {
			t.Errorf("%s: the failure is %v", line, l.failure())
		}
	}
}
