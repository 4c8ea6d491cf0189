package format

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/rfid-edge/rfid-edge/event"
)

// The words of GS1's Core Business Vocabulary 2.0.
var (
	BizSteps = strings.Fields(`accepting arriving assembling collecting commissioning consigning creating_class_instance cycle_counting decommissioning
		departing destroying disassembling dispensing encoding entering_exiting holding inspecting installing killing loading other
		packing picking receiving removing repackaging repairing replacing reserving retail_selling sampling sensor_reporting
		shipping staging_outbound stock_taking stocking storing transporting unloading unpacking void_shipping`)
	Dispositions = strings.Fields(`active available completeness_inferred completeness_verified conformant container_closed container_open damaged destroyed
		dispensed disposed encoded expired in_progress in_transit inactive mismatch_class mismatch_instance mismatch_quantity
		needs_replacement no_pedigree_match non_conformant non_sellable_other partially_dispensed recalled reserved retail_sold
		returned sellable_accessible sellable_not_accessible stolen unavailable unknown`)
)

// ByPlace is a value for each zone or reader that has its own, and under "" for all others.
type ByPlace map[string]string

var (
	placed    = regexp.MustCompile(`^([^:=]+)=(.*)$`)
	cbvPrefix = regexp.MustCompile(`^(urn:epcglobal:cbv:\w+:|https?://(ns|ref)\.gs1\.org/cbv/\w+-)`)
)

// ParseByPlace reads a list such as "receiving,exit=shipping". Each value is a URI, or one of the words.
func ParseByPlace(text string, words []string) (ByPlace, error) {
	values := ByPlace{}
	for item := range strings.SplitSeq(text, ",") {
		place, value := "", strings.TrimSpace(item)
		if match := placed.FindStringSubmatch(value); match != nil {
			place, value = strings.TrimSpace(match[1]), strings.TrimSpace(match[2])
		}
		value = cbvPrefix.ReplaceAllString(value, "") // EPCIS 2.0 takes only the bare word
		u, err := url.Parse(value)
		switch isURI := err == nil && u.IsAbs() && !strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }); {
		case value == "":
		case isURI || slices.Contains(words, value):
			values[place] = value
		case len(words) == 0:
			return nil, fmt.Errorf("%q is not a URI, such as urn:epc:id:sgln:0614141.00777.0", value)
		default:
			return nil, fmt.Errorf("%q is neither a URI nor one of %s", value, strings.Join(words, ", "))
		}
	}
	return values, nil
}

func (p ByPlace) of(zone, reader string) string {
	return cmp.Or(p[cmp.Or(zone, reader)], p[reader], p[""])
}

// EPCIS makes ObjectEvents of EPCIS 2.0.
type EPCIS struct{ ReadPoint, BizStep, Disposition ByPlace }

type objectEvent struct {
	Type        string            `json:"type"`
	EventID     string            `json:"eventID"`
	Action      string            `json:"action"`
	Time        event.Time        `json:"eventTime"`
	Offset      string            `json:"eventTimeZoneOffset"`
	EPCs        []string          `json:"epcList"`
	BizStep     string            `json:"bizStep,omitempty"`
	Disposition string            `json:"disposition,omitempty"`
	ReadPoint   map[string]string `json:"readPoint,omitempty"`

	ID      string `json:"rfid:id"`
	Gateway string `json:"rfid:gateway"`
	Reader  string `json:"rfid:reader"`
	Zone    string `json:"rfid:zone,omitempty"`
	Antenna int    `json:"rfid:antenna,omitempty"`
}

// attributes are the parts of a Digital Link that say more than which thing it is.
var attributes = regexp.MustCompile(`/10/[^/?]*(/21/)|\?.*`)

// Document returns the sightings of tags in a batch, and how many there are.
func (f EPCIS) Document(b Batch) (document []byte, events int) {
	var list []objectEvent
	for _, e := range b.Events {
		if e.Type != event.Tag || len(e.EPC) == 0 {
			continue
		}
		o := objectEvent{
			Type: "ObjectEvent", EventID: uuid.NewSHA1(uuid.NameSpaceURL, []byte("rfid-edge:"+e.ID)).URN(), Action: "OBSERVE",
			Time: e.Time, Offset: e.Time.In(time.Local).Format("-07:00"),
			EPCs:    []string{cmp.Or(e.EPCURI, attributes.ReplaceAllString(e.DigitalLink, "$1"), fmt.Sprintf("urn:epc:raw:%d.x%s", 8*len(e.EPC), e.EPC))},
			BizStep: f.BizStep.of(e.Zone, e.Reader), Disposition: f.Disposition.of(e.Zone, e.Reader),
			ID: e.ID, Gateway: e.Gateway, Reader: e.Reader, Zone: e.Zone, Antenna: e.Antenna,
		}
		if point := f.ReadPoint.of(e.Zone, e.Reader); point != "" {
			o.ReadPoint = map[string]string{"id": point}
		}
		list = append(list, o)
	}
	return encode(object{
		"@context": []byte(`["https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld",{"rfid":"urn:rfid-edge:"}]`),
		"type":     encode("EPCISDocument"), "schemaVersion": encode("2.0"), "creationDate": encode(event.At(b.Now)),
		"epcisBody": encode(object{"eventList": encode(list)}),
	}), len(list)
}

// CaptureJob is a server's account of a document that it has accepted.
type CaptureJob struct {
	Running   *bool             `json:"running"` // nil if this is no job
	Success   bool              `json:"success"`
	Behaviour string            `json:"captureErrorBehaviour"`
	Errors    []json.RawMessage `json:"errors"`
	ErrorFile string            `json:"errorFile"`
}

// No standard says how a server tells of an event that it has already.
var alreadyStored = regexp.MustCompile(`(?i)already ?(exist|present|stored|captured)|duplicate (event|key|id)|"status": ?409`)

// Fault returns why a finished job has not left each of so many events stored, or "" if it has.
func (j CaptureJob) Fault(events int) string {
	if j.Success {
		return ""
	}
	for _, problem := range j.Errors {
		// A rollback takes the new events away with the one that was there.
		if !alreadyStored.Match(problem) || j.Behaviour != "proceed" && len(j.Errors) < events {
			return string(problem)
		}
	}
	if len(j.Errors) == 0 {
		return "it names no error"
	}
	return ""
}
