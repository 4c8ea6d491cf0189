// Command driver is a gateway with a driver of its own, for a made-up scanner
// that speaks lines of text. It uses only the public packages, so it can be
// copied into another module.
//
//	go run ./examples/driver tcp://192.168.1.50:9000 mqtt://localhost ./data
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/readers"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: driver LINK BROKER FOLDER")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
}

func run(address, broker, folder string) error {
	link, err := readers.ParseLink(address, protocol)
	if err != nil {
		return err
	}
	config := bridge.Defaults()
	config.Gateway, config.DataDir, config.Uplink.URLs = "gw", folder, []string{broker}
	config.Readers = []bridge.Reader{{Config: readers.Config{Name: "desk", Protocol: protocol, Link: link}}}
	gateway, err := bridge.Open(config)
	if err != nil {
		return err
	}
	defer gateway.Close()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return gateway.Run(ctx)
}
