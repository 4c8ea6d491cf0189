package config

import (
	"fmt"
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const erp = dock + "RFID_UPLINKS=erp\nRFID_UPLINK_ERP_URL=https://gw:s3cret@erp.example/rfid?code=s3cret\n"

func TestAFurtherUplinkHasItsOwnSettingsAndDefaults(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, erp+`RFID_BROKER=off
RFID_BATCH=7
RFID_UPLINK_ERP_HEADERS='x-api-key: s3cret,1; Link: a, https://b'
RFID_UPLINK_ERP_SECRET=whsec_s3cretAA
RFID_UPLINK_ERP_REQUIRED=off
RFID_UPLINK_ERP_MAX_AGE=1h`)
	all := s.Bridge.AllUplinks()
	if u := all[0]; len(all) != 1 || s.Embedded != nil || u.Batch != 100 || u.Inflight != 1 || !u.Optional || u.Commands != event.LevelOff || u.MaxAge != time.Hour ||
		!maps.Equal(u.Headers, map[string]string{"X-Api-Key": "s3cret,1", "Link": "a, https://b"}) {
		t.Errorf("got %#v", all)
	}
	if shown := fmt.Sprint(s.Effective, s.Warnings); strings.Contains(shown, "s3cret") || len(s.Warnings) > 0 {
		t.Errorf("it shows %s", shown)
	}
}

func TestFaultsOfAFurtherUplinkNameTheirVariable(t *testing.T) {
	t.Parallel()
	for lines, want := range map[string]string{
		"RFID_UPLINKS=erp,cloud":                 "RFID_UPLINK_CLOUD_URL: is missing",
		"RFID_UPLINKS=erp,broker":                `RFID_UPLINKS: "broker" is the name`,
		"RFID_BROKER=https://erp.example":        "a webhook is one of RFID_UPLINKS",
		"_FORMAT=thingsboard":                    "_FORMAT: thingsboard goes over MQTT",
		"_FORMAT=cloud-events":                   `did you mean "cloudevents"`,
		"_SECRET=s3cret!":                        "_SECRET: is not whsec_",
		"_HEADERS=s3cret":                        "_HEADERS: must be pairs",
		"_READERS=dok":                           `did you mean "dock"`,
		"_TOPIC=a/b":                             "_TOPIC: is only for",
		"_TYPE=tag":                              "did you mean RFID_UPLINK_ERP_TYPES",
		"_FORMAT=epcis _BIZ_STEP=received":       "_BIZ_STEP: \"received\" is neither",
		"_FORMAT=epcis _TYPES=alarm":             "_TYPES: epcis has a form only for",
		"_URL=mqtt://b _TOPIC=a/{zone}":          "_TOPIC: may have only",
		"_URL=mqtt://b _TOPIC=a/+":               "no wildcard",
		"_URL=mqtt://b _TOPIC=rfid/x/commands/y": "commands or replies go",
		"_URL=nats://b _TOPIC=a/{reader}-x":      "a level to itself",
		"_URL=mqtt://b _ALPN=mqtt":               "_ALPN: is only for mqtts://",
		"_URL=mqtts://b _FORMAT=azure-iot-hub":   "_SECRET: is missing",
		"_URL=embedded _FORMAT=thingsboard":      "_FORMAT: thingsboard goes over MQTT",
		"_URL=mqtt://b _CLIENT_ID=x RFID_BROKER=mqtt://b RFID_BROKER_CLIENT_ID=x": "each would throw the other out",
	} {
		_, err := load(t, erp+strings.ReplaceAll(strings.ReplaceAll(" "+lines, " _", " RFID_UPLINK_ERP_"), " ", "\n"))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", lines, err)
		}
	}
}

func TestAnUplinkIsSwitchedOffByTakingItOffTheList(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, strings.Replace(erp, "RFID_UPLINKS=erp", "RFID_UPLINK_ERP_TYPES=tag", 1))
	if len(s.Bridge.Uplinks) > 0 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0].Text, `does not list "erp"`) {
		t.Errorf("got %v, %v", s.Bridge.Uplinks, s.Warnings)
	}
}

func TestTheManualsSettingsCanBePasted(t *testing.T) {
	t.Parallel()
	certs := brokertest.NewCerts(t)
	files := strings.NewReplacer("/etc/rfid-edge/thing.pem", certs.ClientCert, "/etc/rfid-edge/thing.key", certs.ClientKey)
	blocks := regexp.MustCompile("RFID_UPLINKS=[^`]*\n").FindAllString(readText(t, "../../docs/uplinks.md")+readText(t, "../../docs/platforms.md"), -1)
	for _, block := range blocks {
		if s := mustLoad(t, dock+files.Replace(block)); len(s.Bridge.Uplinks) != 1 || len(s.Warnings) > 0 {
			t.Errorf("%s: %v", block, s.Warnings)
		}
	}
	if len(blocks) < 7 {
		t.Errorf("found %d", len(blocks))
	}
}
