package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// fleet has 100 agents, each with five reads a second, lose the stream's leader and then the whole cluster.
func (r *rig) fleet() {
	const size, perSecond, outage = 100, 5, 10 * time.Second
	nodes := must(brokertest.StartCluster(r.folder(), brokertest.Options{}))
	var urls []string
	for _, node := range nodes {
		r.cleanup(node.Stop)
		urls = append(urls, node.NATSURL)
	}
	stream := func() (info *jetstream.StreamInfo) {
		r.await("the stream", func() bool {
			conn := must(nats.Connect(strings.Join(urls, ",")))
			defer conn.Close()
			ctx, cancel := context.WithTimeout(r.ctx, 2*time.Second)
			defer cancel()
			s, err := must(jetstream.New(conn)).CreateStream(ctx, jetstream.StreamConfig{Name: "RFID", Subjects: []string{"rfid.*.events.>"}, Replicas: 3})
			if err == nil {
				info = s.CachedInfo()
			}
			return err == nil && info.Cluster.Leader != ""
		})
		return info
	}
	stream()
	agents, devices := make([]*agent, size), make([]*device, size)
	for i := range agents {
		devices[i] = r.nrp()
		turned := slices.Concat(urls[i%3:], urls[:i%3])
		agents[i] = r.startAgent(r.folder(), strings.Join(turned, ","), devices[i:i+1], fmt.Sprint("RFID_GATEWAY=gw", i), "RFID_BUFFER_SIZE=8MiB").delivered()
		agents[i].unwatch()
	}
	readFor := func(d time.Duration) {
		for began, n := time.Now(), 0; time.Since(began) < d; n++ {
			r.sleep(time.Until(began.Add(time.Duration(n) * time.Second / perSecond / size)))
			devices[n%size].Flood(tags(1), 1, -50)
		}
	}
	// Reads go on meanwhile. An agent has caught up when it has delivered all that it had at the start.
	catchUp := func(what string) {
		began, had := time.Now(), make([]uint64, size)
		for i, a := range agents {
			had[i] = a.status().Buffer.LastSeq + 1
		}
		for i, a := range agents {
			r.await("the fleet", func() bool {
				b := a.status().Buffer
				if b.LastSeq-b.Backlog < had[i] {
					readFor(time.Second / perSecond)
				}
				return b.LastSeq-b.Backlog >= had[i]
			})
		}
		took, made := time.Since(began), uint64(0)
		for i, a := range agents {
			a.awaitStatus("an empty backlog", func(s event.Status) bool { return s.Buffer.Backlog == 0 && devices[i].Counts().Unacked == 0 })
			made += a.delivered().status().Buffer.LastSeq
		}
		stored := stream().State.Msgs
		row{"100 agents on three NATS nodes " + what, fmt.Sprintf("all caught up in %.1f s; %d events made, %d stored", took.Seconds(), made, stored),
			"each stored once", made == stored}.print()
	}

	readFor(3 * time.Second)
	leader := nodes[slices.Index([]string{"n1", "n2", "n3"}, stream().Cluster.Leader)]
	leader.Stop()
	catchUp("lose the stream's leader")

	check(leader.Start())
	readFor(3 * time.Second)
	for _, node := range nodes {
		node.Stop()
	}
	readFor(outage)
	for _, node := range nodes {
		check(node.Start())
	}
	catchUp("get the cluster back after 10 s")
}
