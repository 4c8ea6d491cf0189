package rules

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestListsOutlastARestart(t *testing.T) {
	dir := t.TempDir()
	l := openLists(dir, quiet)
	if _, err := l.Remove("sold", nil); err == nil {
		t.Error("a list that was never made lost an EPC")
	}
	must(l.Add("sold", [][]byte{epc(3), epc(1), epc(3), epc(2)}))
	must(l.Add("staff", [][]byte{epc(9)}))
	if must(l.Add("sold", [][]byte{epc(4), epc(1)})) != 4 || must(l.Remove("sold", [][]byte{epc(2), epc(7)})) != 3 || l.Clear("staff") != nil {
		t.Fatal("the lengths are wrong")
	}
	for _, l := range []*Lists{l, openLists(dir, quiet)} {
		epcs, more, total, err := l.Page("sold", epc(1), 1)
		if !l.Has("sold", epc(4)) || l.Has("sold", epc(2)) || !l.Exists("staff") || l.Has("staff", epc(9)) || len(epcs) != 1 || !bytes.Equal(epcs[0], epc(3)) || !more || total != 3 {
			t.Errorf("got %q, %t, %d, %v", epcs, more, total, err)
		}
	}
}

func TestADamagedFileLeavesNoHalfList(t *testing.T) {
	dir := t.TempDir()
	epcs := make([][]byte, 2000)
	for n := range epcs {
		epcs[n] = epc(n)
	}
	must(openLists(dir, quiet).Add("sold", epcs))
	path := filepath.Join(dir, ListsFile)
	data := must(os.ReadFile(path))
	page := bytes.Index(data, epc(1000)) &^ 4095
	clear(data[page : page+4096])
	must(0, os.WriteFile(path, data, 0o600))
	if l := openLists(dir, quiet); l.Exists("sold") || must(l.Add("sold", epcs[:1])) != 1 {
		t.Error("the list is still there")
	}
}

func TestHalfAMillionEPCsTakeLessThan32MiB(t *testing.T) {
	dir, random := t.TempDir(), rand.NewChaCha8([32]byte{})
	l, epcs := openLists(dir, quiet), make([][]byte, 50_000)
	for range 10 {
		for n := range epcs {
			epcs[n] = make([]byte, 12)
			_, _ = random.Read(epcs[n])
		}
		must(l.Add("sold", epcs))
	}
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	again := openLists(dir, quiet)
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 8<<20 || !again.Has("sold", epcs[0]) || must(again.Add("sold", nil)) != 500_000 {
		t.Errorf("the list took %d bytes", taken)
	}
	t.Logf("the file has %d bytes", must(os.Stat(filepath.Join(dir, ListsFile))).Size())
}
