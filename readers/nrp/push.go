package nrp

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// No pushed report is Retained: nothing answers a datagram, and the manual says
// that the cache for HTTP reports does not work yet (4.2.39).

const (
	maxSerial = 64
	// maxPostedTags bounds the memory that a body of tiny entries can take.
	maxPostedTags = 10_000
)

func cleanSerial(serial string) string {
	return strings.ToValidUTF8(strings.Trim(serial[:min(len(serial), maxSerial)], "\x00 "), "?")
}

// decodeDatagram takes a UDP report to be an ordinary upload with the serial number added.
func decodeDatagram(raw []byte) (d readers.Delivery, err error) {
	switch f := parse(raw); {
	case !f.upload || f.protocol != readerType:
		return d, errors.New("the frame is no report")
	case isTagUpload(f.code):
		var r tagRead
		if !r.decode(f) {
			return d, errors.New("the tag report is cut short")
		}
		r.Identity = r.identity(f)
		d = readers.Delivery{Serial: cleanSerial(string(r.serial)), Reports: []readers.Report{r.Report}}
	case f.code == triggerStarted, f.code == triggerStopped:
		input, ok := decodeInput(f.data)
		if !ok {
			return d, errors.New("the input report is cut short")
		}
		d.Reports = []readers.Report{{Event: input}}
	case f.code == inputLevels:
		inputs, ok := levels{}.changes(f.data)
		if !ok {
			return d, errors.New("the input report is cut short")
		}
		for _, input := range inputs {
			d.Reports = append(d.Reports, readers.Report{Event: input})
		}
	case uploads[f.code].section == "":
		d.Misfit = fmt.Sprintf("upload %04X is not in the manual, and makes no event", f.code)
	}
	return d, nil
}

// scalar is a JSON string or number as text. Firmware differs in which it sends.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, (*string)(s))
	}
	if string(data) != "null" {
		*s = scalar(data)
	}
	return nil
}

func (s scalar) number() (n int64, ok bool) {
	f, err := strconv.ParseFloat(strings.TrimSpace(string(s)), 64)
	if err != nil || !(f > -1e6 && f < 1e14) { // which also keeps out NaN, and years that JSON cannot hold
		return 0, false
	}
	return int64(f), true
}

func decodePost(body []byte) (readers.Delivery, error) {
	var post *struct {
		DeviceSerial, ReportTime scalar
		Tags                     json.RawMessage
	}
	body = bytes.Trim(body, "\uFEFF\x00")
	if err := json.Unmarshal(body, &post); err != nil || post == nil {
		return readers.Delivery{}, errors.New("the report is not a JSON object")
	}
	d := readers.Delivery{Serial: cleanSerial(string(post.DeviceSerial))}
	if len(post.Tags) == 0 || string(post.Tags) == "null" {
		if names, lists := fieldsOf(body); lists {
			d.Bad, d.Misfit = 1, "the report has no list named tags; its fields are "+names
		}
		return d, nil // or else a heartbeat
	}
	entries := json.NewDecoder(bytes.NewReader(post.Tags))
	if opening, _ := entries.Token(); opening != json.Delim('[') {
		return d, errors.New("tags is not a list")
	}
	d.Reports = make([]readers.Report, 0, min(bytes.Count(post.Tags, []byte("{")), maxPostedTags))
	for entries.More() {
		if len(d.Reports)+d.Bad == maxPostedTags {
			return d, fmt.Errorf("the report has over %d tags", maxPostedTags)
		}
		var entry postedTag
		err := entries.Decode(&entry)
		if report, ok := entry.report(d.Serial, post.ReportTime); ok && err == nil {
			d.Reports = append(d.Reports, report)
		} else if d.Bad++; d.Bad == 1 {
			d.Misfit = "an entry of tags has no epc that can be read; its fields are " + fieldNames(slices.Collect(maps.Keys(entry)))
		}
	}
	return d, nil
}

// fieldsOf names an object's fields, and reports whether any looks as if it held tags.
func fieldsOf(object []byte) (names string, lists bool) {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(object, &fields) // it has been decoded once already
	for name, value := range fields {
		nested := bytes.ContainsAny(value[:1], "[{") && len(bytes.Trim(value, "[]{} \t\r\n")) > 0
		lists = lists || nested || strings.Contains(strings.ToLower(name), "epc")
	}
	return fieldNames(slices.Collect(maps.Keys(fields))), lists
}

func fieldNames(names []string) string {
	slices.Sort(names)
	return fmt.Sprintf("%.400s", cmp.Or(strings.Join(names, ", "), "none"))
}

// postedTag is one entry of an HTTP report.
type postedTag map[string]scalar

// memory reads a bank that comes as hex, or as base64 under its name with a b.
func (t postedTag) memory(name string) []byte {
	data, err := wire.ParseHex(string(t[name]))
	if t[name] == "" {
		data, err = base64.StdEncoding.DecodeString(string(t["b"+name]))
	}
	if err != nil || len(data) == 0 || len(data) > maxData {
		return nil
	}
	return data
}

func (t postedTag) report(serial string, reportTime scalar) (r readers.Report, ok bool) {
	r.Type, r.EPC, r.TID, r.User = event.Tag, t.memory("epc"), t.memory("tid"), t.memory("userdata")
	if standard := strings.ToLower(string(t["type"])); standard != gen2 && slices.Contains(standards, standard) {
		r.Standard = standard
	}
	if r.Standard == sixB && r.TID != nil {
		r.EPC = r.TID
	}
	if antenna, _ := t["antId"].number(); antenna > 0 && antenna <= 255 {
		r.Antenna = int(antenna)
	}
	// The manual's example has "rss" and "fristTime"; its glossary and the firmware spell them right.
	if rssi, ok := cmp.Or(t["rssi"], t["rss"]).number(); ok && rssi < 0 {
		r.RSSIdBm = event.Some(float64(rssi))
	} else if ok {
		r.RSSIRaw = event.Some(rssi)
	}
	for antenna := 1; antenna <= 16; antenna++ {
		reads, _ := t["ant"+strconv.Itoa(antenna)].number()
		r.Reads += int(min(max(reads, 0), 1<<26))
	}
	first := cmp.Or(t["firstTime"], t["fristTime"])
	stamp := cmp.Or(t["lastTime"], first)
	if ms, _ := stamp.number(); ms > 0 {
		r.DeviceTime = event.At(time.UnixMilli(ms))
	} else {
		stamp = reportTime
	}
	if ms, _ := stamp.number(); ms > 0 {
		r.Identity = max(xxhash.Sum64(fmt.Appendf(nil, "%q %q %d %X %X %d %d", serial, first, ms, []byte(r.EPC), []byte(r.TID), r.Antenna, r.Reads)), 1)
	}
	return r, r.EPC != nil
}

func answerPost(failure error) []byte {
	code, message := 0, "success"
	if failure != nil {
		code, message = 1, failure.Error()
	}
	return []byte(wire.Object{wire.M("resultCode", code), wire.M("resultMsg", message)}.String())
}
