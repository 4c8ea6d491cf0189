package bridge_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

// A gateway with one reader. Neither the reader nor the broker is there in this
// example, so the bridge keeps trying both, and buffers an event about the reader.
func Example() {
	dir, err := os.MkdirTemp("", "gateway")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	link, err := readers.ParseLink("tcp://127.0.0.1:1", nrp.Protocol)
	if err != nil {
		log.Fatal(err)
	}

	config := bridge.Defaults()
	config.Gateway, config.DataDir, config.Log = "gw1", dir, slog.New(slog.DiscardHandler)
	config.Uplink.URLs = []string{"mqtt://127.0.0.1:1"}
	config.Readers = []bridge.Reader{{Config: readers.Config{Name: "dock", Protocol: nrp.Protocol, Link: link}}}
	gateway, err := bridge.Open(config)
	if err != nil {
		log.Fatal(err)
	}
	defer gateway.Close()

	ctx, stop := context.WithCancel(context.Background())
	go func() { // a real program stops on a signal
		for gateway.Status().Buffer.Backlog == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		stop()
	}()
	if err := gateway.Run(ctx); err != nil {
		log.Fatal(err)
	}
	status := gateway.Status()
	fmt.Println("reader:", status.Readers["dock"].State, "waiting:", status.Buffer.Backlog)
	// Output: reader: offline waiting: 1
}
