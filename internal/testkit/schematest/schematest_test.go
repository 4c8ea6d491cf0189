package schematest

import (
	"io/fs"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/rfid-edge/rfid-edge/event"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func schemas(t *testing.T, load func(fs.FS) (Set, error)) Set {
	t.Helper()
	set, err := load(os.DirFS("../../../docs/schemas"))
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// captures returns the first group of each match, of which there must be one.
func captures(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if len(found) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return found
}

// eventTypes reads the source, as reflection cannot list constants.
func eventTypes(t *testing.T) []string {
	t.Helper()
	return captures(t, `\sType = "(\w+)"`, read(t, "event/event.go"))
}

func fields[T event.Event | event.Status | event.ReaderStatus | event.UplinkStatus | event.BufferStatus | event.Command | event.Reply | event.Error]() (names []string) {
	for _, f := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" {
			names = append(names, name)
		}
	}
	return names
}

func properties(s *jsonschema.Schema) []string { return slices.Collect(maps.Keys(s.Properties)) }

// documented returns the names in the first column of the first table after start.
func documented(t *testing.T, start string) []string {
	t.Helper()
	_, after, _ := strings.Cut(read(t, "docs/events.md"), start)
	table := captures(t, `(?s)\| --- \|\n(.*?)(?:\n\n|$)`, after)[0]
	return captures(t, "`(\\w+)`", strings.Join(captures(t, `(?m)^\|([^|]*)`, table), ""))
}

func same(t *testing.T, what string, got, want []string) {
	t.Helper()
	got, want = slices.Compact(slices.Sorted(slices.Values(got))), slices.Compact(slices.Sorted(slices.Values(want)))
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n has %v\nwant %v", what, got, want)
	}
}

func TestEveryEventFieldIsInTheSchemasAndTheManual(t *testing.T) {
	t.Parallel()
	set := schemas(t, Published)
	var all []string
	for _, kind := range eventTypes(t) {
		schema := set[kind+".json"]
		if schema == nil {
			t.Fatalf("%s has no schema", kind)
		}
		all = append(all, properties(schema)...)
		same(t, "events.md on "+kind, append(documented(t, "## Events\n"), documented(t, "### "+kind+"\n")...), properties(schema))
	}
	same(t, "the events' schemas", all, fields[event.Event]())
	same(t, "event.json", captures(t, `"\$ref": "(\w+)\.json"`, read(t, "docs/schemas/event.json")), eventTypes(t))
	same(t, "events.md on gaps", documented(t, "| reason |"), captures(t, `\sGap\w+ += "(\w+)"`, read(t, "event/event.go")))
}

func TestEveryStatusFieldIsInTheSchemaAndTheManual(t *testing.T) {
	t.Parallel()
	status := schemas(t, Published)["status.json"]
	for start, part := range map[string]struct {
		schema *jsonschema.Schema
		fields []string
	}{
		"## Status":           {status, fields[event.Status]()},
		"field of a reader":   {status.Properties["readers"].AdditionalProperties.(*jsonschema.Schema).Ref, fields[event.ReaderStatus]()},
		"field of the uplink": {status.Properties["uplink"], fields[event.UplinkStatus]()},
		"field of the buffer": {status.Properties["buffer"], fields[event.BufferStatus]()},
	} {
		same(t, "status.json: "+start, properties(part.schema), part.fields)
		same(t, "events.md: "+start, documented(t, start), part.fields)
	}
}

func TestEveryCommandAndReplyFieldIsInTheSchemas(t *testing.T) {
	t.Parallel()
	set := schemas(t, Published)
	same(t, "command.json", properties(set["command.json"]), fields[event.Command]())
	same(t, "reply.json", properties(set["reply.json"]), fields[event.Reply]())
	same(t, "reply.json's error", properties(set["reply.json"].Properties["error"]), fields[event.Error]())
}

const envelope = `"id":"gw-x-1","seq":1,"time":"2026-03-01T10:30:45.123Z","gateway":"gw","reader":"dock"`

func TestPublishedSchemasTakeWhatALaterReleaseAdds(t *testing.T) {
	t.Parallel()
	published, closed := schemas(t, Published), schemas(t, Closed)
	for name, message := range map[string]string{
		"event.json":  `{` + envelope + `,"type":"tag","novel":1}`,
		"batch.json":  `[{` + envelope + `,"type":"novel"},{` + envelope + `,"type":"gap","reason":"novel","novel":1}]`,
		"status.json": `{"state":"online","gateway":"gw","version":"v9","uplink":{"state":"online","broker":"","connects":1,"published":0,"novel":1}}`,
		"reply.json":  `{"ok":false,"error":{"code":"novel","message":"","novel":1}}`,
	} {
		if err := published.Check(name, []byte(message)); err != nil {
			t.Error(err)
		}
		if closed.Check(name, []byte(message)) == nil {
			t.Errorf("closed, %s takes %s", name, message)
		}
	}
}

func TestPublishedSchemasRefuseWrongMessages(t *testing.T) {
	t.Parallel()
	set := schemas(t, Published)
	for message, name := range map[string]string{
		`{"type":"tag"}`: "event.json",
		`{` + envelope + `,"type":"tag","epc":"e280"}`:         "event.json",
		`{` + envelope + `,"type":"tag","antenna":0}`:          "event.json",
		`{` + envelope + `,"type":"passage","direction":"up"}`: "event.json",
		`[{` + envelope + `,"type":"input","port":1}]`:         "batch.json",
		`{"state":"online"}`:                                   "status.json",
		`{"id":1,"command":"info","expires":"tomorrow"}`:       "command.json",
		`{"id":1,"ok":false,"result":{}}`:                      "reply.json",
	} {
		if set[name] == nil || set.Check(name, []byte(message)) == nil {
			t.Errorf("%s does not refuse %s", name, message)
		}
	}
}

func TestTheManualsExamplesMeetTheSchemas(t *testing.T) {
	t.Parallel()
	set := schemas(t, Closed)
	for _, example := range captures(t, "(?s)```json\n(.*?)```", read(t, "docs/events.md")) {
		name := "status.json"
		if strings.Contains(example, `"seq"`) {
			name = "event.json"
		}
		if err := set.Check(name, []byte(example)); err != nil {
			t.Error(err)
		}
	}
}

func TestAsyncAPIHasEveryTopicAndSchema(t *testing.T) {
	t.Parallel()
	var document struct {
		Channels map[string]struct {
			Address  string
			Messages map[string]struct{ Payload map[string]string }
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, "docs/asyncapi.yaml")), &document); err != nil {
		t.Fatal(err)
	}
	topics, used := []string{}, []string{"event.json"} // which batch.json uses
	for _, channel := range document.Channels {
		topics = append(topics, strings.NewReplacer("{", "<", "}", ">").Replace(channel.Address))
		for _, message := range channel.Messages {
			used = append(used, strings.TrimPrefix(message.Payload["$ref"], "schemas/"))
		}
	}
	same(t, "topics", topics, captures(t, "(?m)^\\| `(rfid/[^`]+)`", read(t, "docs/events.md")))
	same(t, "payloads", used, slices.Collect(maps.Keys(schemas(t, Published))))
}
