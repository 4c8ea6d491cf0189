// Package event holds what rfid-edge publishes and accepts: events, the
// status, commands and replies. A Go subscriber can decode every message with
// encoding/json and these types.
//
// A field that a device did not report is absent from the JSON, never zero.
package event

// Type says what happened. It is the last level of an event's topic.
type Type string

// The event types.
const (
	Tag      Type = "tag"       // a read that passed deduplication
	TagMoved Type = "tag_moved" // a present tag settled in another zone
	TagLeft  Type = "tag_left"  // a present tag is no longer seen
	Passage  Type = "passage"   // a person went through a gate
	Carried  Type = "carried"   // tags went through a gate with a person
	Alarm    Type = "alarm"     // a gate's anti-theft alarm
	Input    Type = "input"     // an input pin changed
	Reader   Type = "reader"    // a device's state changed
	Counts   Type = "counts"    // the people who passed an area's gates in an interval
	Rule     Type = "rule"      // a rule has fired
	Gap      Type = "gap"       // something was not kept
)

// Types returns every type of event that this release makes.
func Types() []Type {
	return []Type{Tag, TagMoved, TagLeft, Passage, Carried, Alarm, Input, Reader, Counts, Rule, Gap}
}

// State is how a device, the uplink or the gateway is doing.
type State string

// The states. A device in Fault answers, but some part of it does not work.
const (
	Online  State = "online"
	Offline State = "offline"
	Fault   State = "fault"
)

// The directions of a passage. In is the gate's forward direction.
const (
	In  = "in"
	Out = "out"
)

// The reasons of a gap.
const (
	GapBufferFull    = "buffer_full"        // new events were refused under the hold policy
	GapDroppedOldest = "dropped_oldest"     // undelivered events made room for new ones
	GapWriteError    = "write_error"        // the disk took no writes
	GapDamage        = "buffer_damaged"     // the buffer file was damaged
	GapPresence      = "presence_forgotten" // a restart forgot tags that were present, which so get no tag_left
	GapTooOld        = "too_old"            // events were passed over for their age
	GapRejected      = "rejected"           // the broker can never accept an event
)

// GatewayName stands in for a reader's name in the gateway's own events and commands.
const GatewayName = "_gateway"

// FirstUplink is the name of the uplink that RFID_BROKER sets, wherever one must be told from others.
const FirstUplink = "broker"

// Event is one thing that happened. Type decides which fields are set.
type Event struct {
	ID      string `json:"id"`  // the same on every delivery of this event
	Seq     uint64 `json:"seq"` // rises by one per event
	Type    Type   `json:"type"`
	Time    Time   `json:"time"`
	Gateway string `json:"gateway"`
	Reader  string `json:"reader"`

	// Tag reads.
	EPC          Hex               `json:"epc,omitempty"`
	PC           Hex               `json:"pc,omitempty"`
	TID          Hex               `json:"tid,omitempty"`
	User         Hex               `json:"user,omitempty"`
	Antenna      int               `json:"antenna,omitempty"`
	SubAntenna   int               `json:"sub_antenna,omitempty"` // the port of an antenna hub
	RSSIdBm      Optional[float64] `json:"rssi_dbm,omitzero"`
	RSSIRaw      Optional[int64]   `json:"rssi_raw,omitzero"`
	FrequencyKHz int               `json:"frequency_khz,omitempty"`
	PhaseDeg     Optional[float64] `json:"phase_deg,omitzero"`
	TemperatureC Optional[float64] `json:"temperature_c,omitzero"`
	SensorRaw    Optional[int64]   `json:"sensor_raw,omitzero"`  // a sensor value with no known unit
	Reads        int               `json:"reads,omitempty"`      // how many reads this event sums up
	ReadError    string            `json:"read_error,omitempty"` // why TID or user memory is missing
	Standard     string            `json:"standard,omitempty"`   // absent for Gen2
	DeviceTime   Time              `json:"device_time,omitzero"`
	Cached       bool              `json:"cached,omitempty"`
	Zone         string            `json:"zone,omitempty"`
	EPCURI       string            `json:"epc_uri,omitempty"`
	GTIN         string            `json:"gtin,omitempty"`
	Serial       string            `json:"serial,omitempty"`
	EPCText      string            `json:"epc_text,omitempty"` // if the EPC is printable ASCII
	DigitalLink  string            `json:"digital_link,omitempty"`
	Chip         string            `json:"chip,omitempty"` // from the TID
	ChipMaker    string            `json:"chip_maker,omitempty"`

	// What an EPC of a GS1 "+" scheme may hold besides its identity.
	Lot             string `json:"lot,omitempty"`
	ProductionDate  Date   `json:"production_date,omitzero"`
	PackagingDate   Date   `json:"packaging_date,omitzero"`
	BestBefore      Date   `json:"best_before,omitzero"`
	SellBy          Date   `json:"sell_by,omitzero"`
	Expiry          Date   `json:"expiry,omitzero"`
	FirstFreezeDate Date   `json:"first_freeze_date,omitzero"`
	HarvestDate     Date   `json:"harvest_date,omitzero"`

	// Presence.
	From      string `json:"from,omitempty"`
	To        string `json:"to,omitempty"`
	FirstSeen Time   `json:"first_seen,omitzero"`
	LastSeen  Time   `json:"last_seen,omitzero"`

	// Gates.
	Direction     string        `json:"direction,omitempty"`
	TotalIn       Optional[int] `json:"total_in,omitzero"`
	TotalOut      Optional[int] `json:"total_out,omitzero"`
	Missed        int           `json:"missed,omitempty"`
	CountersReset bool          `json:"counters_reset,omitempty"`
	EPCs          []Hex         `json:"epcs,omitempty"`
	Passage       string        `json:"passage,omitempty"` // the passage event's id

	// People counts, whose interval is in Since and Until.
	Area      string        `json:"area,omitempty"`
	In        Optional[int] `json:"in,omitzero"`
	Out       Optional[int] `json:"out,omitzero"`
	Occupancy Optional[int] `json:"occupancy,omitzero"`

	// Rules. Cause is the id of the event that set one off, if that had no EPC.
	Rule  string         `json:"rule,omitempty"`
	Cause string         `json:"cause,omitempty"`
	OK    Optional[bool] `json:"ok,omitzero"`
	Error *Error         `json:"error,omitempty"`

	// Input pins.
	Port int            `json:"port,omitempty"`
	High Optional[bool] `json:"high,omitzero"`

	// Device states and gaps.
	State  State  `json:"state,omitempty"`
	Reason string `json:"reason,omitempty"`
	Device
	Lost   Optional[uint64] `json:"lost,omitzero"` // absent when damage hides the count
	Since  Time             `json:"since,omitzero"`
	Until  Time             `json:"until,omitzero"`
	Detail string           `json:"detail,omitempty"`
	Uplink string           `json:"uplink,omitempty"` // the only one that missed the events
}

// Device is what a device says about itself.
type Device struct {
	Model        string `json:"model,omitempty"`
	SerialNumber string `json:"serial_number,omitempty"`
	Firmware     string `json:"firmware,omitempty"`
	Dialect      string `json:"dialect,omitempty"`
}
