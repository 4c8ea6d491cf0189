package intake

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestATagEventSaysWhatItsEPCAndTIDMean(t *testing.T) {
	const (
		plain = "3074257BF7194E4000001A85"
		dated = "FB9436640095212300042201710012" // expires on 2027-03-04, serial 7, lot 2
		urn   = `,"epc_uri":"urn:epc:id:sgtin:0614141.812345.6789","gtin":"80614141123458","serial":"6789"`
		link  = `/01/00952123000422/10/2/21/7?17=270304","lot":"2","expiry":"2027-03-04"`
		item  = `,"gtin":"00952123000422","serial":"7","digital_link":"`
	)
	for _, c := range []struct{ epc, tid, pc, format, stem, want string }{
		{epc: plain, want: urn},
		{epc: plain, stem: "https://id.example/a", want: urn + `,"digital_link":"https://id.example/a/01/80614141123458/21/6789"`},
		{epc: dated, want: item + "https://id.gs1.org" + link},
		{epc: dated, stem: "https://id.example", want: item + "https://id.example" + link},
		{epc: dated, format: "text"},
		{epc: dated, pc: "41A1"},
		{epc: dated, format: "hex", tid: "E2801160", want: `,"chip":"Monza R6","chip_maker":"Impinj"`},
	} {
		config, r := dockConfig("off"), tagRead(1)
		config.Readers[0].EPCFormat, config.DigitalLink = c.format, c.stem
		r.EPC, _ = hex.DecodeString(c.epc)
		r.TID, _ = hex.DecodeString(c.tid)
		r.PC, _ = hex.DecodeString(c.pc)
		p := start(t, config)
		p.submit(r)
		if got, _ := p.events[0].AppendJSON(nil); !strings.HasSuffix(string(got), `"zone":"dock"`+c.want+"}") {
			t.Errorf("%+v:\ngot %s", c, got)
		}
	}
}
