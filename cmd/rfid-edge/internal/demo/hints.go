package demo

import (
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/agent"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

// printHints gives commands that work as they stand, with the real ports.
func printHints(w io.Writer, a *agent.Agent, s config.Settings, tag event.Hex) {
	var names []string
	for _, r := range s.Bridge.Readers {
		names = append(names, fmt.Sprintf("%s (%s)", r.Name, r.Protocol.Name))
	}
	fmt.Fprintf(w, "Gateway %q is bridging simulated devices: %s.\n\n", s.Bridge.Gateway, strings.Join(names, ", "))
	hint := func(label, format string, args ...any) {
		fmt.Fprintf(w, "  %-12s %s\n", label, fmt.Sprintf(format, args...))
	}
	if url := a.PageURL(); url != "" {
		hint("Status page", "%s", url)
		hint("Aim", "RFID_HTTP=%s rfid-edge watch dock", strings.TrimPrefix(url, "http://"))
	}
	uplink := s.Bridge.Uplink
	if a.Broker != nil {
		mqtt, nats := broker.NewTopics(broker.MQTT, uplink.Prefix, uplink.Gateway), broker.NewTopics(broker.NATS, uplink.Prefix, uplink.Gateway)
		host, port, _ := net.SplitHostPort(a.Broker.MQTTAddr())
		hint("Subscribe", "mosquitto_sub -h %s -p %s -v -t '%s' -t '%s'", host, port, mqtt.Events(), mqtt.Replies())
		hint("", "nats -s %s sub '%s'", a.Broker.NATSAddr(), nats.Events())
		hint("Command", `mosquitto_pub -h %s -p %s -t %s -m '{"command":"get_power"}'`, host, port, mqtt.Command("dock"))
	}
	variables := fmt.Sprintf("RFID_GATEWAY=%s RFID_BROKER=%s", uplink.Gateway, uplink)
	if uplink.Prefix != broker.DefaultPrefix {
		variables += " RFID_TOPIC_PREFIX=" + uplink.Prefix
	}
	// Not exported: they would linger in the shell, and win over a later env file.
	hint("", "%s rfid-edge send dock read_tag epc=%s bank=tid words=6", variables, tag)
	if len(s.Bridge.Rules) == 1 && s.Bridge.Rules[0].Name == "welcome" {
		fmt.Fprint(w, "\nPeople fill the area \"hall\", and the rule \"welcome\" closes the gate's relay as they come in.")
	}
	fmt.Fprint(w, "\nEvents follow as a subscriber receives them. Ctrl-C stops.\n\n")
}
