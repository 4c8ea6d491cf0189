package event

import (
	"iter"
	"maps"
	"slices"
)

// Status is the gateway's state, as published on its status topic. The will,
// which the broker publishes for a gateway that vanished, has only the first
// three fields.
type Status struct {
	State       State                   `json:"state"`
	Gateway     string                  `json:"gateway"`
	Version     string                  `json:"version"`
	Series      string                  `json:"series,omitempty"` // what the ids of this run's events start with
	Time        Time                    `json:"time,omitzero"`
	UptimeS     int64                   `json:"uptime_s,omitempty"`
	ClockUnset  bool                    `json:"clock_unset,omitempty"` // event times are wrong until it is set
	ClockSynced Optional[bool]          `json:"clock_synced,omitzero"` // absent where the system does not say
	Readers     map[string]ReaderStatus `json:"readers,omitempty"`
	Uplink      UplinkStatus            `json:"uplink,omitzero"`
	Uplinks     map[string]UplinkStatus `json:"uplinks,omitempty"` // the further ones, by name
	Buffer      BufferStatus            `json:"buffer,omitzero"`
	Zones       map[string]int          `json:"zones,omitempty"` // tags present, in presence mode
	Areas       []AreaStatus            `json:"areas,omitempty"`
	Rules       map[string]RuleStatus   `json:"rules,omitempty"`
}

// RuleStatus is one rule's state, which is Fault while it cannot fire. Counts run from when it was set.
type RuleStatus struct {
	State     State  `json:"state"`
	Reason    string `json:"reason,omitempty"`
	Firings   uint64 `json:"firings"`
	Failures  uint64 `json:"failures"`
	LastError string `json:"last_error,omitempty"`
}

// AreaStatus is the day so far of a room, whose doors are one or more gates.
type AreaStatus struct {
	Area      string `json:"area"`
	In        int    `json:"in"`
	Out       int    `json:"out"`
	Occupancy int    `json:"occupancy"`
}

// AllUplinks yields the first uplink as [FirstUplink], unless it is off, and then the others by name.
func (s Status) AllUplinks() iter.Seq2[string, UplinkStatus] {
	return func(yield func(string, UplinkStatus) bool) {
		if s.Uplink.State != "" && !yield(FirstUplink, s.Uplink) {
			return
		}
		for _, name := range slices.Sorted(maps.Keys(s.Uplinks)) {
			if !yield(name, s.Uplinks[name]) {
				return
			}
		}
	}
}

// ReaderStatus is one device's state. Counts run from the agent's start.
type ReaderStatus struct {
	State     State  `json:"state"`
	Reason    string `json:"reason,omitempty"`
	Since     Time   `json:"since,omitzero"`
	LastError string `json:"last_error,omitempty"` // stays after the device recovers
	Protocol  string `json:"protocol"`
	Link      string `json:"link"`
	Device
	Reading    bool           `json:"reading"`
	Connects   uint64         `json:"connects"`
	BadBytes   uint64         `json:"bad_bytes"`  // bytes that were part of no frame
	BadFrames  uint64         `json:"bad_frames"` // frames that made no sense
	Reads      uint64         `json:"reads"`
	Filtered   uint64         `json:"filtered"` // reads dropped by the read filters
	Folded     uint64         `json:"folded"`   // reads and repeats that made no event
	Events     uint64         `json:"events"`
	LastRead   Time           `json:"last_read,omitzero"`
	Antennas   map[int]uint64 `json:"antennas,omitempty"` // reads by antenna
	PeopleIn   uint64         `json:"people_in,omitempty"`
	PeopleOut  uint64         `json:"people_out,omitempty"`
	AlarmCount uint64         `json:"alarms,omitempty"`
	Radio      Radio          `json:"radio,omitzero"`
}

// Radio is how a device transmits, as far as it tells.
type Radio struct {
	Region   string          `json:"region,omitempty"`
	PowerDBm map[int]float64 `json:"power_dbm,omitempty"` // by antenna
	Ports    int             `json:"ports,omitempty"`     // how many antennas it can take
	Antennas []int           `json:"antennas,omitempty"`  // that the agent reads on
}

// UplinkStatus is the state of the connection to a broker or a webhook.
type UplinkStatus struct {
	State     State  `json:"state"`
	Broker    string `json:"broker"` // with no credentials
	Since     Time   `json:"since,omitzero"`
	LastError string `json:"last_error,omitempty"`
	Stalled   bool   `json:"stalled,omitempty"` // it is connected, and does not take the events that wait
	Connects  uint64 `json:"connects"`
	Published uint64 `json:"published"` // events that the broker acknowledged

	Format     string `json:"format,omitempty"`   // absent for plain events
	Optional   bool   `json:"optional,omitempty"` // its backlog gives way to new events
	Backlog    uint64 `json:"backlog"`            // with the events that its filter will leave out
	OldestAgeS int64  `json:"oldest_age_s"`
	Lost       uint64 `json:"lost"` // events that this uplink alone missed
}

// BufferStatus is the state of the event buffer.
type BufferStatus struct {
	Backlog    uint64          `json:"backlog"` // events not yet delivered
	OldestAgeS int64           `json:"oldest_age_s"`
	Fill       float64         `json:"fill"`               // the backlog's share of the buffer, 0 to 1
	FullInS    Optional[int64] `json:"full_in_s,omitzero"` // absent unless the backlog is growing
	Full       bool            `json:"full"`
	SizeBytes  int64           `json:"size_bytes"` // the limit
	FirstSeq   uint64          `json:"first_seq"`  // the oldest event that replay can send
	LastSeq    uint64          `json:"last_seq"`
	Commits    uint64          `json:"commits"`
	Lost       uint64          `json:"lost"`
	Error      string          `json:"error,omitempty"` // why writes fail just now

	// What the whole process has sent to disk: since its start, and at the pace of the last day. Only Linux tells.
	WrittenBytes  Optional[uint64] `json:"written_bytes,omitzero"`
	WrittenPerDay Optional[uint64] `json:"written_per_day_bytes,omitzero"`
}
