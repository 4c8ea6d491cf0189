package nrp

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// These are the native commands that take several exchanges.

const (
	packetSize = 256
	lastPacket = int64(0xFFFFFFFF)
	// maxImport fits the size limit of a command, in base64.
	maxImport = 45 << 10
	maxExport = 256 << 10
	scanTime  = 8 * time.Second
)

// download fetches a file packet by packet (4.2.30, 4.2.44).
func (d *driver) download(m *wire.Message) (file []byte, err error) {
	for index := int64(0); ; index++ {
		packet, err := d.call(m, wire.Object{wire.M("packet", index)})
		if err != nil {
			return nil, err
		}
		data := packet.Get("data").Bytes()
		switch file = append(file, data...); {
		case len(file) > maxExport:
			return nil, fmt.Errorf("the file is over %d KiB", maxExport>>10)
		case packet.Get("packet").Int64() == lastPacket, index > 0 && len(data) == 0:
			return file, nil
		case packet.Get("packet").Int64() != index:
			return nil, fmt.Errorf("asked for packet %d and got %v", index, packet.Get("packet"))
		}
	}
}

func (d *driver) exportWhitelist(wire.Object) (wire.Object, error) {
	return d.paused(func() (wire.Object, error) {
		file, err := d.download(getWhitelistPacket)
		return wire.Object{wire.M("file", base64.StdEncoding.EncodeToString(file))}, err
	})
}

// importWhitelist frames the file with an empty first and last packet, as the vendor's SDK does.
func (d *driver) importWhitelist(args wire.Object) (wire.Object, error) {
	file, err := base64.StdEncoding.DecodeString(args.Get("file").Text())
	if err != nil || len(file) == 0 {
		return nil, event.Errorf(event.BadRequest, "file: is empty; nrp.delete_whitelist removes the list")
	}
	packets := slices.Concat([][]byte{nil}, slices.Collect(slices.Chunk(file, packetSize)), [][]byte{nil})
	return d.paused(func() (wire.Object, error) {
		for i, data := range packets {
			index := int64(i)
			if i == len(packets)-1 {
				index = lastPacket
			}
			if _, err := d.call(putWhitelistPacket, wire.Object{wire.M("packet", index), wire.M("data", data)}); err != nil {
				return nil, fmt.Errorf("packet %d of %d: %w", i+1, len(packets), err)
			}
		}
		return nil, nil
	})
}

func (d *driver) scanWifi(wire.Object) (wire.Object, error) {
	return d.paused(func() (wire.Object, error) {
		_, err := d.call(startWifiScan, nil)
		var file []byte
		for giveUp := time.Now().Add(scanTime); err == nil && time.Now().Before(giveUp); err = d.s.Pause(time.Second / 2) {
			if file, err = d.download(getWifiScanPacket); err != nil || len(file) > 0 {
				break
			}
		}
		if err != nil {
			return nil, err
		}
		return networksIn(file), nil
	})
}

// networksIn reads JSON objects, in a list or one after another. The manual
// only says that a scan "may be" JSON, so anything else is passed on as text.
func networksIn(file []byte) wire.Object {
	var networks []wire.Object
	for rest := file; ; {
		if rest = bytes.TrimLeft(rest, "[], \t\r\n\x00"); len(rest) == 0 {
			return wire.Object{wire.M("networks", networks)}
		}
		var n struct {
			SSID, BSSID, Capabilities string
			Frequency, Level          int
		}
		decoder := json.NewDecoder(bytes.NewReader(rest))
		if err := decoder.Decode(&n); err != nil || n.SSID == "" && n.BSSID == "" {
			return wire.Object{wire.M("networks", networks), wire.M("text", string(bytes.ToValidUTF8(rest, []byte("?"))))}
		}
		networks = append(networks, wire.Object{
			wire.M("ssid", n.SSID), wire.M("bssid", n.BSSID), wire.M("security", n.Capabilities),
			wire.M("frequency_mhz", n.Frequency), wire.M("rssi_dbm", n.Level),
		})
		rest = rest[decoder.InputOffset():]
	}
}

// withCarrier never leaves the carrier on.
func (d *driver) withCarrier(args wire.Object, work func() (wire.Object, error)) (wire.Object, error) {
	return d.paused(func() (result wire.Object, err error) {
		on := wire.Object{wire.M("antennas", []int{args.Get("antenna").Int()}), wire.M("channel", args.Get("channel"))}
		if _, err = d.call(carrierOn, on); err == nil {
			result, err = work()
		}
		if stopErr := d.halt(); stopErr != nil {
			err = errors.Join(err, fmt.Errorf("switch the carrier off: %w", stopErr))
		}
		return result, err
	})
}

func (d *driver) transmitCarrier(args wire.Object) (wire.Object, error) {
	return d.withCarrier(args, func() (wire.Object, error) { return nil, d.s.Pause(args.Get("duration").Duration()) })
}

func (d *driver) measureWave(args wire.Object) (wire.Object, error) {
	return d.withCarrier(args, func() (wire.Object, error) { return d.call(getStandingWave, nil) })
}
