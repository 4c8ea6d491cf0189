package main

import (
	"fmt"
	"time"
)

// through floods n reads through a new agent to the subscriber.
func (r *rig) through(url string, sub *subscriber, n int, settings ...string) (cost, *agent) {
	d := r.nrp()
	a := r.startAgent(r.folder(), url, []*device{d}, append(settings, "RFID_DEDUP=off")...).delivered()
	defer a.stop()
	return r.floodTo(a, d, sub, n), a
}

func (r *rig) floodTo(a *agent, d *device, sub *subscriber, n int) cost {
	epcs, before := tags(50_000), sub.count()
	return a.measure(func() {
		r.flood(d, epcs, n, never)
		r.await("the flood to arrive", func() bool { return sub.count() >= before+n })
	})
}

// throughput takes turns between the agent and the bare loop, and gives medians.
func (r *rig) throughput(b *broker, target float64) {
	const rounds, singles, batched = 5, keptMessages, 400_000
	sub := r.subscribe(b)
	var agent, bare, batch, written []float64
	var anon int64
	for range rounds {
		c, one := r.through(b.url, sub, singles)
		payloads, _ := sub.kept()
		agent, bare = append(agent, c.rate(singles)), append(bare, r.bareLoop(b, sub, payloads))
		written = append(written, float64(c.written)/singles)
		c, many := r.through(b.url, sub, batched, "RFID_BATCH=100")
		batch, anon = append(batch, c.rate(batched)), max(anon, one.peakAnon.Load(), many.peakAnon.Load())
	}
	limit := quantile(bare, 0.5)
	against := func(measure string, rates []float64, times float64) {
		rate := quantile(rates, 0.5)
		row{measure + " to " + b.name, fmt.Sprintf("%.2f × bare (%.0f against %.0f a second)", rate/limit, rate, limit),
			fmt.Sprintf("%v × or more", times), rate >= times*limit}.print()
	}
	against("one message a read", agent, target)
	against("batches of 100", batch, 4)
	most := quantile(written, 1)
	row{"written in a flood to " + b.name, fmt.Sprintf("%.0f bytes an event", most), "500 or less", most <= 500}.print()
	row{"anonymous memory in a flood to " + b.name, mib(anon), "24 MiB or less", anon <= 24<<20}.print()
}

// embeddedFlood takes turns between the embedded broker and Mosquitto, each with a subscriber at QoS 1.
func (r *rig) embeddedFlood() {
	const reads = 50_000
	outside := r.mosquitto()
	sub := r.subscribe(outside)
	var own, other []float64
	for range 3 {
		b, d := r.embedded(), r.nrp()
		a := r.startAgent(r.folder(), b.url, []*device{d}, append(b.settings, "RFID_DEDUP=off")...).delivered()
		own = append(own, r.floodTo(a, d, r.subscribe(b), reads).rate(reads))
		a.stop()
		c, _ := r.through(outside.url, sub, reads)
		other = append(other, c.rate(reads))
	}
	rate, limit := quantile(own, 0.5), quantile(other, 0.5)
	row{"a flood through the embedded broker", fmt.Sprintf("%.2f × through Mosquitto (%.0f against %.0f a second)", rate/limit, rate, limit), "0.5 × or more", rate >= limit/2}.print()
}

func (r *rig) folded() {
	const reads = 3_000_000
	b, d, epcs := r.mosquitto(), r.nrp(), tags(1000)
	sub := r.subscribe(b)
	r.through(b.url, sub, keptMessages)
	payloads, _ := sub.kept()
	limit := quantile([]float64{r.bareLoop(b, sub, payloads), r.bareLoop(b, sub, payloads), r.bareLoop(b, sub, payloads)}, 0.5)

	a := r.startAgent(r.folder(), b.url, []*device{d}, "RFID_DEDUP_WINDOW=1h")
	read := func(n int) {
		before := d.Counts().Acked
		r.flood(d, epcs, n, never)
		r.await("every ack", func() bool { return d.Counts().Acked == before+n })
	}
	read(len(epcs))
	a.delivered().sleep(2 * time.Second) // for the cursor to be saved
	c := a.measure(func() { read(reads) })
	row{"reads folded and acknowledged", fmt.Sprintf("%.1f × bare Mosquitto (%.0f against %.0f a second), %d bytes written", c.rate(reads)/limit, c.rate(reads), limit, c.written),
		"10 × or more, no writes", c.rate(reads) >= 10*limit && c.written == 0}.print()
}
