package llrp

import (
	"bytes"
	"io"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

type tapped struct {
	sim.Device
	tap io.Writer
}

func (t tapped) Connect(out io.Writer) {
	if out != nil {
		out = io.MultiWriter(out, t.tap)
	}
	t.Device.Connect(out)
}

// conversation returns the messages of both ends while the driver does all that it can.
func conversation(t *testing.T, o llrpsim.Options) (messages []message) {
	withReader(t, o, func(r *rig) {
		r.field.Put(sim.NewTag(make([]byte, 16)), 2, -61)
		r.config.Antennas, r.config.ReadTID, r.config.Power, r.config.Session = []int{1, 2}, true, event.Some(20.25), "s2"
		if !o.Plain {
			r.config.Target = "both"
		}
		r.start()
		r.Await(event.Tag, 2)
		r.device.SetInput(1, true)
		r.device.Plug(2, false)
		for _, c := range r.Commands() {
			if c.Level == event.LevelRead {
				_, _ = r.Try(c.Name, "")
			}
		}
		r.Must("set_output", `{"port":2,"on":true}`)
		r.Must("write_tag", onTag+`"bank":"reserved","data":"0101010102020202"}`)
		r.Must("read_tag", onTag+`"bank":"user","offset":3,"words":2,"password":"02020202"}`)
		r.Must("lock_tag", onTag+`"bank":"user","password":"02020202"}`)
		r.Must("kill_tag", onTag+`"password":"01010101"}`)
		time.Sleep(11 * time.Second)
		r.Stop()
		for stream := append(r.line.Received(), r.heard.String()...); len(stream) > 0; {
			n := split(stream)
			if n <= 0 {
				r.Fatalf("no message: %.40X", stream)
			}
			messages, stream = append(messages, stream[:n]), stream[n:]
		}
	})
	return messages
}

// capture returns a pcap file of raw IP, with each message in a TCP segment of its own.
func capture(messages []message) []byte {
	const rawIP, port, push = 101, 5084, 0x5018
	file, sequence := slices.Concat(u32(0xA1B2C3D4), u16(2), u16(4), u32(0), u32(0), u32(0xFFFF), u32(rawIP)), uint32(1)
	for _, m := range messages {
		tcp := slices.Concat(u16(port), u16(40000), u32(sequence), u32(1), u16(push), u16(0xFFFF), u32(0), m)
		ip := slices.Concat(u16(0x4500), u16(20+len(tcp)), u32(0), u8(64), u8(6), u16(0), u32(0x7F000001), u32(0x7F000002), tcp)
		file = append(file, slices.Concat(u32(0), u32(0), u32(uint32(len(ip))), u32(uint32(len(ip))), ip)...)
		sequence += uint32(len(m))
	}
	return file
}

func TestWiresharkFindsNothingMalformed(t *testing.T) {
	t.Parallel()
	tshark := brokertest.Need(t, "tshark")
	messages := slices.Concat(conversation(t, llrpsim.Options{}), conversation(t, llrpsim.Options{Plain: true, NoClock: true}))
	for i, m := range messages {
		if _, err := explain(m); err != nil {
			t.Errorf("%X: %v", []byte(m), err)
		}
		messages[i] = withoutMisread(m)
	}
	// The last is malformed, to show that it would be noticed: its keepalive lacks a byte.
	messages = append(messages, build(msgSetConfig, 1, flag(false), tlv(parKeepalive, u32(0)), tlv(parHold, flag(true))))

	cmd := exec.CommandContext(t.Context(), tshark, "-n", "-r", "-", "-o", "tcp.analyze_sequence_numbers:FALSE", "-T", "fields",
		"-e", "llrp.type", "-e", "_ws.expert.message", "-e", "llrp.param.transmit_power", "-e", "llrp.param.kill_pass", "-e", "llrp.param.word_pointer", "-e", "llrp.param.epc")
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(capture(messages)), &stderr
	out, err := cmd.Output()
	rows := slices.Collect(strings.Lines(string(out)))
	if err != nil || len(rows) != len(messages) {
		t.Fatalf("%d rows for %d messages: %v\n%s", len(rows), len(messages), err, &stderr)
	}
	kinds := map[int]bool{}
	for i, row := range rows {
		fields, m := strings.Split(row, "\t"), messages[i]
		if kinds[m.kind()] = true; fields[0] != strconv.Itoa(m.kind()) || (fields[1] != "") != (i == len(rows)-1) {
			t.Errorf("%X: %s", []byte(m), row)
		}
	}
	for _, want := range []string{"\t42,42,42,42\t", "\t16843009\t", "\t3\t", strings.ToLower(epcHex)} {
		if !strings.Contains(string(out), want) {
			t.Errorf("tshark read no %q", want)
		}
	}
	if len(kinds) < 29 {
		t.Errorf("only these types were sent: %v", kinds)
	}
}

// withoutMisread leaves out the two parameters that Wireshark 4.0 misreads in real readers'
// messages too: Identification, and Impinj's TID, whose count of words it takes for bytes.
func withoutMisread(m message) message {
	var strip func(data []byte) []byte
	strip = func(data []byte) (kept []byte) {
		for len(data) > 0 {
			kind, body, rest, _ := cut(data)
			switch subtype, _ := asImpinj(body); {
			case kind == parTagReport:
				kept = append(kept, tlv(kind, strip(body))...)
			case kind != parIdentification && (kind != parCustom || subtype != impinjTID):
				kept = append(kept, data[:len(data)-len(rest)]...)
			}
			data = rest
		}
		return kept
	}
	if m.kind() != msgReport && m.kind() != responseTo(msgGetConfig) {
		return m
	}
	return build(m.kind(), m.id(), strip(m.body()))
}
