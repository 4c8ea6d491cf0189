package event

import (
	"encoding/json"
	"math"
	"strconv"
)

// AppendJSON appends the event as encoding/json would write it. For a tag
// event, which is nearly all the traffic, it writes only the fields of a tag
// read and does not allocate.
func (e *Event) AppendJSON(dst []byte) ([]byte, error) {
	if e.Type != Tag {
		data, err := json.Marshal(*e)
		return append(dst, data...), err
	}
	w := objectWriter(append(dst, `{"id":`...))
	w.quote(e.ID)
	w.key("seq")
	w = strconv.AppendUint(w, e.Seq, 10)
	w.text("type", string(e.Type))
	w.time("time", e.Time)
	w.key("gateway")
	w.quote(e.Gateway)
	w.key("reader")
	w.quote(e.Reader)
	w.hex("epc", e.EPC)
	w.hex("pc", e.PC)
	w.hex("tid", e.TID)
	w.hex("user", e.User)
	w.count("antenna", e.Antenna)
	w.count("sub_antenna", e.SubAntenna)
	w.float("rssi_dbm", e.RSSIdBm)
	w.int("rssi_raw", e.RSSIRaw)
	w.count("frequency_khz", e.FrequencyKHz)
	w.float("phase_deg", e.PhaseDeg)
	w.float("temperature_c", e.TemperatureC)
	w.int("sensor_raw", e.SensorRaw)
	w.count("reads", e.Reads)
	w.text("read_error", e.ReadError)
	w.text("standard", e.Standard)
	if !e.DeviceTime.IsZero() {
		w.time("device_time", e.DeviceTime)
	}
	if e.Cached {
		w = append(w, `,"cached":true`...)
	}
	w.text("zone", e.Zone)
	w.text("epc_uri", e.EPCURI)
	w.text("gtin", e.GTIN)
	w.text("serial", e.Serial)
	w.text("epc_text", e.EPCText)
	w.text("digital_link", e.DigitalLink)
	w.text("chip", e.Chip)
	w.text("chip_maker", e.ChipMaker)
	w.text("lot", e.Lot)
	w.date("production_date", e.ProductionDate)
	w.date("packaging_date", e.PackagingDate)
	w.date("best_before", e.BestBefore)
	w.date("sell_by", e.SellBy)
	w.date("expiry", e.Expiry)
	w.date("first_freeze_date", e.FirstFreezeDate)
	w.date("harvest_date", e.HarvestDate)
	return append(w, '}'), nil
}

// objectWriter appends members to an open JSON object, leaving out absent ones.
type objectWriter []byte

func (w *objectWriter) key(name string) {
	*w = append(append(append(*w, ',', '"'), name...), '"', ':')
}

func (w *objectWriter) quote(s string) {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			escaped, _ := json.Marshal(s) // a string always encodes
			*w = append(*w, escaped...)
			return
		}
	}
	*w = append(append(append(*w, '"'), s...), '"')
}

func (w *objectWriter) text(name, s string) {
	if s != "" {
		w.key(name)
		w.quote(s)
	}
}

func (w *objectWriter) hex(name string, h Hex) {
	if len(h) > 0 {
		w.key(name)
		*w = append(h.appendText(append(*w, '"')), '"')
	}
}

func (w *objectWriter) time(name string, t Time) {
	w.key(name)
	*w = append(t.appendText(append(*w, '"')), '"')
}

func (w *objectWriter) date(name string, d Date) {
	if d != (Date{}) {
		w.writeDate(name, d)
	}
}

// writeDate is apart so that date is inlined, and costs a tag without one next to nothing.
func (w *objectWriter) writeDate(name string, d Date) {
	w.key(name)
	*w = append(d.appendText(append(*w, '"')), '"')
}

func (w *objectWriter) count(name string, n int) {
	w.int(name, Optional[int64]{Value: int64(n), Set: n != 0})
}

func (w *objectWriter) int(name string, n Optional[int64]) {
	if n.Set {
		w.key(name)
		*w = strconv.AppendInt(*w, n.Value, 10)
	}
}

func (w *objectWriter) float(name string, f Optional[float64]) {
	if f.Set && !math.IsNaN(f.Value) && !math.IsInf(f.Value, 0) {
		w.key(name)
		*w = strconv.AppendFloat(*w, f.Value, 'f', -1, 64)
	}
}
