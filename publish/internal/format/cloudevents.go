package format

import (
	"encoding/json"
	"fmt"

	"github.com/rfid-edge/rfid-edge/event"
)

type cloudEvent struct {
	SpecVersion string          `json:"specversion"`
	ID          string          `json:"id"`
	Source      string          `json:"source"`
	Type        string          `json:"type"`
	Subject     string          `json:"subject"`
	Time        event.Time      `json:"time"`
	ContentType string          `json:"datacontenttype"`
	Sequence    string          `json:"sequence"` // padded, as it is compared as text
	Data        json.RawMessage `json:"data"`
}

// CloudEvents returns a batch in the structured or the batched mode of CloudEvents 1.0, and its media type.
func CloudEvents(b Batch) (body []byte, mediaType string) {
	all := make([]cloudEvent, len(b.Events))
	for i, e := range b.Events {
		all[i] = cloudEvent{"1.0", e.ID, "/rfid/" + e.Gateway, "rfid." + string(e.Type), e.Reader, e.Time, "application/json", fmt.Sprintf("%020d", e.Seq), e.JSON}
	}
	if b.Array {
		return encode(all), "application/cloudevents-batch+json"
	}
	return encode(all[0]), "application/cloudevents+json"
}
