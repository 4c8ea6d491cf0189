package intake

import (
	"bytes"
	"cmp"
	"encoding/binary"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/epc"
	"github.com/rfid-edge/rfid-edge/event"
)

// shortestPaddedText is the fewest characters before zero bytes that outweigh a
// GS1 reading. Every GS1 header is a printable character, so a blank GS1 EPC is one too.
const shortestPaddedText = 4

// describeTag adds what a tag's TID means, and its EPC in one of the formats of bridge.Reader.
// Stem is what Digital Link URIs start with. Without one, only an EPC that has no URN gets a link.
func describeTag(e *event.Event, format, stem string) {
	if len(e.TID) > 0 && e.Standard == "" {
		e.ChipMaker, e.Chip = epc.Chip(e.TID)
	}
	if format == "hex" {
		return
	}
	text := bytes.TrimRight(e.EPC, "\x00")
	if format == "gs1" || bytes.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		text = nil
	}
	iso := len(e.PC) == 2 && epc.IsISO(binary.BigEndian.Uint16(e.PC))
	if format != "text" && len(text) < shortestPaddedText && e.Standard == "" && !iso {
		if identity, ok := epc.Decode(e.EPC); ok {
			e.EPCURI, e.GTIN, e.Serial = identity.URI, identity.GTIN, identity.Serial
			if stem != "" {
				e.DigitalLink = epc.Link(stem, identity.URI)
			}
			return
		}
		if epc.IsPlus(e.EPC) {
			describePlus(e, cmp.Or(stem, epc.DefaultStem))
		}
	}
	e.EPCText = string(text)
}

func describePlus(e *event.Event, stem string) {
	p, _ := epc.DecodePlus(e.EPC, stem) // an invalid one has nothing set
	e.DigitalLink, e.GTIN, e.Serial, e.Lot = p.Link, p.GTIN, p.Serial, p.Lot
	for kind, field := range [...]*event.Date{
		epc.Production: &e.ProductionDate, epc.Packaging: &e.PackagingDate, epc.BestBefore: &e.BestBefore, epc.SellBy: &e.SellBy,
		epc.Expiry: &e.Expiry, epc.FirstFreeze: &e.FirstFreezeDate, epc.Harvest: &e.HarvestDate,
	} {
		if d := p.Dates[kind]; d != (epc.Date{}) {
			*field = event.Date{Year: 2000 + uint16(d.Year), Month: d.Month, Day: d.Day}
		}
	}
}
