package bridge

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

func TestBatchesGrowBackAfterABadLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Defaults()
		config.Batch, config.Uplink = 100, publish.Config{URLs: []string{"mqtt://broker.example"}}
		f := &forwarder{config: &config, store: &store{}, sentBytes: 300}
		f.sentTo.Store(1)
		for range strikesToSuspect {
			f.ended(io.EOF)
		}
		if got := f.suspicion.batchLimit(); got != 150 {
			t.Fatalf("after the hang-ups a batch may take %d bytes", got)
		}
		time.Sleep(shrunkFor)
		if got := f.suspicion.batchLimit(); got != maxBatchBytes {
			t.Fatalf("%v later a batch may take %d bytes", shrunkFor, got)
		}
	})
}
