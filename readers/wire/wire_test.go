package wire

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

var example = &Message{
	Name: "example",
	Args: []Field{
		Const(0x5A),
		F("antennas", U8.Mask(1)),
		F("fast", Bits(1).Bool()), Reserved(3), F("q", Bits(4).Range(0, 15)).Default(V(4)),
		F("dbm", U16.Linear(0.01, 0, 5, 30)),
		F("total", LE24.Int()),
		F("offset", S8.Int()),
		F("bank", U8.Words("", "epc", "tid", "user")),
		F("words", U8.Int()).Derived(func(o Object) Value { return V(len(o.Get("data").Bytes()) / 2) }),
		F("data", SizedBy("words", 16).HexWords(1, 4)),
		F("hold", U16.Duration(10*time.Millisecond)).Tagged(1),
		F("ip", IPv4).Tagged(2),
		F("select", Len16.Of(Group(F("port", U8.FromOne(4)), F("key", HexOf(2)).Secret()))).Tagged(3),
		F("baud", U8.Choice(map[int]float64{0: 9600, 2: 115200})).Tagged(4),
	},
	Result: []Field{Status(0, map[int]string{7: "memory is locked"}), F("name", Len8.Text(0, 9)), F("extra", U8.Int()).Optional()},
}

const (
	required      = `"antennas":[1,3],"fast":true,"dbm":25.1,"total":66051,"offset":-2,"bank":"user","data":"ABCD"`
	requiredBytes = "5A 05 84 09CE 030201 FE 03 01 ABCD"
)

func parse(t *testing.T, members string) Object {
	t.Helper()
	v, err := ParseJSON([]byte("{" + members + "}"))
	if err != nil {
		t.Fatal(err)
	}
	return v.Object()
}

func unhex(text string) []byte {
	b, _ := ParseHex(text)
	return b
}

func TestArgumentsAndTheirBytes(t *testing.T) {
	for optional, tail := range map[string]string{
		``: "",
		`,"hold":"1.5s","ip":"192.168.1.168","select":{"port":4,"key":"00FF"},"baud":115200`: "01 0096 02 C0A801A8 03 0003 03 00FF 04 02",
	} {
		args, want := parse(t, required+optional), unhex(requiredBytes+tail)
		if got, err := example.Encode(args); string(got) != string(want) || err != nil {
			t.Errorf("encoded % X, %v; want % X", got, err, want)
		}
		parsed, _ := example.Parse(args)
		if got, err := Decode(example.Args, want); got.String() != parsed.String() || err != nil {
			t.Errorf("decoded %s, %v; want %s", got, err, parsed)
		}
	}
}

func TestTaggedFieldsDecodeInAnyOrderUpToAnUnknownOne(t *testing.T) {
	got, err := Decode(example.Args, unhex(requiredBytes+"04 00 01 0001 77 02 01020304"))
	if err != nil || got.Get("baud").Int() != 9600 || got.Get("hold").Duration() != 10*time.Millisecond || got.Has("ip") {
		t.Errorf("%s, %v", got, err)
	}
}

func TestOrdinarySpellingsAreTaken(t *testing.T) {
	for _, data := range []string{"abcd", "AB CD", "0xabCD", "ab:cd"} {
		got, err := example.Encode(parse(t, required).With(M("data", data), M("bank", "USER"), Member{Name: "ip"}))
		if string(got) != string(unhex(requiredBytes)) || err != nil {
			t.Errorf("%s: % X, %v", data, got, err)
		}
	}
}

func TestATimeIsTakenAsPythonAndSQLPrintIt(t *testing.T) {
	for _, text := range []string{"2027-03-01T10:31:00Z", "2027-03-01 10:31:00+00:00", "2027-03-01 11:31:00.000+01", "2027-03-01T05:31:00-0500"} {
		if got, err := Instant.Parse(V(text)); err != nil || got.Text() != "2027-03-01T10:31:00Z" {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
	if _, err := Instant.Parse(V("2027-03-01 10:31:00")); err == nil {
		t.Error("a time with no zone was taken")
	}
}

func TestABadArgumentIsNamed(t *testing.T) {
	for change, want := range map[string]string{
		`"dmb":20`:                            `unknown argument "dmb" (did you mean "dbm"?)`,
		`"words":1`:                           `unknown argument "words"`,
		`"dbm":null`:                          "dbm: is required",
		`"dbm":"25"`:                          "dbm: must be a number from 5 to 30 in steps of 0.01; write it without quotes",
		`"dbm":30.01`:                         "dbm: must be a number from 5 to 30",
		`"q":1.5`:                             "q: must be a whole number from 0 to 15",
		`"fast":1`:                            "fast: must be true or false",
		`"bank":"usr"`:                        `bank: must be one of epc, tid, user (did you mean "user"?)`,
		`"data":"ABC"`:                        "data: has an odd number of hex digits",
		`"data":"ABCDEF"`:                     "data: must be 1 to 4 words",
		`"data":1234`:                         "data: must be a string",
		`"antennas":[1,9]`:                    "antennas[1]: must be a whole number from 1 to 8",
		`"antennas":[]`:                       "antennas: must be a list of 1 to 8 items",
		`"hold":500`:                          "hold: must be a duration with a unit",
		`"hold":"15ms"`:                       "hold: must be from 0s to 10m55.35s in steps of 10ms",
		`"ip":"::1"`:                          "ip: must be an IPv4 address",
		`"baud":300`:                          "baud: must be a number, one of 9600, 115200",
		`"select":{"port":1,"key":"hunter2"}`: "select.key: must be hex",
	} {
		_, err := example.Encode(parse(t, required).With(parse(t, change)...))
		e, ok := errors.AsType[*event.Error](err)
		if !ok || e.Code != event.BadRequest || !strings.HasPrefix(e.Message, want) || strings.Contains(e.Message, "hunter2") {
			t.Errorf("%s: got %v, want %s", change, err, want)
		}
	}
}

func TestRepliesAndRefusals(t *testing.T) {
	for data, want := range map[string]string{"00 02 4100": `{"name":"A"}`, "00 01 FF 09 0A": `{"name":"` + "\uFFFD" + `","extra":9}`} {
		if got, err := example.Decode(unhex(data)); got.String() != want || err != nil {
			t.Errorf("%s: %s, %v", data, got, err)
		}
	}
	for data, want := range map[string]event.Error{
		"07":    {Code: event.DeviceError, Message: "memory is locked", DeviceCode: event.Some(7)},
		"00 05": {Code: event.DeviceError, Message: "the reply does not fit the manual: name: the data ends early"},
	} {
		_, err := example.Decode(unhex(data))
		if got, ok := errors.AsType[*event.Error](err); !ok || *got != want {
			t.Errorf("%s: %v", data, err)
		}
	}
}

func TestCommandLineTextTakesItsFieldsType(t *testing.T) {
	for _, c := range []struct {
		t          Type
		text, want string
	}{
		{HexOf(2), "1234", `"1234"`}, {U8.Int(), "12", "12"}, {U8.Bool(), "true", "true"}, {U8.Words("26"), "26", `"26"`},
		{U8.Mask(1), "1, 3", "[1,3]"}, {U8.Mask(1), "2", "[2]"}, {U8.Mask(1), "[4]", "[4]"}, {U8.Int(), "high", `"high"`},
	} {
		if got := c.t.FromText(c.text).String(); got != c.want {
			t.Errorf("%s as %s: %s", c.text, c.t.Kind, got)
		}
	}
}

func TestAmbiguousJSONIsRefused(t *testing.T) {
	for _, text := range []string{``, `{"epc":"01","epc":"02"}`, `{} {}`, `{"a":`, `1e999`, strings.Repeat("[", 20) + strings.Repeat("]", 20)} {
		if v, err := ParseJSON([]byte(text)); err == nil {
			t.Errorf("%s was taken as %s", text, v)
		}
	}
}

func TestSecretsAreFoundInsideObjects(t *testing.T) {
	if !HasSecret(example.Args) || HasSecret(example.Result) {
		t.Error("only the arguments hold a secret")
	}
}

func FuzzArguments(f *testing.F) {
	f.Add([]byte("{" + required + `,"select":{"port":4,"key":"00FF"}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		v, _ := ParseJSON(text)
		data, err := example.Encode(v.Object())
		if err != nil {
			return
		}
		decoded, err := Decode(example.Args, data)
		if again, _ := example.Encode(decoded); err != nil || string(again) != string(data) {
			t.Errorf("% X decodes to %s, %v", data, decoded, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(unhex(requiredBytes + "03 0003 03 00FF"))
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded, _ := Decode(example.Args, data)
		if _, err := ParseJSON([]byte(decoded.String())); err != nil {
			t.Errorf("%s: %v", decoded, err)
		}
	})
}
