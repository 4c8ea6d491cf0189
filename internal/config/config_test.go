package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

func TestMain(m *testing.M) {
	for name := range environment() {
		_ = os.Unsetenv(name)
	}
	_ = os.Unsetenv("STATE_DIRECTORY")
	m.Run()
}

const dock = "RFID_READERS=dock\nRFID_READER_DOCK_PROTOCOL=nrp\nRFID_READER_DOCK_LINK=tcp://192.168.1.168\n"

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "test.env")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, text string) (Settings, error) {
	t.Helper()
	return Source{File: writeFile(t, text), StateDir: "state"}.Load()
}

func mustLoad(t *testing.T, text string) Settings {
	t.Helper()
	s, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func effective(s Settings, name string) string {
	for _, v := range s.Effective {
		if v.Variable == name {
			return v.Text
		}
	}
	return "(absent)"
}

func TestDefaultsAreThoseOfTheBridge(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, "")
	got, want := s.Bridge, bridge.Defaults()
	want.Gateway, want.Known, want.Uplink, want.DataDir = got.Gateway, got.Known, got.Uplink, "state"
	want.MaxInflight = maxInflight // a program that sets Inflight keeps its window as it is
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	if s.Embedded == nil || s.Embedded.MQTT != "127.0.0.1:1883" || s.HTTP != "127.0.0.1:9180" || got.Uplink.NoRetain {
		t.Errorf("embedded %+v, HTTP %q, uplink %+v", s.Embedded, s.HTTP, got.Uplink)
	}
}

func TestEverySettingReachesItsField(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, `RFID_GATEWAY=gw1
RFID_READERS=Dock-1, lobby
RFID_READER_DOCK_1_PROTOCOL=nrp
RFID_READER_DOCK_1_LINK=listen://:8160
RFID_READER_DOCK_1_SERIAL=SN1
RFID_READER_DOCK_1_ALLOW=10.0.0.7, 10.1.2.3/16
RFID_READER_DOCK_1_ANTENNAS=4,1-2
RFID_READER_DOCK_1_POWER=25
RFID_READER_DOCK_1_REGION=FCC
RFID_READER_DOCK_1_READ_TID=yes
RFID_READER_DOCK_1_TRIGGER=2
RFID_READER_DOCK_1_TRACE=on
RFID_READER_DOCK_1_MIN_RSSI=-70.5
RFID_READER_DOCK_1_EPC_PREFIXES=30,e28
RFID_READER_DOCK_1_ZONES=1-2=outside,yard
RFID_READER_LOBBY_PROTOCOL=gate
RFID_READER_LOBBY_LINK=/dev/ttyUSB0
RFID_READER_LOBBY_ADDRESS=010
RFID_READER_LOBBY_MODE=EAS
RFID_BROKER=mqtt://a, tcp://u:p,w@b:1884
RFID_BROKER_USERNAME=user
RFID_BROKER_PASSWORD=word
RFID_BROKER_CLIENT_ID=me
RFID_TOPIC_PREFIX=acme/rfid/
RFID_STREAM=S
RFID_RETAIN=off
RFID_DEDUP=presence
RFID_DEDUP_WINDOW=1s
RFID_LEAVE_AFTER=2s
RFID_DATA_DIR=data
RFID_BUFFER_SIZE=500MB
RFID_BUFFER_FULL=drop-oldest
RFID_COMMIT_INTERVAL=3s
RFID_REPEAT_DELAY=4s
RFID_DAY_STARTS=5:30
RFID_COUNT_INTERVAL=15m
RFID_TIMEZONE=UTC
RFID_MAX_AGE=5m
RFID_URGENT=Alarm, tag-left
RFID_INFLIGHT=4
RFID_CATCHUP_RATE=5
RFID_MAX_RATE=6
RFID_BATCH=7
RFID_COMMANDS=admin
RFID_HTTP=off
RFID_LOG_LEVEL=debug
RFID_LOG_FORMAT=json`)
	known := s.Bridge.Known
	want := bridge.Config{
		Gateway: "gw1", Log: s.Bridge.Log, Known: known,
		Readers: []bridge.Reader{{
			Config: readers.Config{
				Name: "dock-1", Protocol: known[0], Link: readers.Link{Scheme: readers.Listen, Address: ":8160"}, Serial: "SN1",
				Allow:    []netip.Prefix{netip.MustParsePrefix("10.0.0.7/32"), netip.MustParsePrefix("10.1.0.0/16")},
				Antennas: []int{1, 2, 4}, Power: event.Some(25.0), Region: "fcc", ReadTID: true, Trigger: 2, Trace: true,
			},
			MinRSSI: event.Some(-70.5), EPCPrefixes: []string{"30", "E28"}, Zone: "yard", Zones: map[int]string{1: "outside", 2: "outside"},
		}, {
			Config: readers.Config{
				Name: "lobby", Protocol: known[3], Address: event.Some(10), Mode: "eas",
				Link: readers.Link{Scheme: readers.Serial, Address: "/dev/ttyUSB0", Baud: 38400, Parity: readers.EvenParity},
			},
			CarryWindow: 2 * time.Second,
		}},
		Dedup: bridge.DedupPresence, Window: time.Second, LeaveAfter: 2 * time.Second,
		DataDir: "data", BufferSize: 500e6, BufferFull: bridge.DropOldest, CommitInterval: 3 * time.Second,
		RepeatDelay: 4 * time.Second, MaxAge: 5 * time.Minute, Urgent: []event.Type{event.Alarm, event.TagLeft},
		DayStarts: 330 * time.Minute, CountInterval: 15 * time.Minute, TimeZone: time.UTC,
		Uplink: publish.Config{
			URLs: []string{"mqtt://a", "tcp://u:p,w@b:1884"}, Username: "user", Password: "word",
			ClientID: "me", Gateway: "gw1", Prefix: "acme/rfid", Stream: "S", NoRetain: true,
		},
		Inflight: 4, CatchupRate: 5, MaxRate: 6, Batch: 7, Commands: event.LevelAdmin,
	}
	if !reflect.DeepEqual(s.Bridge, want) {
		t.Errorf("got  %#v\nwant %#v", s.Bridge, want)
	}
	if s.Embedded != nil || s.HTTP != "" || s.LogLevel != slog.LevelDebug || s.LogFormat != logs.JSON || len(s.Warnings) > 0 {
		t.Errorf("got %+v", s)
	}
}

func TestValuesAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"READER_DOCK_PROTOCOL", "NRP", "nrp"},
		{"READER_DOCK_PROTOCOL", "ｎｒｐ", "nrp"},
		{"READER_DOCK_LINK", "192.168.1.168：８１６０", "tcp://192.168.1.168:8160"},
		{"READER_DOCK_ZONES", "Ａ区", "Ａ区"},
		{"READER_DOCK_LINK", "192.168.1.168:8160", "tcp://192.168.1.168:8160"},
		{"READER_DOCK_LINK", "/dev/ttyUSB0", "serial:///dev/ttyUSB0?baud=115200&parity=none"},
		{"READER_DOCK_LINK", "com3", "serial://COM3?baud=115200&parity=none"},
		{"READER_DOCK_ADDRESS", "0x1F", "31"},
		{"READER_DOCK_ADDRESS", "08", "8"},
		{"READER_DOCK_READ_TID", "Yes", "on"},
		{"READER_DOCK_ANTENNAS", "3 - 4，1,", "1,3,4"},
		{"READER_DOCK_POWER", "25 dBm", "25"},
		{"READER_DOCK_MIN_RSSI", "−70", "-70"},
		{"READER_DOCK_MIN_RSSI", "off", "off"},
		{"READER_DOCK_MIN_RSSI_RAW", "060", "60"},
		{"READER_DOCK_REGION", "EU", "etsi"},
		{"READER_DOCK_EPC_PREFIXES", "0xe2; 30", "E2,30"},
		{"READER_DOCK_ZONES", "1 = 入口", "1=入口"},
		{"BROKER", "ssl://host", "ssl://host:8883"},
		{"BROKER", "Embedded", "embedded"},
		{"BUFFER_SIZE", "500 mb", "500MB"},
		{"BUFFER_SIZE", "0.5GiB", "512MiB"},
		{"BUFFER_FULL", "DROP_OLDEST", "drop-oldest"},
		{"DEDUP_WINDOW", "2 Minutes", "2m"},
		{"DEDUP_WINDOW", "1500ms", "1.5s"},
		{"COMMIT_INTERVAL", "0", "0s"},
		{"HTTP", "9000", "127.0.0.1:9000"},
		{"HTTP", "http://0.0.0.0:9000/", "0.0.0.0:9000"},
		{"LOG_LEVEL", "WARNING", "warn"},
		{"DEDUP", "", "window"},
	} {
		s, err := load(t, dock+"RFID_"+c[0]+"="+c[1])
		if got := effective(s, "RFID_"+c[0]); err != nil || got != c[2] {
			t.Errorf("%s=%s gives %q, %v; want %q", c[0], c[1], got, err, c[2])
		}
	}
}

func TestAFaultNamesItsVariableAndCause(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{"RFID_DEDUP_WINDOW=10", `RFID_DEDUP_WINDOW: "10" has no unit; write 10s`},
		{"RFID_DEDUP_WINDOW=-1s", "is not from 1ms"},
		{"RFID_DEDUP=presnce", `(did you mean "presence"?)`},
		{"RFID_BUFFER_SIZE=512", "has no unit"},
		{"RFID_BUFFER_SIZE=1,5GB", "is not a size"},
		{"RFID_BATCH=0", "RFID_BATCH: \"0\" is not a whole number from 1"},
		{"RFID_HTTP=localhost", "RFID_HTTP: \"localhost\" is not host:port"},
		{"RFID_HTTP=1883", "is the embedded broker's address too"},
		{"RFID_GATEWAY=gate way", "RFID_GATEWAY: \"gate way\" must be"},
		{"RFID_TOPIC_PREFIX=a/#", "RFID_TOPIC_PREFIX:"},
		{"RFID_DATA_DIR=$HOME/data", "not expanded"},
		{"RFID_BROKER=localhost:1883", "RFID_BROKER: the URL has no scheme"},
		{"RFID_BROKER=embedde", `did you mean "embedded"`},
		{"RFID_BROKER=mqtt://a,b", "needs its own scheme"},
		{"RFID_BROKER=mqtt://a,nats://b", "one kind"},
		{"RFID_BROKER=mqtts://a\nRFID_BROKER_CA=missing.pem", "RFID_BROKER_CA: open missing.pem"},
		{"RFID_BROKER_CA=ca.pem", "RFID_BROKER_CA: does not apply to the embedded broker"},
		{"RFID_EMBEDDED_MQTT=0.0.0.0:1883", "RFID_EMBEDDED_MQTT: 0.0.0.0:1883 is open to the network"},
		{"RFID_BROKER_USERNAME=u", "RFID_BROKER_PASSWORD: the embedded broker needs a password"},
		{"RFID_READERS=dock,dock", `"dock" is listed twice`},
		{"RFID_READERS=dock,_gateway", `"_gateway" is not a reader name`},
		{"RFID_READERS=", `is for a reader "dock", which RFID_READERS does not list`},
		{"RFID_READER_DOCK_PROTOCOL=", "RFID_READER_DOCK_PROTOCOL: is missing"},
		{"RFID_READER_DOCK_PROTOCOL=npr", `(did you mean "nrp"?)`},
		{"RFID_READER_DOCK_LINK=", "RFID_READER_DOCK_LINK: is missing"},
		{"RFID_READER_DOCK_LINK=tcp://host:99999", "RFID_READER_DOCK_LINK: port 99999"},
		{"RFID_READER_DOCK_ANTENNAS=0-3", "antennas count from 1"},
		{"RFID_READER_DOCK_POWER=20,25", "is not one number"},
		{"RFID_READER_DOCK_POWER=3000", "in hundredths, as some makers' tools show it, write 30;"},
		{"RFID_READER_DOCK_POWER=NaN", "is not one number"},
		{"RFID_READER_DOCK_MIN_RSSI=70", "from -130 to 0"},
		{"RFID_READER_DOCK_EPC_PREFIXES=30 E2", "without spaces"},
		{"RFID_READER_DOCK_ZONES=1,2=in", "has no antenna of its own"},
		{"RFID_READER_DOCK_ZONES=1=a,1=b", "two zones"},
		{"RFID_READER_DOCK_ZONES=1:in", "is not ANTENNA=ZONE"},
		{"RFID_READER_DOCK_ALLOW=10.0.0.1", "RFID_READER_DOCK_ALLOW: applies only to a link that listens"},
		{"RFID_READER_DOCK_MODE=eas", "RFID_READER_DOCK_MODE: does not apply"},
		{"RFID_READER_DOCK_CARRY_WINDOW=1s", "RFID_READER_DOCK_CARRY_WINDOW: does not apply"},
		{"RFID_BROKR=x", "RFID_BROKR: is not a setting (did you mean RFID_BROKER?)"},
		{"RIFD_BROKER=x", "did you mean RFID_BROKER?"},
		{"BROKER=x", "did you mean RFID_BROKER?"},
		{"RFID_BROKER_URL=x", "did you mean RFID_BROKER?"},
		{"RFID_BROKER_USER=x", "did you mean RFID_BROKER_USERNAME?"},
		{"RFID_WINDOW=1s", "did you mean RFID_DEDUP_WINDOW?"},
		{"RFID_READER_DOCK_ANTENNA=1", "did you mean RFID_READER_DOCK_ANTENNAS?"},
		{"RFID_READER_DOK_POWER=1", "did you mean RFID_READER_DOCK_POWER?"},
		{"RFID_DOCK_POWER=1", "did you mean RFID_READER_DOCK_POWER?"},
		{"RFID_READER_DOCK_BAUDRATE=9600", "a reader's end in _PROTOCOL, _LINK"},
		{"RFID_BROKER_PASSWORD=p\nRFID_BROKER_USERNAME=\xFC", "RFID_BROKER_USERNAME: holds text in a legacy code page"},
		{"RFID_DEDUP off", "test.env:4: is not NAME=value"},
		{`RFID_DEDUP="off`, "RFID_DEDUP: starts with a quote"},
		{"RFID_DEDUP=off RFID_BATCH=2", "give each its own line"},
		{"RFID_READER_DOCK_ZONES=\xC8\xEB\xBF\xDA", "save the file as UTF-8"},
	} {
		_, err := load(t, dock+c[0])
		if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(problems[0].String(), c[1]) {
			t.Errorf("%s gives %v\nwant one problem with %q", c[0], err, c[1])
		}
	}
}

func TestEveryFaultIsReportedAtOnce(t *testing.T) {
	t.Parallel()
	_, err := load(t, `RFID_READERS=a-b,a_b,c
RFID_READER_A_B_PROTOCOL=nrp
RFID_READER_A_B_LINK=ftp://x
RFID_READER_A_B_REGION=mars
RFID_READER_C_POWER=loud
RFID_BROKER=mqtt://a
RFID_BROKER_PASSWORD=p
RFID_DEDUP=x
RFID_BATCHH=2`)
	problems, _ := errors.AsType[Problems](err)
	var got []string
	for _, p := range problems {
		got = append(got, strings.TrimPrefix(p.Variable, "RFID_"))
	}
	slices.Sort(got)
	want := []string{"BATCHH", "BROKER_USERNAME", "DEDUP", "READERS", "READER_A_B_LINK", "READER_A_B_REGION", "READER_C_LINK", "READER_C_POWER", "READER_C_PROTOCOL"}
	if !slices.Equal(got, want) || !strings.Contains(err.Error(), `"a-b" and "a_b" would both use RFID_READER_A_B_PROTOCOL`) {
		t.Errorf("got %v, want problems with %v", err, want)
	}
}

func TestDoubtfulSettingsGetAWarning(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{"RFID_READER_DOCK2_PROTOCOL=nrp\nRFID_READER_DOCK2_LINK=host\nRFID_READER_DOCK2_POWER=20", `RFID_READERS does not list "dock2"`},
		{"RFID_EDGE_SERVICE_HOST=10.0.0.1", "is ignored"},
		{"TZ=UTC", "is ignored"},
		{"RFID_BATCH=2\nRFID_BATCH=3", "overrides the value at"},
		{"RFID_READER_DOCK_ZONES=1=out,2=in", "antenna 2, which is not read"},
		{"RFID_BROKER=mqtt://a\nRFID_EMBEDDED_MQTT=1884", "has no effect"},
		{"RFID_BROKER_USERNAME=u\nRFID_BROKER_PASSWORD=a #1", "single quotes"},
	} {
		if s := mustLoad(t, dock+c[0]); len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0].String(), c[1]) {
			t.Errorf("%s gives %q\nwant one warning with %q", c[0], s.Warnings, c[1])
		}
	}
}

func TestSecretsAreNeverShown(t *testing.T) {
	t.Parallel()
	lines := []string{
		"RFID_BROKER_PASSWORD=hunter2", "RFID_BROKER_PASWORD=hunter2", "RFID_BROKER_PASSWORD hunter2", "hunter2", `RFID_BROKER_PASSWORD="hunter2`,
		"RFID_BROKER_USERNAME=u RFID_BROKER_PASSWORD=hunter2", "RFID_BROKER=mqtt://u:hunter2/x@host", "RFID_BROKER=nats://hunter2@host",
		"RFID_BROKER=u:hunter2@host", "RFID_BROKER=wss://host/mqtt?token=hunter2", "RFID_BROKER=mqtt://u:1,hunter2@host",
		"RFID_BROKER_KEY=-----BEGIN PRIVATE KEY-----hunter2", "RFID_READER_DOCK_LINK=u:hunter2@host",
	}
	for _, s := range gatewaySettings {
		lines = append(lines, "RFID_"+s.name+"=mqtt://u:hunter2@host")
	}
	for _, s := range readerSettings {
		lines = append(lines, "RFID_READER_DOCK_"+s.name+"=mqtt://u:hunter2@host")
	}
	for _, line := range lines {
		s, err := load(t, dock+line)
		if shown := fmt.Sprint(s.Effective, s.Warnings, err); strings.Contains(strings.ToLower(shown), "hunter2") {
			t.Errorf("%s is shown: %s", line, shown)
		}
	}
}

func TestEmbeddedBrokerTakesTheBrokerCredentials(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, "RFID_EMBEDDED_MQTT=:1883\nRFID_BROKER_USERNAME=u\nRFID_BROKER_PASSWORD_FILE="+writeFile(t, "word\n"))
	if o, up := s.Embedded, s.Bridge.Uplink; o.Username != "u" || o.Password != "word" || up.Password != "word" || up.EmbeddedMQTT != "mqtt://127.0.0.1:1883" {
		t.Errorf("embedded %+v, uplink %#v", o, up)
	}
}

func TestA32BitSystemRefusesAHugeBuffer(t *testing.T) {
	t.Parallel()
	if _, _, err := fileSize(1, 32)("2GB"); err == nil || !strings.Contains(err.Error(), "32-bit") {
		t.Errorf("2GB on 32 bits gives %v", err)
	}
	if n, _, err := fileSize(1, 64)("8GiB"); n != 8<<30 {
		t.Errorf("8GiB on 64 bits gives %d, %v", n, err)
	}
}

func TestEnvironmentWinsAndIsLeftAsItWas(t *testing.T) {
	for name, value := range map[string]string{
		"RFID_BATCH": "\"9\"\r", "RFID_DEDUP": "", "RFID_BROKER_USERNAME": "u", "RFID_BROKER_PASSWORD": `" p "`,
		"HTTP": "x", "GATEWAY": "x y", "LINK": "x", "STATE_DIRECTORY": "unit",
	} {
		t.Setenv(name, value)
	}
	s := mustLoad(t, dock+"RFID_BATCH=2\nRFID_DEDUP=off")
	if b := s.Bridge; b.Batch != 9 || b.Dedup != bridge.DedupOff || b.DataDir != "unit" || b.Uplink.Password != `" p "` {
		t.Errorf("got %#v", b)
	}
	if left := environment(); len(left) != 3 || os.Getenv("RFID_BATCH") != "\"9\"\r" {
		t.Errorf("the environment now has %v", left)
	}
}

func TestInstalledFileIsUsedOnlyWhenNothingElseIsGiven(t *testing.T) {
	installed := Source{File: writeFile(t, dock), StateDir: "service"}
	if got := orInstalled("", installed); got != installed {
		t.Errorf("with nothing given: %+v", got)
	}
	if got := orInstalled("mine.env", installed); got != (Source{File: "mine.env"}) {
		t.Errorf("with a file: %+v", got)
	}
	if got := orInstalled("", Source{File: installed.File + ".missing"}); got != (Source{}) {
		t.Errorf("when not installed: %+v", got)
	}
	t.Setenv("RFID_GATEWAY", "gw")
	if got := orInstalled("", installed); got != (Source{}) {
		t.Errorf("with a variable: %+v", got)
	}
}

func TestLoadOnlyOverlooksOtherFaults(t *testing.T) {
	t.Parallel()
	source := Source{File: writeFile(t, "RFID_HTTP=9000\nRFID_DEDUP=x")}
	if s, err := source.LoadOnly("RFID_HTTP"); err != nil || s.HTTP != "127.0.0.1:9000" {
		t.Errorf("got %q, %v", s.HTTP, err)
	}
	if _, err := source.LoadOnly("RFID_DEDUP"); err == nil {
		t.Error("a fault in a needed setting passed")
	}
	source.File += ".missing"
	if _, err := source.LoadOnly("RFID_HTTP"); err == nil || !strings.Contains(err.Error(), ".missing: cannot be read") {
		t.Errorf("a missing file gives %v", err)
	}
}
