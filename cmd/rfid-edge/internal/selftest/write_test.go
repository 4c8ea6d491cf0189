package selftest

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

func TestWritingToATag(t *testing.T) {
	t.Parallel()
	const written = "result\tpass\twrite a tag"
	epc := fmt.Sprintf("%X", epcOf(1))
	for name, test := range map[string]func(*bench){
		"with no user memory": func(b *bench) {
			b.tags[1].DropUserMemory()
			b.mustPass()
			b.expect("write a tag", pass, "word 7 of the epc bank went from 1A01 to E5FE")
		},
		"with no user memory, interrupted": func(b *bench) {
			b.tags[1].DropUserMemory()
			b.at("# Writing", func() { b.interrupt() })
			_ = b.runHarmlessly()
			b.expect("restore the tag", pass)
		},
		"whose new EPC another has": func(b *bench) {
			b.tags[1].DropUserMemory()
			b.field.Put(sim.NewTag(append(epcOf(0)[:10], 0xE5, 0xFE)), 1, -50)
			_ = b.runHarmlessly()
			b.expect("write a tag", fail, "nothing was written", "EPC of another")
		},
		"that is locked": func(b *bench) {
			_ = b.tags[1].SetLock(sim.UserArea, sim.PermanentlyLocked, nil)
			_ = b.runHarmlessly()
			b.expect("write a tag", fail, "locked")
			b.expect("restore the tag", pass)
		},
		"that is not there": func(b *bench) {
			b.Write = epcOf(9)
			_ = b.runHarmlessly()
			b.expect("write a tag", fail, "nothing was written")
		},
		"that is away for a moment": func(b *bench) {
			b.at(written, func() {
				b.field.Take(b.tags[1])
				time.AfterFunc(time.Second, func() { b.field.Put(b.tags[1], 2, -50) })
			})
			b.mustPass()
		},
		"that is taken away": func(b *bench) {
			b.at(written, func() { b.field.Take(b.tags[1]) })
			_ = b.run()
			b.expect("restore the tag", fail, "held 1234, and now holds EDCB", "write_tag epc="+epc+" bank=user offset=0 data=1234")
			if word := fmt.Sprintf("%.2X", b.tags[1].Memory(sim.User)); word != "EDCB" {
				b.Error(word)
			}
		},
		"with no user memory, that is taken away": func(b *bench) {
			b.tags[1].DropUserMemory()
			b.at(written, func() { b.field.Take(b.tags[1]) })
			_ = b.run()
			b.expect("restore the tag", fail, fmt.Sprintf("write_tag epc=%X bank=epc offset=7 data=1A01", b.tags[1].EPC()))
		},
		"behind a link that dies at an interrupt": func(b *bench) {
			b.at(written, func() { b.line.SetFaults(sim.Faults{Deaf: true}); b.interrupt() })
			_ = b.run()
			b.expect("restore the tag", fail, "now holds EDCB")
		},
		"whose answer is lost": func(b *bench) {
			writing := false
			b.onLine = func(line string) {
				if writing = writing || strings.HasPrefix(line, "# Writing"); writing && strings.HasPrefix(line, "sent") {
					b.line.SetFaults(sim.Faults{Mute: strings.Contains(line, "EDCB")})
				}
			}
			_ = b.runHarmlessly()
			b.expect("write a tag", fail, "did not answer")
			b.expect("restore the tag", pass)
		},
	} {
		for _, family := range []string{"nrp", "rfly", "a0-r2000", "a0-ucchip"} {
			onBench(t, family+"/"+name, func(b *bench) {
				families[family](b)
				b.Write, b.Antennas = epcOf(1), []int{1, 2}
				test(b)
			})
		}
	}
	onBench(t, "a write that is only confirmed", func(b *bench) {
		b.nrp(nrpsim.Options{}).SetQuirks(nrpsim.Quirks{Pretend: []nrpsim.Code{0x211}})
		b.Write = epcOf(1)
		_ = b.runHarmlessly()
		b.expect("write a tag", fail, "was confirmed, and the tag holds 1234")
	})
	onBench(t, "two tags with the EPC", func(b *bench) {
		b.nrp(nrpsim.Options{})
		_ = b.tags[2].Write(sim.EPC, 2, epcOf(1), nil)
		b.field.Put(sim.NewTag(epcOf(7)), 2, -50)
		b.Write = epcOf(1)
		_ = b.runHarmlessly()
		b.expect("write a tag", fail, "several tags")
	})
}
