package format

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// Home Assistant takes each message for news, whenever it comes. So it gets an
// event only within freshFor of its time, and one from a backlog only within freshIfLate.
const (
	freshFor    = 10 * time.Second
	freshIfLate = time.Second
)

// HomeAssistant is MQTT discovery, with a device for the gateway and one for each reader.
type HomeAssistant struct {
	Discovery string // Home Assistant's prefix
	Root      string // of our own topics
	Gateway   string

	status event.Status      // the last full one
	said   map[string][]byte // what each retained topic holds
	listed []string          // the readers that an earlier run announced
}

const (
	haAvailability = "/availability"
	haReaders      = "/readers"
)

// Will is part of Platform.
func (h *HomeAssistant) Will() Message {
	return Message{h.Root + haAvailability, []byte(event.Offline), true}
}

// Subscriptions is part of Platform.
func (h *HomeAssistant) Subscriptions() []string {
	return []string{h.Root + haReaders, h.Discovery + "/status", h.Root + "/+/output/+/set"}
}

// retain returns a retained message, unless its topic holds that already.
func (h *HomeAssistant) retain(topic string, payload []byte) []Message {
	if h.said == nil {
		h.said = map[string][]byte{}
	}
	if last, known := h.said[topic]; known && bytes.Equal(last, payload) {
		return nil
	}
	h.said[topic] = payload
	return []Message{{topic, payload, true}}
}

func (h *HomeAssistant) topic(reader, rest string) string { return h.Root + "/" + reader + "/" + rest }

var onOff = map[bool][]byte{true: []byte("ON"), false: []byte("OFF")}

// Events leaves out what is not fresh. Of an old input event it says only that the level is no longer known.
func (h *HomeAssistant) Events(b Batch) (messages []Message) {
	for _, e := range b.Events {
		age := b.Now.Sub(e.Time.Time)
		fresh := !e.Cached && age < freshFor && (!b.Late || age < freshIfLate)
		if e.Type == event.Input {
			level := onOff[e.High.Value]
			if !fresh {
				level = []byte("None")
			}
			messages = append(messages, h.retain(h.topic(e.Reader, fmt.Sprint("input/", e.Port)), level)...)
		}
		if !fresh || !slices.Contains(haEventTypes, e.Type) {
			continue
		}
		if e.Type == event.Tag && len(e.EPC) > 0 {
			messages = append(messages, Message{Topic: h.topic(e.Reader, "tag"), Payload: []byte(e.EPC.String())})
		}
		if e.TotalIn.Set && e.TotalOut.Set {
			messages = append(messages, h.retain(h.topic(e.Reader, "people"), encode(map[string]int{"in": e.TotalIn.Value, "out": e.TotalOut.Value}))...)
		}
		messages = append(messages, Message{Topic: h.topic(e.Reader, "event"), Payload: fmt.Appendf(nil, `{"event_type":%s,%s`, encode(e.Type), e.JSON[1:])})
	}
	return messages
}

// Status announces the devices, gives their states, and takes away those of readers that are gone.
func (h *HomeAssistant) Status(s event.Status, _ time.Time) (messages []Message) {
	if s.Series != "" { // the brief status lists no readers
		h.status, messages = s, h.retain(h.configTopic(""), h.describeGateway(s))
		for _, name := range slices.Sorted(maps.Keys(s.Readers)) {
			r := s.Readers[name]
			state := object{"state": encode(r.State), "reason": encode(r.Reason), "reads": encode(r.Reads)}
			messages = slices.Concat(messages, h.retain(h.configTopic(name), h.describeReader(name, r)), h.retain(h.topic(name, "state"), encode(state)))
		}
		messages = slices.Concat(messages, h.forget(), h.retain(h.Root+haReaders, encode(slices.Sorted(maps.Keys(s.Readers)))),
			h.retain(h.Root+"/state", encode(object{"backlog": encode(s.Buffer.Backlog), "lost": encode(s.Buffer.Lost)})))
	}
	return append(messages, h.retain(h.Root+haAvailability, []byte(s.State))...)
}

func (h *HomeAssistant) forget() (messages []Message) {
	for _, name := range h.listed {
		if _, exists := h.status.Readers[name]; !exists && h.status.Series != "" && !strings.ContainsAny(name, "/+#\x00") {
			messages = slices.Concat(messages, h.retain(h.configTopic(name), nil), h.retain(h.topic(name, "state"), nil))
		}
	}
	return messages
}

// Receive takes a switch for set_output, and says all again when Home Assistant starts.
func (h *HomeAssistant) Receive(m Message) (c *Command, messages []Message) {
	levels := strings.Split(strings.TrimPrefix(m.Topic, h.Root+"/"), "/")
	switch payload := string(m.Payload); {
	case m.Topic == h.Root+haReaders && m.Retained:
		_ = json.Unmarshal(m.Payload, &h.listed) // it stays empty if that is not ours
		return nil, h.forget()
	case m.Retained:
	case m.Topic == h.Discovery+"/status" && payload == "online":
		for _, topic := range slices.Sorted(maps.Keys(h.said)) {
			messages = append(messages, Message{topic, h.said[topic], true})
		}
	case len(levels) == 4 && (payload == "ON" || payload == "OFF"):
		port, _ := strconv.Atoi(levels[2]) // the gateway refuses a port of 0
		c = call(levels[0], "set_output", fmt.Appendf(nil, `{"port":%d,"on":%t}`, port, payload == "ON"))
		c.Token = payload + " " + strings.TrimSuffix(m.Topic, "/set")
	}
	return c, messages
}

// Reply moves the switch, if the device did. It is not retained, as nothing says how long the output stays so.
func (*HomeAssistant) Reply(token string, reply []byte) []Message {
	var r event.Reply
	if json.Unmarshal(reply, &r) != nil || !r.OK {
		return nil
	}
	level, topic, _ := strings.Cut(token, " ")
	return []Message{{Topic: topic, Payload: []byte(level)}}
}
