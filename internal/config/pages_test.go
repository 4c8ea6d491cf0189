package config

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

var update = flag.Bool("update", false, "rewrite config.example.env and the tables of docs/settings.md")

const (
	examplePath = "../../config.example.env"
	pagePath    = "../../docs/settings.md"
	tablesStart = "<!-- The tables are generated: go test ./internal/config -update -->\n"
	tablesEnd   = "<!-- End of the generated tables. -->\n"
)

const exampleHead = `# Settings for rfid-edge. Remove the # before a line to use it. A line shows the
# default, or an example where the comment names another default.
#
# These four lines connect a reader. "rfid-edge probe LINK --add FILE" writes the
# first three for your device; leave out the last to use the embedded broker.
#
#   RFID_READERS=dock
#   RFID_READER_DOCK_PROTOCOL=nrp
#   RFID_READER_DOCK_LINK=tcp://192.168.1.168
#   RFID_BROKER=mqtt://broker.example.com
#
# After a change, run "rfid-edge check --connect" and reload or restart the agent.
`

func exampleLines[S any](start string, table []setting[S]) string {
	var text string
	for _, s := range table {
		if s.heading != "" {
			text += fmt.Sprintf("\n# ---- %s %s\n", s.heading, strings.Repeat("-", 72-len(s.heading)))
		}
		doc := s.doc
		if s.unset == "required" {
			doc += " Required."
		} else if s.unset != "" {
			doc += " Default: " + s.unset + "."
		}
		line := "#"
		text += "\n"
		for word := range strings.FieldsSeq(strings.ReplaceAll(doc, "`", "")) {
			if len(line)+1+len(word) > 80 {
				text, line = text+line+"\n", "#"
			}
			line += " " + word
		}
		text += fmt.Sprintf("%s\n#%s_%s=%s\n", line, start, s.name, cmp.Or(s.initial, s.example))
	}
	return text
}

func pageTables[S any](start string, table []setting[S]) string {
	var text string
	for _, s := range table {
		if s.heading != "" {
			text += fmt.Sprintf("\n## %s\n\n| variable | default | meaning |\n| --- | --- | --- |\n", s.heading)
		}
		text += fmt.Sprintf("| `%s_%s` | %s | %s |\n", start, s.name, cmp.Or(s.unset, "`"+s.initial+"`"), s.doc)
	}
	return text
}

func compareFile(t *testing.T, path, want string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if readText(t, path) != want {
		t.Errorf("%s is stale; run go test ./internal/config -update", path)
	}
}

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// The readers come after the gateway's first group, where a new user finds them.
const firstGroup = 4

func TestExampleFileListsEverySetting(t *testing.T) {
	compareFile(t, examplePath, exampleHead+exampleLines(prefix, gatewaySettings[:firstGroup])+
		exampleLines(ReaderPrefix("dock"), readerSettings)+exampleLines(prefix, gatewaySettings[firstGroup:])+
		exampleLines(UplinkPrefix("cloud"), furtherSettings)+exampleLines("RFID_RULE_THEFT", ruleSettings))
}

func TestSettingsPageListsEverySetting(t *testing.T) {
	before, rest, _ := strings.Cut(readText(t, pagePath), tablesStart)
	_, after, _ := strings.Cut(rest, tablesEnd)
	tables := pageTables(prefix, gatewaySettings[:firstGroup]) +
		pageTables("RFID_READER_<NAME>", readerSettings) + pageTables(prefix, gatewaySettings[firstGroup:]) +
		pageTables("RFID_UPLINK_<NAME>", furtherSettings) + pageTables("RFID_RULE_<NAME>", ruleSettings)
	compareFile(t, pagePath, before+tablesStart+tables+"\n"+tablesEnd+after)
}

func TestExampleFileIsValidAsShipped(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, readText(t, examplePath))
	for _, v := range s.Effective {
		if !v.Default {
			t.Errorf("%s is not commented out", v.Variable)
		}
	}
	if len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0].Text, "RFID_READER_DOCK_LINK=") {
		t.Errorf("warnings = %v, want one that says what to add", s.Warnings)
	}
}

func TestEveryReaderExampleSuitsSomeProtocol(t *testing.T) {
	t.Parallel()
	lines := regexp.MustCompile(`(?m)^#(RFID_READER_DOCK_.*)$`).FindAllStringSubmatch(readText(t, examplePath), -1)
	if len(lines) != len(readerSettings) {
		t.Fatalf("found %d of %d reader settings", len(lines), len(readerSettings))
	}
	certs := brokertest.NewCerts(t)
	files := strings.NewReplacer("/etc/rfid-edge/dock.pem", certs.CA, "/etc/rfid-edge/gateway.pem", certs.ClientCert, "/etc/rfid-edge/gateway.key", certs.ClientKey)
	overTLS := "RFID_READER_DOCK_PROTOCOL=llrp\nRFID_READER_DOCK_LINK=tls://dock\nRFID_READER_DOCK_CERT=/etc/rfid-edge/gateway.pem\nRFID_READER_DOCK_KEY=/etc/rfid-edge/gateway.key\n"
	for _, line := range lines {
		_, asLLRP := load(t, dock+files.Replace(overTLS+line[1]))
		_, asNRP := load(t, dock+"RFID_READER_DOCK_LINK=listen://:8160\n"+line[1])
		_, asGate := load(t, dock+"RFID_READER_DOCK_PROTOCOL=gate\n"+line[1])
		if asNRP != nil && asGate != nil && asLLRP != nil {
			t.Errorf("%s: %v", line[1], asNRP)
		}
	}
}
