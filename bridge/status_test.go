package bridge_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

func TestAFaultFailsReadyOnlyIfTheReaderIsNotReading(t *testing.T) {
	c, limping := bridge.Defaults(), nrpsim.New(nrpsim.Options{Serial: "R2222"})
	c.Gateway, c.DataDir, c.Log = "gw", t.TempDir(), slog.New(slog.DiscardHandler)
	c.Uplink.URLs = []string{"mqtt://" + brokertest.FreeAddress(t)}
	for name, device := range map[string]*nrpsim.Device{"swapped": nrpsim.New(nrpsim.Options{Serial: "R1111"}), "limping": limping} {
		r := readertest.Config(t, nrp.Protocol, readertest.Serve(t, device).Link())
		r.Name, r.Serial = name, "R2222"
		c.Readers = append(c.Readers, bridge.Reader{Config: r})
	}
	b, err := bridge.Open(c)
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = b.Run(ctx) })
	defer func() { stop(); running.Wait(); _ = b.Close() }()

	readertest.Eventually(t, "reading", func() bool { return b.Status().Readers["limping"].Reading })
	limping.ReportAntenna(2, nrpsim.Bad)
	readertest.Eventually(t, "both faults", func() bool {
		all := b.Status().Readers
		return all["limping"].State == event.Fault && all["swapped"].State == event.Fault
	})
	causes := fmt.Sprint(b.Ready())
	if !strings.Contains(causes, `"swapped" has a fault and is not reading: the device has the serial number "R1111"`) || strings.Contains(causes, "limping") {
		t.Error(causes)
	}
}
