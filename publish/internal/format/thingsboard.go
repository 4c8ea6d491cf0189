package format

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// ThingsBoard's topics. Those under v1/gateway are for the readers, and the others for the gateway's own device.
const (
	TBReaders   = "v1/gateway/"
	TBTelemetry = "v1/gateway/telemetry"
	TBAnswers   = "v1/gateway/attributes/response"
	TBLimits    = "v1/devices/me/rpc/response/1"

	tbReaderRPC  = "v1/gateway/rpc"
	tbOwnRPC     = "v1/devices/me/rpc/request/"
	tbOwnValues  = "v1/devices/me/telemetry"
	tbLimitsCall = "getSessionLimits"
)

// tbRefresh is well within the 600 s of silence after which a device gets no more RPCs.
const tbRefresh = 4 * time.Minute

// ThingsBoard is the gateway API, with a device for each reader.
type ThingsBoard struct {
	Gateway string
	told    map[string]told // by reader
}

type told struct {
	attributes []byte
	at         time.Time
}

// Device returns a reader's name there, where it must differ from that of any other gateway's.
func (t *ThingsBoard) Device(reader string) string { return t.Gateway + "-" + reader }

// Will is none: ThingsBoard keeps track of each device's activity itself.
func (*ThingsBoard) Will() Message { return Message{} }

// Subscriptions is part of Platform.
func (*ThingsBoard) Subscriptions() []string {
	return []string{TBAnswers, tbReaderRPC, tbOwnRPC + "+", "v1/devices/me/rpc/response/+"}
}

// AskLimits is answered on TBLimits.
func (*ThingsBoard) AskLimits() Message {
	return Message{Topic: tbOwnRPC + "1", Payload: encode(object{"method": encode(tbLimitsCall), "params": encode(object{})})}
}

// Connect creates a reader's device, if need be, and lets RPCs reach it on this connection.
func (t *ThingsBoard) Connect(reader string) Message {
	return Message{Topic: "v1/gateway/connect", Payload: encode(map[string]string{"device": t.Device(reader), "type": "rfid-reader"})}
}

// AskDevice is answered on TBAnswers, and only if the device exists.
func (t *ThingsBoard) AskDevice(reader string) Message {
	return Message{Topic: "v1/gateway/attributes/request", Payload: fmt.Appendf(nil, `{"id":1,"device":%s,"client":true,"keys":["state"]}`, encode(t.Device(reader)))}
}

type tbPoint struct {
	TS     int64  `json:"ts"`
	Values object `json:"values"`
}

// Events makes a message for each device, as some versions acknowledge a message
// once for every device in it. An event stays an object, or its EPC could turn into a number.
func (t *ThingsBoard) Events(b Batch) (messages []Message) {
	points := map[string][]tbPoint{}
	for _, e := range b.Events {
		points[e.Reader] = append(points[e.Reader], tbPoint{tbTime(&e.Event), object{tbKey(&e.Event, b.Earlier): e.JSON}})
	}
	for _, reader := range slices.Sorted(maps.Keys(points)) {
		if reader == event.GatewayName {
			messages = append(messages, Message{Topic: tbOwnValues, Payload: encode(points[reader])})
		} else {
			messages = append(messages, Message{Topic: TBTelemetry, Payload: encode(map[string][]tbPoint{t.Device(reader): points[reader]})})
		}
	}
	return messages
}

// ThingsBoard keeps one value for each device, key and millisecond. So an event takes the last
// millisecond up to its time whose number ends in the same three digits as its seq. Only events
// a whole number of thousands apart can then meet, and the later one takes another key.
// Both follow from the log alone, so an event that is sent again overwrites itself.
const tbSlots = 1000

func tbTime(e *event.Event) int64 {
	ms := e.Time.UnixMilli()
	return ms - ((ms-int64(e.Seq%tbSlots))%tbSlots+tbSlots)%tbSlots
}

func tbKey(e *event.Event, earlier func(uint64) []byte) string {
	const missesToStop = 3 // reads from a device's cache, with other times, may lie in between
	met := 0
	for seq, misses := e.Seq, 0; earlier != nil && seq > tbSlots && misses < missesToStop; misses++ {
		var other event.Event
		if seq -= tbSlots; json.Unmarshal(earlier(seq), &other) != nil || tbTime(&other) != tbTime(e) {
			continue
		}
		if misses = -1; other.Reader == e.Reader && other.Type == e.Type {
			met++
		}
	}
	if met == 0 {
		return string(e.Type)
	}
	return fmt.Sprintf("%s_%d", e.Type, met+1)
}

type tbAttributes struct {
	State  event.State  `json:"state"`
	Reason string       `json:"reason"`
	Device event.Device `json:"device"` // an object, to keep a serial number of digits as it is
}

// Status connects each reader's device, and gives it its state when that changes and now and then.
func (t *ThingsBoard) Status(s event.Status, now time.Time) (messages []Message) {
	if t.told == nil {
		t.told = map[string]told{}
	}
	for _, reader := range slices.Sorted(maps.Keys(s.Readers)) {
		r, last := s.Readers[reader], t.told[reader]
		attributes := encode(map[string]tbAttributes{t.Device(reader): {r.State, r.Reason, r.Device}})
		if last.attributes == nil {
			messages = append(messages, t.Connect(reader))
		}
		if !bytes.Equal(attributes, last.attributes) || now.Sub(last.at) >= tbRefresh {
			messages, t.told[reader] = append(messages, Message{Topic: TBReaders + "attributes", Payload: attributes}), told{attributes, now}
		}
	}
	own := object{"state": encode(s.State)}
	if s.Series != "" { // the brief status has no figures
		own["backlog"], own["lost"] = encode(s.Buffer.Backlog), encode(s.Buffer.Lost)
	}
	return append(messages, Message{Topic: tbOwnValues, Payload: encode(own)})
}

type tbCall struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
}

// Receive takes an RPC for a command of that name.
func (t *ThingsBoard) Receive(m Message) (c *Command, _ []Message) {
	var rpc struct {
		tbCall
		Device string `json:"device"`
		Data   tbCall `json:"data"`
	}
	number, own := strings.CutPrefix(m.Topic, tbOwnRPC)
	switch {
	case m.Retained || json.Unmarshal(m.Payload, &rpc) != nil:
	case own && rpc.Method != tbLimitsCall:
		c = call(event.GatewayName, rpc.Method, rpc.Params)
		c.Token = number
	case m.Topic == tbReaderRPC && rpc.Data.Method != "" && rpc.Data.ID != nil:
		c = call(strings.TrimPrefix(rpc.Device, t.Device("")), rpc.Data.Method, rpc.Data.Params)
		c.Token = string(encode(object{"device": encode(rpc.Device), "id": rpc.Data.ID}))
	}
	return c, nil
}

// Reply is part of Platform.
func (*ThingsBoard) Reply(token string, reply []byte) []Message {
	var answer object
	if json.Unmarshal([]byte(token), &answer) != nil || answer == nil {
		return []Message{{Topic: "v1/devices/me/rpc/response/" + token, Payload: reply}}
	}
	answer["data"] = reply
	return []Message{{Topic: tbReaderRPC, Payload: encode(answer)}}
}
