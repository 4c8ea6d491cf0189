package event

// Sample is what one reader saw in a short time. It is for aiming antennas, and is neither stored nor published.
type Sample struct {
	Millis  int64        `json:"ms"` // the time that it covers
	Reader  ReaderStatus `json:"reader"`
	Tags    []Sighting   `json:"tags"`
	Omitted int          `json:"omitted,omitempty"` // reads of further tags, for which there was no room
}

// Sighting sums up the reads of one tag at one antenna.
type Sighting struct {
	EPC      Hex `json:"epc,omitempty"`
	TID      Hex `json:"tid,omitempty"` // only for a read that has no EPC
	Antenna  int `json:"antenna,omitempty"`
	Reads    int `json:"reads"`
	Filtered int `json:"filtered,omitempty"` // those of them that the reader's filters dropped

	// The signal, in dBm unless it is raw: on the device's own scale.
	Last Optional[float64] `json:"last,omitzero"`
	Best Optional[float64] `json:"best,omitzero"`
	Raw  bool              `json:"raw,omitempty"`
}
