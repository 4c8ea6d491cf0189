// Command consumer takes every gateway's events from an MQTT broker, keeps each
// once in a file, and says when some are missing.
//
//	go run ./examples/consumer -broker tcp://127.0.0.1:1883 -file events.jsonl
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

func main() {
	broker := flag.String("broker", "tcp://127.0.0.1:1883", "the broker's `URL`, with user:password@ if it needs them")
	file := flag.String("file", "events.jsonl", "where the events are kept")
	flag.Parse()
	events, err := openTable(*file, os.Stdout)
	if err != nil {
		log.Fatal(err)
	}

	// A fixed id and no clean session: the broker keeps events while we are away.
	options := mqtt.NewClientOptions().AddBroker(*broker).SetClientID("example-consumer").SetCleanSession(false)
	// The library acknowledges a message once this has returned, and so only when it is stored.
	options.SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) {
		if err := events.take(m.Payload()); err != nil {
			log.Fatal(err)
		}
	})
	options.SetOnConnectHandler(func(c mqtt.Client) {
		if err := wait(c.Subscribe("rfid/+/events/#", 1, nil)); err != nil {
			log.Fatal(err)
		}
		fmt.Fprintln(os.Stderr, "subscribed")
	})
	client := mqtt.NewClient(options)
	if err := wait(client.Connect()); err != nil {
		log.Fatal(err)
	}

	stopped, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	<-stopped.Done()
	client.Disconnect(250)
}

func wait(t mqtt.Token) error {
	t.Wait()
	return t.Error()
}
