package main

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

// rule times reads until their output is on, while a backlog drains at the default pace.
func (r *rig) rule() {
	const reads, backlog = 200, 60_000
	b, d, exit, dir, epcs := r.mosquitto(), r.nrp(), r.nrp(), r.folder(), tags(backlog+reads)
	a := r.startAgent(dir, "mqtt://127.0.0.1:1", []*device{d})
	r.flood(d, epcs[:backlog], backlog, never)
	r.await("every ack", func() bool { return d.Counts().Acked == backlog })
	a.stop()
	r.subscribe(b)
	a = r.startAgent(dir, b.url, []*device{d, exit}, "RFID_RULES=r", "RFID_RULE_R_TYPE=tag", "RFID_RULE_R_DO=dock2 set_output port=1 on=true duration=30ms")
	a.unwatch()
	a.awaitStatus("the broker", func(s event.Status) bool { return s.Uplink.State == event.Online })
	took := make([]time.Duration, reads)
	for i := range took {
		r.sleep(120 * time.Millisecond)
		began := time.Now()
		for exit.Flood(epcs[backlog+i:][:1], 1, -50); exit.Output(1) != nrpsim.High && time.Since(began) < time.Second; {
			pause()
		}
		took[i] = time.Since(began)
	}
	left, p99 := a.status().Buffer.Backlog, quantile(took, 0.99)
	row{"a rule, from the read to the output, while a backlog drains", "median " + ms(quantile(took, 0.5)) + ", p99 " + ms(p99), "p99 5 ms or less", p99 <= 5*time.Millisecond && left > 0}.print()
}
