package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/bridge"
)

var inflight = bridge.Defaults().Inflight

// bareLoop returns how many of the payloads a second reach the subscriber from
// a plain client. Like the agent, that runs in a process of its own.
func (r *rig) bareLoop(b *broker, sub *subscriber, payloads [][]byte) float64 {
	loop := exec.CommandContext(r.ctx, must(os.Executable()), "-bare", b.url)
	loop.Stdin, loop.Stderr = bytes.NewReader(bytes.Join(payloads, []byte("\n"))), os.Stderr
	out, before := must(loop.StdoutPipe()), sub.count()
	check(loop.Start())
	must(bufio.NewReader(out).ReadString('\n'))
	began := time.Now()
	r.await("the bare loop's messages", func() bool { return sub.count() >= before+len(payloads) })
	took := time.Since(began)
	check(loop.Wait())
	return float64(len(payloads)) / took.Seconds()
}

// sendBare is that process. It loads a payload from each line of its input,
// connects, prints a line, and sends them with the agent's window.
func sendBare(url string) {
	payloads := bytes.Split(must(io.ReadAll(os.Stdin)), []byte("\n"))
	connect := connectPaho
	if strings.HasPrefix(url, "nats") {
		connect = connectJetStream
	}
	publish, window := connect(url), slices.Repeat([]func(){func() {}}, inflight)
	fmt.Println("sending")
	for i, payload := range payloads {
		window[i%inflight]()
		window[i%inflight] = publish(payload)
	}
	for _, wait := range window {
		wait()
	}
}

// publisher sends a message, and returns the wait for its acknowledgement.
type publisher func(payload []byte) (wait func())

func connectPaho(url string) publisher {
	// paho's default logger would format every debug line, and make the bare loop far slower than it can be.
	c := paho.NewClient(paho.NewClientOptions().AddBroker(url).SetLogger(slog.New(slog.DiscardHandler)))
	wait := func(token paho.Token) { token.Wait(); check(token.Error()) }
	wait(c.Connect())
	return func(payload []byte) func() {
		token := c.Publish("rfid/"+gateway+"/events/dock1/tag", 1, false, payload)
		return func() { wait(token) }
	}
}

func connectJetStream(url string) publisher {
	js, series, sent := must(jetstream.New(must(nats.Connect(url)))), fmt.Sprintf("%s-%08d-", gateway, os.Getpid()), 0
	return func(payload []byte) func() {
		sent++
		future := must(js.PublishAsync("rfid."+gateway+".events.dock1.tag", payload, jetstream.WithMsgID(series+strconv.Itoa(sent))))
		return func() {
			select {
			case <-future.Ok():
			case err := <-future.Err():
				check(err)
			}
		}
	}
}
