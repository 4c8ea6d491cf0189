package deliver

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

func TestBatchesGrowBackAfterABadLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Config{Batch: 100, Broker: publish.Config{URLs: []string{"mqtt://broker.example"}}}
		f := &forwarder{config: &config, cursor: newLog(0), sentBytes: 300}
		f.sentTo.Store(1)
		for range strikesToSuspect {
			f.ended(io.EOF)
		}
		if got := f.poison.batchLimit(); got != 150 {
			t.Fatalf("after the hang-ups a batch may take %d bytes", got)
		}
		time.Sleep(shrunkFor)
		if got := f.poison.batchLimit(); got != maxBatchBytes {
			t.Fatalf("%v later a batch may take %d bytes", shrunkFor, got)
		}
	})
}
