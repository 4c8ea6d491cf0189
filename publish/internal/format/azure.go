package format

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// AzureKey is a device's key at an IoT hub. The host and the device are known only from a connection string.
type AzureKey struct {
	Host, Device string
	key          []byte
}

// ParseAzureKey reads a device's key, or its connection string. Its errors quote nothing.
func ParseAzureKey(text string) (k AzureKey, err error) {
	if text = strings.TrimSpace(text); strings.Contains(text, ";") {
		fields := map[string]string{}
		for field := range strings.SplitSeq(text, ";") {
			name, value, _ := strings.Cut(strings.TrimSpace(field), "=")
			fields[name] = value
		}
		if k.Host, k.Device, text = fields["HostName"], fields["DeviceId"], fields["SharedAccessKey"]; k.Host == "" || k.Device == "" {
			return k, errors.New("is not a device's connection string, which has HostName, DeviceId and SharedAccessKey")
		}
	}
	if k.key, err = base64.StdEncoding.DecodeString(text); err != nil || len(k.key) == 0 {
		return k, errors.New("is neither a device's key, in base64, nor its connection string")
	}
	return k, nil
}

// Token returns a shared access signature for a device.
func (k AzureKey) Token(host, device string, expires time.Time) string {
	resource := escape(host + "/devices/" + device)
	mac := hmac.New(sha256.New, k.key)
	fmt.Fprintf(mac, "%s\n%d", resource, expires.Unix())
	return fmt.Sprintf("SharedAccessSignature sr=%s&sig=%s&se=%d", resource, escape(base64.StdEncoding.EncodeToString(mac.Sum(nil))), expires.Unix())
}

// escape spells a space without the + that no topic may hold.
func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// Azure is IoT Hub's device API.
type Azure struct {
	Device   string
	reported []byte
	requests int
}

const azureMethods = "$iothub/methods/POST/"

// Will is none: the hub tells of a device's connection itself.
func (*Azure) Will() Message { return Message{} }

// Subscriptions is part of Platform.
func (*Azure) Subscriptions() []string { return []string{azureMethods + "#", "$iothub/twin/res/#"} }

// Events makes one message, with the properties that the hub's routes can test.
func (a *Azure) Events(b Batch) []Message {
	reader, kind, payload := event.GatewayName, "batch", []json.RawMessage{}
	for _, e := range b.Events {
		payload = append(payload, e.JSON)
	}
	m := Message{Payload: encode(payload)}
	if !b.Array {
		reader, kind, m.Payload = b.Events[0].Reader, string(b.Events[0].Type), payload[0]
	}
	m.Topic = fmt.Sprintf("devices/%s/messages/events/$.mid=%s&$.ct=application%%2Fjson&$.ce=utf-8&reader=%s&type=%s", a.Device, escape(b.ID), escape(reader), escape(kind))
	return []Message{m}
}

type azureReader struct {
	State  event.State `json:"state"`
	Reason *string     `json:"reason"` // null takes the last one away
	event.Device
}

// Status reports states to the twin, when they change. Counts would use up the hub's quota.
func (a *Azure) Status(s event.Status, _ time.Time) []Message {
	readers := map[string]*azureReader{}
	for name, r := range s.Readers {
		if readers[name] = (&azureReader{State: r.State, Device: r.Device}); r.Reason != "" {
			readers[name].Reason = &r.Reason
		}
	}
	patch := object{"state": encode(s.State), "version": encode(s.Version)}
	if len(readers) > 0 {
		patch["readers"] = encode(readers)
	}
	if bytes.Equal(encode(patch), a.reported) {
		return nil
	}
	a.reported = encode(patch)
	a.requests++
	return []Message{{Topic: fmt.Sprint("$iothub/twin/PATCH/properties/reported/?$rid=", a.requests), Payload: a.reported}}
}

// Receive takes a direct method for a command of that name.
func (*Azure) Receive(m Message) (*Command, []Message) {
	rest, isMethod := strings.CutPrefix(m.Topic, azureMethods)
	method, query, _ := strings.Cut(rest, "/?")
	properties, _ := url.ParseQuery(query)
	if !isMethod || m.Retained || !properties.Has("$rid") {
		return nil, nil
	}
	c := call(event.GatewayName, method, m.Payload)
	c.Token = escape(properties.Get("$rid"))
	return c, nil
}

var azureStatuses = map[event.Code]int{
	event.BadRequest: http.StatusBadRequest, event.Forbidden: http.StatusForbidden, event.UnknownCommand: http.StatusNotFound,
	event.Unsupported: http.StatusNotImplemented, event.DeviceOffline: http.StatusServiceUnavailable, event.Busy: http.StatusServiceUnavailable,
	event.Timeout: http.StatusGatewayTimeout, event.Expired: http.StatusGatewayTimeout,
}

// Reply is part of Platform.
func (*Azure) Reply(token string, reply []byte) []Message {
	var r event.Reply
	status := http.StatusOK
	if json.Unmarshal(reply, &r) == nil && r.Error != nil {
		if status = azureStatuses[r.Error.Code]; status == 0 {
			status = http.StatusInternalServerError
		}
	}
	return []Message{{Topic: fmt.Sprintf("$iothub/methods/res/%d/?$rid=%s", status, token), Payload: reply}}
}
