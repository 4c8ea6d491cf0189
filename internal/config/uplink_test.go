package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/publish"
)

func TestBrokerSettingsAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]bool{"5": true, "v5": true, "5.0": true, "MQTTv5": true, "５": true, "3.1.1": false, "311": false, "": false} {
		if got := mustLoad(t, "RFID_BROKER=mqtt://a\nRFID_BROKER_MQTT_VERSION="+text).Bridge.Uplink.MQTT5; got != want {
			t.Errorf("version %q gives MQTT 5: %t", text, got)
		}
	}
	if got := mustLoad(t, "RFID_BROKER=nats://a\nRFID_BROKER_DOMAIN=hub\nRFID_BROKER_INBOX=_INBOX_g.>").Bridge.Uplink; got.Domain != "hub" || got.Inbox != "_INBOX_g" {
		t.Errorf("got the domain %q and the inbox %q", got.Domain, got.Inbox)
	}
}

func TestBrokerSettingsThatCannotWorkAreNamed(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ broker, line string }{
		{"mqtt://a", "RFID_BROKER_MQTT_VERSION=3.1"},
		{"nats://a", "RFID_BROKER_MQTT_VERSION=5"},
		{"embedded", "RFID_BROKER_MQTT_VERSION=5"},
		{"mqtt://a", "RFID_BROKER_DOMAIN=hub"},
		{"embedded", "RFID_BROKER_INBOX=_IN"},
		{"nats://a", "RFID_BROKER_INBOX=>"},
		{"ws://a", "RFID_PROXY=ftp://u:s3cret@p"},
		{"ws://a", `RFID_PROXY=http://u:s3cret/"@p`},
		{"ws://a", "RFID_PROXY=u:s3cret"},
	} {
		name, _, _ := strings.Cut(tc.line, "=")
		s, err := load(t, "RFID_BROKER="+tc.broker+"\n"+tc.line)
		if err == nil || !strings.Contains(err.Error(), name+": ") || strings.Contains(fmt.Sprint(err, s.Effective, s.Warnings), "s3cret") {
			t.Errorf("%s with %s: %v", tc.line, tc.broker, err)
		}
	}
}

func TestEnvFileNamesTheProxyUnlessTheEnvironmentDoes(t *testing.T) {
	for _, name := range []string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"} {
		t.Setenv(name, "")
		t.Setenv(strings.ToLower(name), "")
	}
	t.Setenv("http_proxy", "http://127.0.0.1:1")
	s := mustLoad(t, dock+"RFID_BROKER=wss://a\nRFID_PROXY=u:s3cret@p:3128\nHTTP_PROXY=http://q\nhttps_proxy=https://u:s3cret@r\nNO_PROXY=.lan")
	if want := (publish.Proxy{URL: "u:s3cret@p:3128", HTTPS: "https://u:s3cret@r", NoProxy: ".lan"}); s.Bridge.Uplink.Proxy != want || len(s.Warnings) > 0 {
		t.Errorf("got %+v and the warnings %v", s.Bridge.Uplink.Proxy, s.Warnings)
	}
	if shown := effective(s, "RFID_PROXY") + " " + effective(s, "HTTPS_PROXY"); shown != "http://p:3128 https://r:443" {
		t.Errorf("shown as %s", shown)
	}
	if s := mustLoad(t, dock+"RFID_BROKER=mqtts://a\nRFID_PROXY=p:3128"); !strings.Contains(fmt.Sprint(s.Warnings), "RFID_PROXY: has no effect") {
		t.Errorf("got the warnings %v", s.Warnings)
	}
}

func TestDoubtfulPasswordFileGetsAWarning(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{"s3cret \n": "a space", "s3cret\nmore": "second line", "s3cret\xE4": "code page", "\uFEFF \r\ns3cret\r\n \r\n": "[]"} {
		s := mustLoad(t, dock+"RFID_BROKER=nats://a\nRFID_BROKER_PASSWORD_FILE="+writeFile(t, text))
		if got := fmt.Sprint([]Problem(s.Warnings)); !strings.Contains(got, want) || strings.Contains(got, "s3cret") {
			t.Errorf("%q: %s", text, got)
		}
	}
}
