package format

import (
	"fmt"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
)

var haEventTypes = []event.Type{event.Tag, event.TagMoved, event.TagLeft, event.Passage, event.Carried, event.Alarm}

// No device says how many pins it has. Those above usualPins start out disabled.
const (
	usualPins = 2
	mostPins  = 4
)

// haConfig is a discovery message. Home Assistant drops one that has a key it does not know.
type haConfig struct {
	Device     haDevice               `json:"device"`
	Origin     map[string]string      `json:"origin"`
	Components map[string]haComponent `json:"components"`
}

type haDevice struct {
	Identifiers []string `json:"identifiers"`
	Name        string   `json:"name"`
	Via         string   `json:"via_device,omitempty"`
	Model       string   `json:"model,omitempty"`
	Serial      string   `json:"serial_number,omitempty"`
	Version     string   `json:"sw_version,omitempty"`
}

type haComponent struct {
	Platform     string       `json:"platform"`
	UniqueID     string       `json:"unique_id"`
	Name         string       `json:"name"`
	StateTopic   string       `json:"state_topic"`
	Template     string       `json:"value_template,omitempty"`
	CommandTopic string       `json:"command_topic,omitempty"`
	EventTypes   []event.Type `json:"event_types,omitempty"`
	StateClass   string       `json:"state_class,omitempty"`
	Category     string       `json:"entity_category,omitempty"`
	ForceUpdate  bool         `json:"force_update,omitempty"`
	Enabled      *bool        `json:"enabled_by_default,omitempty"`
	QoS          int          `json:"qos"`

	Availability []haAvailable `json:"availability"`
	Mode         string        `json:"availability_mode"`
}

type haAvailable struct {
	Topic    string `json:"topic"`
	Template string `json:"value_template,omitempty"`
}

// id takes "" for the gateway.
func (h *HomeAssistant) id(reader string) string {
	return strings.TrimSuffix("rfid_"+h.Gateway+"_"+reader, "_")
}

func (h *HomeAssistant) configTopic(reader string) string {
	return h.Discovery + "/device/" + h.id(reader) + "/config"
}

func sensor(name, topic, member, class string) haComponent {
	return haComponent{Platform: "sensor", Name: name, StateTopic: topic, Template: fmt.Sprintf("{{ value_json['%s'] }}", member), StateClass: class}
}

func (h *HomeAssistant) describeGateway(s event.Status) []byte {
	return h.describe("", haDevice{Name: h.Gateway, Model: "rfid-edge", Version: s.Version}, map[string]haComponent{
		"backlog": sensor("Events waiting", h.Root+"/state", "backlog", "measurement"),
		"lost":    sensor("Events lost", h.Root+"/state", "lost", "total_increasing"),
	})
}

func (h *HomeAssistant) describeReader(name string, r event.ReaderStatus) []byte {
	components := map[string]haComponent{
		"state": sensor("State", h.topic(name, "state"), "state", ""),
		"reads": sensor("Reads", h.topic(name, "state"), "reads", "total_increasing"),
		"tag":   {Platform: "sensor", Name: "Last tag", StateTopic: h.topic(name, "tag"), ForceUpdate: true},
		"event": {Platform: "event", Name: "Event", StateTopic: h.topic(name, "event"), EventTypes: haEventTypes},
	}
	inputs, outputs := mostPins, mostPins
	if r.Protocol == "gate" {
		inputs, outputs = 0, 1
		components["people_in"] = sensor("People in", h.topic(name, "people"), "in", "total_increasing")
		components["people_out"] = sensor("People out", h.topic(name, "people"), "out", "total_increasing")
	}
	for port := 1; port <= inputs; port++ {
		components[fmt.Sprint("input", port)] = haComponent{
			Platform: "binary_sensor", Name: fmt.Sprint("Input ", port), StateTopic: h.topic(name, fmt.Sprint("input/", port)), Enabled: new(port <= usualPins),
		}
	}
	for port := 1; port <= outputs; port++ {
		topic := h.topic(name, fmt.Sprint("output/", port))
		components[fmt.Sprint("output", port)] = haComponent{
			Platform: "switch", Name: fmt.Sprint("Output ", port), StateTopic: topic, CommandTopic: topic + "/set", Enabled: new(port <= usualPins),
		}
	}
	return h.describe(name, haDevice{Name: name, Via: h.id(""), Model: r.Model, Serial: r.SerialNumber, Version: r.Firmware}, components)
}

func (h *HomeAssistant) describe(reader string, device haDevice, components map[string]haComponent) []byte {
	for key, c := range components {
		c.UniqueID, c.QoS, c.Mode, c.Availability = h.id(reader)+"_"+key, 1, "all", []haAvailable{{Topic: h.Root + haAvailability}}
		if reader == "" || key == "state" { // which must be able to say that the reader is offline
			c.Category = "diagnostic"
		} else {
			c.Availability = append(c.Availability, haAvailable{h.topic(reader, "state"), "{{ 'offline' if value_json['state'] == 'offline' else 'online' }}"})
		}
		components[key] = c
	}
	device.Identifiers = []string{h.id(reader)}
	return encode(haConfig{device, map[string]string{"name": "rfid-edge"}, components})
}
