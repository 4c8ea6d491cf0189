package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestAFileMeansTheSameHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	const clean = "# 读写器\n" + dock + "RFID_BROKER_USERNAME=u\nRFID_BROKER_PASSWORD=pa$$#word\n"
	encode := func(e encoding.Encoding, text string) string {
		encoded, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	settings := clean[strings.Index(clean, "RFID"):]
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	want := mustLoad(t, clean)
	if want.Embedded.Password != "pa$$#word" || len(want.Bridge.Readers) != 1 {
		t.Fatalf("the clean file gives %+v", want)
	}
	for name, text := range map[string]string{
		"byte-order mark":    "\uFEFF" + settings,
		"CRLF":               crlf,
		"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
		"no last line end":   strings.TrimSpace(clean),
		"UTF-16 LE":          encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), crlf),
		"UTF-16 BE":          encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), crlf),
		"UTF-16 LE, no mark": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), crlf),
		"UTF-16 BE, no mark": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), crlf),
		"UTF-32":             encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"GBK comments":       encode(simplifiedchinese.GBK, strings.ReplaceAll(clean, "\n", " # 誠備註\r\n")),
		"export":             strings.ReplaceAll(clean, "RFID_", "  export RFID_"),
		"spaces":             strings.NewReplacer("=", " =\t", "\n", "\u00A0 \n\n").Replace(clean),
		"double quotes":      strings.NewReplacer("=", `="`, "\n", "\" # a \"note\"\n").Replace(settings),
		"single quotes":      strings.NewReplacer("=", `='`, "\n", "' # it's\n").Replace(settings),
		"curly quotes":       strings.NewReplacer("=", "=“", "\n", "”\n").Replace(settings),
		"lower case":         strings.ToLower(clean),
	} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(placeless(got), placeless(want)) {
			t.Errorf("%s: %v\ngot  %+v\nwant %+v", name, err, got, want)
		}
	}
}

func TestAPasswordStaysAsItWasTyped(t *testing.T) {
	t.Parallel()
	for typed, want := range map[string]string{
		`$HOME${x}`: `$HOME${x}`, `a#b`: `a#b`, `#ab`: `#ab`, ` #ab`: `#ab`, `a=b==`: `a=b==`, `a\nb\`: `a\nb\`, `it's"`: `it's"`,
		`a b # note`: `a b`, ` # note`: ``, `' a # b '`: ` a # b `, `'a\\"b'`: `a\\"b`, `"a\"b\$\\"`: `a"b$\`, `"a\nb"`: `a\nb`, `"a"b"`: `a"b`,
	} {
		if e := parseLine("RFID_BROKER_PASSWORD=" + typed); e.err != nil || e.value != want {
			t.Errorf("%s gives %q, %v; want %q", typed, e.value, e.err, want)
		}
	}
}

func TestAFileOfAnotherKindGetsAShortReport(t *testing.T) {
	t.Parallel()
	if _, err := load(t, strings.Repeat("key: value\n", 1000)); err == nil || strings.Count(err.Error(), "\n") != maxBadLines {
		t.Errorf("got %v", err)
	}
	if _, err := load(t, strings.Repeat("#", maxFileSize+1)); err == nil || !strings.Contains(err.Error(), "over 1 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzEnvFile(f *testing.F) {
	f.Add([]byte(dock + "export RFID_BROKER_PASSWORD = 'a#b' # c\r\n"))
	f.Add([]byte("\xFF\xFER\x00=\x00\"\x00"))
	for _, s := range readerSettings {
		f.Add([]byte(dock + "RFID_READER_DOCK_" + s.name + "=" + s.initial + s.example))
	}
	for _, s := range gatewaySettings {
		if !strings.HasPrefix(s.example, "/") {
			f.Add([]byte("RFID_" + s.name + "=" + s.initial + s.example))
		}
	}
	path := filepath.Join(f.TempDir(), "fuzz.env")
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, e := range parseEnvFile(data) {
			if e.err == nil && (e.name == "" || !utf8.ValidString(e.value) || strings.ContainsAny(e.value, "\x00\r\n")) {
				t.Fatalf("accepted %+v", e)
			}
			for _, ending := range []string{"_FILE", "_CREDS", "_CA", "_CERT", "_KEY"} {
				if strings.HasSuffix(e.name, ending) {
					return // loading would read a file that the fuzzer named
				}
			}
		}
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if s, err := (Source{File: path, StateDir: "state"}).Load(); err == nil && (s.Bridge.Gateway == "" || s.Bridge.Batch < 1) {
			t.Fatalf("accepted %+v", s.Bridge)
		}
	})
}

// placeless leaves out the file and line of each value.
func placeless(s Settings) Settings {
	for i := range s.Effective {
		s.Effective[i].Source = ""
	}
	return s
}
