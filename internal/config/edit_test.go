package config

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const (
	dockLines  = "RFID_READER_DOCK_PROTOCOL=nrp\nRFID_READER_DOCK_LINK=192.0.2.1\n"
	lobbyLines = "RFID_READER_LOBBY_PROTOCOL=gate\nRFID_READER_LOBBY_LINK=192.0.2.2\n"
)

func addTo(t *testing.T, before, name, settings string) (after string, err error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "a.env")
	if before != "" {
		if err := os.WriteFile(path, []byte(before), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	f, err := OpenFile(path)
	if err == nil {
		err = f.AddReader(name, settings)
	}
	data, _ := os.ReadFile(path)
	if left, _ := os.ReadDir(filepath.Dir(path)); len(left) > 1 {
		t.Errorf("the folder holds %v", left)
	}
	return string(data), err
}

func TestAReaderIsAddedBesideTheOthers(t *testing.T) {
	for before, want := range map[string]string{
		"":                            "RFID_READERS=lobby\n",
		"RFID_BROKER_PASSWORD=secret": "RFID_BROKER_PASSWORD=secret\n\nRFID_READERS=lobby\n",
		"#RFID_READERS=dock\n":        "#RFID_READERS=dock\n\nRFID_READERS=lobby\n",
		"RFID_READERS=\n":             "RFID_READERS=lobby\n\n",
		"RFID_READERS=Lobby\n":        "RFID_READERS=Lobby\n\n",
		"RFID_BATCH=0\n":              "RFID_BATCH=0\n\nRFID_READERS=lobby\n", // an old fault is not ours

		"export RFID_READERS='dock' # \xB2\xD6 dock\n" + dockLines: "export RFID_READERS='dock,lobby' # \xB2\xD6 dock\n" + dockLines + "\n",
		"RFID_READERS=old\nRFID_READERS=dock\n" + dockLines:        "RFID_READERS=old\nRFID_READERS=dock,lobby\n" + dockLines + "\n",
	} {
		for _, end := range []string{"\n", "\r\n"} {
			if !strings.Contains(before, "\n") {
				end = "\n"
			}
			if got, err := addTo(t, strings.ReplaceAll(before, "\n", end), "lobby", lobbyLines); err != nil || got != strings.ReplaceAll(want+lobbyLines, "\n", end) {
				t.Errorf("%q became %q, %v", before, got, err)
			}
		}
	}
}

func TestAReaderThatWouldDoHarmIsNotAdded(t *testing.T) {
	const before = "RFID_READERS=dock\n" + dockLines + "RFID_READER_SPARE_1_LINK=192.0.2.9\nRFID_READER_SPARE_1_PROTOCOL=nrp\n"
	for name, want := range map[string]string{"dock": `has a reader "dock" already, on line 2`, "spare-1": "already", "twin": `shares 192.0.2.1:8160 with reader "dock"`} {
		got, err := addTo(t, before, name, strings.ReplaceAll(dockLines, ReaderPrefix("dock"), ReaderPrefix(name)))
		if got != before || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v; the file is %q", name, err, got)
		}
	}
}

func TestAnEditedFileKeepsItsModeAndItsLink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no modes")
	}
	target, link := filepath.Join(t.TempDir(), "a.env"), filepath.Join(t.TempDir(), "link.env")
	if os.WriteFile(target, nil, 0o600) != nil || os.Symlink(target, link) != nil {
		t.Fatal("cannot make the files")
	}
	f, err := OpenFile(link)
	if err != nil || f.AddReader("lobby", lobbyLines) != nil {
		t.Fatal("not added:", err)
	}
	if info, err := os.Stat(target); err != nil || info.Mode() != 0o600 || info.Size() == 0 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestAHugeFileIsRefusedInBrief(t *testing.T) {
	for count, want := range map[int]string{1000: "did you mean RFID_READER_R0_ANTENNAS?", 100_000: "lists 100000 names, and a gateway takes 1024 at most"} {
		var names, pairs []string
		for n := range count {
			if names = append(names, fmt.Sprint("r", n)); count <= mostNames {
				start := ReaderPrefix(names[n])
				pairs = append(pairs, start+"_PROTOCOL=nrp", fmt.Sprintf("%s_LINK=r%d.example", start, n), start+"_ANTENNA=1")
			}
		}
		_, err := Parse(append(pairs, "RFID_READERS="+strings.Join(names, ",")))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Count(err.Error(), "\n") > 51 {
			t.Errorf("%d readers: %.500v", count, err)
		}
	}
}

func TestAGateIsWarnedOfFiltersThatItCannotFeed(t *testing.T) {
	s, err := Parse(strings.Fields("RFID_READERS=lobby RFID_READER_LOBBY_MIN_RSSI=-60 RFID_READER_LOBBY_ZONES=1=a,2=b " + lobbyLines))
	if got := fmt.Sprint([]Problem(s.Warnings)); err != nil || !strings.Contains(got, "reports no signal") || !strings.Contains(got, "names antennas") {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestANearMissIsAFaultBehindAnyNumberOfOtherVariables(t *testing.T) {
	pairs := []string{"RFID_BROKR=x"}
	for n := range 100 {
		pairs = append(pairs, fmt.Sprintf("ANOTHER_PROGRAMS_%d=x", n))
	}
	if _, err := Parse(pairs); err == nil || !strings.Contains(err.Error(), "did you mean RFID_BROKER?") {
		t.Errorf("got %v", err)
	}
}
