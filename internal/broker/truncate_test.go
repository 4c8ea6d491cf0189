package broker

import (
	"bufio"
	"bytes"
	"io"
	"testing"
	"testing/iotest"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"pgregory.net/rapid"
)

func publishPacket(t *rapid.T, to io.Writer, payload []byte) {
	p := &packets.PublishPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1}, TopicName: "t", MessageID: 7, Payload: payload}
	if err := p.Write(to); err != nil {
		t.Fatal(err)
	}
}

func TestTruncatorCutsLongPacketsAndKeepsTheRest(t *testing.T) {
	const header, limit = 5, 200
	rapid.Check(t, func(t *rapid.T) {
		var in, want bytes.Buffer
		for i, size := range rapid.SliceOfN(rapid.IntRange(0, 20_000), 0, 5).Draw(t, "sizes") {
			payload := bytes.Repeat([]byte{byte(i)}, size)
			publishPacket(t, &in, payload)
			publishPacket(t, &want, payload[:min(size, limit-header)])
			pingResponse := []byte{0xD0, 0}
			in.Write(pingResponse)
			want.Write(pingResponse)
		}
		got, err := io.ReadAll(iotest.HalfReader(&truncator{in: bufio.NewReader(iotest.HalfReader(&in)), limit: limit, skipping: func() {}}))
		if err != nil || !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("got %d bytes and %v, want %d", len(got), err, want.Len())
		}
	})
}
