package selftest

import (
	"strings"
	"testing"
)

func TestWhatAnLLRPReaderHasFromAnotherClientIsKept(t *testing.T) {
	t.Parallel()
	onBench(t, "a running ROSpec, and a write to every tag", func(b *bench) {
		d := b.llrp()
		b.askLLRP(40, "00CF 003B 00000005 0000 01 00 00000000 00D0 0007 00 0000 00D1 0024 0152 000F 0153 000B 60 0000 0000 0000"+
			"0156 0011 0001 00000000 C0 0000 0001 DEAD")
		b.askLLRP(42, "00000005")
		b.askLLRP(22, "00000009")
		b.mustPass()
		b.expect("inventory on antenna 2", pass)
		if !d.Reading() || d.Stats().AccessSpecs != 1 || strings.Contains(b.file.String(), "DEAD") {
			b.Errorf("%+v, or the recording shows the operation", d.Stats())
		}
	})
	onBench(t, "held reports", func(b *bench) {
		d := b.llrp()
		b.askLLRP(3, "00 00E2 0005 80")
		b.askLLRP(22, "00000009")
		b.field.Put(b.tags[0], 3, -50)
		b.state = func() string { return b.askLLRP(26, "") }
		b.mustPass()
		b.expect("inventory", notTried, "may hold reads")
		if s := d.Stats(); s.Held != s.Reads || s.Held == 0 {
			b.Errorf("%+v", s)
		}
	})
}
