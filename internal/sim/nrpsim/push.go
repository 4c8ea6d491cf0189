package nrpsim

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The reader never sends reports to the addresses in its settings, only to
// those that a caller gives here.

// Datagram returns the UDP report of one read: an upload with the serial number.
func (d *Device) Datagram(spot sim.Spot) []byte {
	d.mu.Lock()
	defer d.unlock()
	data := d.appendPlain(nil, spot.EPC(), spot.Antenna, spot.RSSI)
	data = appendStamp(append(data, 0x07), time.Now().Add(d.offset))
	data = appendCounted(append(data, 0x20), []byte(d.options.Serial))
	return appendFrame(nil, uploadGen2|uploadFlag, event.Optional[int]{}, data)
}

// SendUDP reports each read in a datagram of its own to host:port.
func (d *Device) SendUDP(address string, spots ...sim.Spot) error {
	socket, err := net.Dial("udp", address)
	if err != nil {
		return err
	}
	defer socket.Close()
	for _, spot := range spots {
		if _, err := socket.Write(d.Datagram(spot)); err != nil {
			return err
		}
	}
	return nil
}

// Report returns the body of an HTTP report (4.2.39), spelt as in the manual.
func (d *Device) Report(spots ...sim.Spot) []byte {
	now := strconv.FormatInt(d.Clock().UnixMilli(), 10)
	serial, _ := json.Marshal(d.options.Serial) // a string always encodes
	body := fmt.Appendf(nil, `{"deviceSerial":%s,"size":%d,"reportTime":%q,"tags":[`, serial, len(spots), now)
	for _, s := range spots {
		body = fmt.Appendf(body, `{"type":"6c","epc":"%X","tid":null,"userdata":null,"reserved":null,"rss":%d,"antId":%d,"ant%[3]d":1,"allAnt":1,"fristTime":%q,"lastTime":%[4]q},`,
			s.EPC(), rawRSSI(s.RSSI), s.Antenna, now)
	}
	return append(bytes.TrimSuffix(body, []byte{','}), "]}"...)
}

// Post sends a body from [Device.Report], and returns nil if the host answered with success.
func Post(ctx context.Context, url string, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var answer struct {
		Code    int    `json:"resultCode"`
		Message string `json:"resultMsg"`
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return fmt.Errorf("%s: %w", response.Status, err)
	}
	if response.StatusCode != http.StatusOK || answer.Code != 0 {
		return fmt.Errorf("%s: result %d: %s", response.Status, answer.Code, answer.Message)
	}
	return nil
}
