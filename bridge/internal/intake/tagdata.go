package intake

import (
	"bytes"
	"encoding/binary"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/epc"
	"github.com/rfid-edge/rfid-edge/event"
)

// shortestPaddedText is the fewest characters before zero bytes that outweigh a
// GS1 reading. Every GS1 header is a printable character, so a blank GS1 EPC is one too.
const shortestPaddedText = 4

// describeEPC adds what a tag's EPC means, in one of the formats of bridge.Reader.
func describeEPC(e *event.Event, format string) {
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
			return
		}
	}
	e.EPCText = string(text)
}
