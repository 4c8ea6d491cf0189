package main

import (
	"fmt"
	"math"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
)

// backlog fills the default buffer, restarts on it, drains it, and then runs a steady stream on it.
func (r *rig) backlog() {
	b, d, dir, epcs := r.mosquitto(), r.nrp(), r.folder(), tags(50_000)
	b.Stop()
	a := r.startAgent(dir, b.url, []*device{d}, "RFID_DEDUP=off")
	made := 0
	for _, size := range []int{200_000, 2_000_000} {
		r.flood(d, epcs, size-made, never)
		r.await("every ack", func() bool { return d.Counts().Acked == size })
		anon := a.peakAnon.Load()
		row{fmt.Sprintf("anonymous memory, flooded to a backlog of %d", size), mib(anon), "24 MiB or less", anon <= 24<<20}.print()
		made = size
	}
	var status event.Status
	var asked time.Time
	r.flood(d, epcs, math.MaxInt, func() bool {
		if time.Since(asked) > 100*time.Millisecond {
			status, asked = a.status(), time.Now()
		}
		return status.Buffer.Full
	})
	row{"the default buffer", fmt.Sprintf("%.1f million tag events", float64(status.Buffer.Backlog)/1e6), "2 million or more", status.Buffer.Backlog >= 2_000_000}.print()

	a.kill()
	check(evict(dir))
	began := time.Now()
	a = r.startAgent(dir, b.url, []*device{r.nrp()}, "RFID_DEDUP=off", "RFID_BATCH=100", "RFID_CATCHUP_RATE=0")
	took := time.Since(began)
	row{"start after a kill with a full buffer, none of it cached", "reading after " + ms(took), "3 s or less", took <= 3*time.Second}.print()

	check(b.Start())
	anon := a.delivered().peakAnon.Load()
	row{"anonymous memory while that buffer drains", mib(anon), "24 MiB or less", anon <= 24<<20}.print()
	a.stop()
	r.steady(b, dir, " after it has drained")
}

// site sends each read in a write of its own, as a real reader does.
func (r *rig) site() {
	const readers, perSecond, tagsEach, seconds = 64, 500, 1000, 25
	b, devices, epcs := r.mosquitto(), make([]*device, readers), tags(readers*tagsEach)
	for i := range devices {
		devices[i] = r.nrp()
	}
	sub, a := r.subscribe(b), r.startAgent(r.folder(), b.url, devices).delivered()
	c := a.measure(func() {
		began := time.Now()
		for n := range seconds * perSecond {
			r.sleep(time.Until(began.Add(time.Duration(n) * time.Second / perSecond)))
			for i, d := range devices {
				d.Flood(epcs[i*tagsEach+n%tagsEach:][:1], 1, -50)
			}
		}
		for _, d := range devices {
			r.await("every ack", func() bool { return d.Counts().Acked == seconds*perSecond })
		}
		a.delivered()
	})
	behind := c.took - seconds*time.Second
	row{"64 readers at 500 reads a second", fmt.Sprintf("%.2f of a core; %d events, all delivered %s after the last read was due", c.cores, sub.count(), ms(behind)),
		"keeps up on under 1", c.cores < 1 && behind < bridge.Defaults().RepeatDelay+time.Second}.print()
}

func (r *rig) idle() {
	devices := []*device{
		r.nrp(), r.serve("rfly", rflysim.New(rflysim.Options{})), r.serve("a0", a0sim.New(a0sim.Options{})), r.serve("gate", gatesim.New(gatesim.Options{})),
	}
	a := r.startAgent(r.folder(), r.mosquitto().url, devices).delivered()
	r.sleep(3 * time.Second)
	c := a.measure(func() { r.sleep(time.Minute) })
	resident := a.proc("status", "VmRSS:") << 10
	row{"idle, with an NRP, an RFly and an A0 reader and a gate", fmt.Sprintf("%.2f%% of a core, %d bytes written", 100*c.cores, c.written), "under 1%, no writes", c.cores < 0.01 && c.written == 0}.print()
	row{"resident memory, idle", split(a, resident), "20 MiB or less", resident <= 20<<20}.print()
	a.stop()

	b := r.embedded()
	a = r.startAgent(r.folder(), b.url, devices, b.settings...).delivered()
	r.sleep(10 * time.Second)
	fmt.Printf("| the same with the embedded broker | %s | none | |\n", split(a, a.proc("status", "VmRSS:")<<10))
}

func split(a *agent, resident int64) string {
	return fmt.Sprintf("%s, of which %s anonymous", mib(resident), mib(a.proc("status", "RssAnon:")<<10))
}
