package main

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const roundTrip = 50 * time.Millisecond

// behind returns an agent with n reads waiting, just as it has reached its broker over a long round trip.
func (r *rig) behind(b *broker, n int, others []*device, settings ...string) *agent {
	proxy := must(brokertest.StartProxy(b.url[len("mqtt://"):]))
	r.cleanup(proxy.Close)
	proxy.Refuse()
	d := r.nrp()
	a := r.startAgent(r.folder(), proxy.URL(b.url), append(others, d), append(settings, "RFID_DEDUP=off")...)
	r.flood(d, tags(50_000), n, never)
	r.await("every ack", func() bool { return d.Counts().Acked == n })
	proxy.Heal()
	proxy.Delay(roundTrip)
	a.awaitStatus("the broker", func(s event.Status) bool { return s.Uplink.State == event.Online })
	return a
}

// drained returns how many events a second of such a backlog reach the subscriber.
func (r *rig) drained(b *broker, n int, settings ...string) (rate float64, sub *subscriber) {
	sub = r.subscribe(b)
	a := r.behind(b, n, nil, settings...)
	defer a.stop()
	return a.measure(func() { r.await("the backlog", func() bool { return sub.count() >= n }) }).rate(n), sub
}

func (r *rig) distance() {
	const reads = 50_000
	fixed := float64(inflight) / roundTrip.Seconds()
	for _, b := range []*broker{r.mosquitto(), r.jetStream()} {
		rate, _ := r.drained(b, reads, "RFID_CATCHUP_RATE=0")
		row{"an unpaced backlog over a 50 ms round trip to " + b.name, fmt.Sprintf("%.1f × a fixed window of %d (%.0f a second)", rate/fixed, inflight, rate),
			"5 × or more", rate >= 5*fixed}.print()
	}
}

func (r *rig) limited() {
	const reads, limit = 50_000, 12_000
	b := r.mosquittoWith(fmt.Sprint("max_packet_size ", limit))
	rate, sub := r.drained(b, reads, "RFID_CATCHUP_RATE=0", "RFID_BATCH=100")
	size := sub.lastBatches()
	row{"such a backlog in batches of 100, to a broker that takes 12,000 bytes", fmt.Sprintf("batches of %d bytes, %.0f events a second", size, rate),
		"within a fifth of the limit", size >= limit*4/5}.print()
}

func (r *rig) alarm() {
	b, gate := r.mosquitto(), gatesim.New(gatesim.Options{})
	sub := r.subscribe(b)
	r.behind(b, 40_000, []*device{r.serve("gate", gate)}, "RFID_URGENT=alarm", "RFID_READER_DOCK1_MODE=eas")
	began := time.Now()
	gate.Alarm(nil)
	r.await("the alarm", sub.alarmed.Load)
	took := time.Since(began)
	row{"an urgent alarm behind 40,000 events, over that round trip", ms(took), "500 ms or less", took <= 500*time.Millisecond}.print()
}
