package main

import (
	"fmt"
	"time"
)

// shelf has 200 still tags, each read once a second. Their windows end at any moment, as on a shelf that filled over time.
func (r *rig) shelf() {
	const still, window, measured = 200, 10, 40
	for _, c := range []struct {
		broker *broker
		mostGB float64
	}{{r.mosquitto(), 2}, {r.embedded(), 4}} {
		d, epcs := r.nrp(), tags(still)
		a := r.startAgent(r.folder(), c.broker.url, []*device{d}, c.broker.settings...).delivered()
		r.subscribe(c.broker)
		began, tick := time.Now(), 0
		readFor := func(seconds int) {
			for end := tick + seconds*still; tick < end; tick++ {
				r.sleep(time.Until(began.Add(time.Duration(tick) * time.Second / still)))
				if n := tick % still; tick/still >= n%window {
					d.Flood(epcs[n:n+1], 1, -50)
				}
			}
		}
		readFor(window + 2)
		spent := a.measure(func() { readFor(measured) })
		a.stop()
		perDay := float64(spent.written) * 24 / spent.took.Hours() / 1e9
		row{"a shelf of 200 still tags, " + c.broker.name, fmt.Sprintf("%.1f GB written a day", perDay), fmt.Sprint(c.mostGB, " or less"), perDay <= c.mostGB}.print()
	}
}
