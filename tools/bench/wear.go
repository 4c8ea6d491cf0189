package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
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

// uplinks compares the commits of a steady stream with one uplink and with three.
func (r *rig) uplinks() {
	const reads = 2000
	b, stream := r.mosquitto(), r.jetStream()
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer hook.Close()
	var commits []uint64
	for _, further := range [][]string{nil, {"RFID_UPLINKS=a,b", "RFID_UPLINK_A_URL=" + stream.url, "RFID_UPLINK_B_URL=" + hook.URL}} {
		d, epcs := r.nrp(), tags(reads)
		a := r.startAgent(r.folder(), b.url, []*device{d}, further...).delivered()
		r.sleep(time.Second)
		began, before := time.Now(), a.status().Buffer.Commits
		for i := range reads {
			r.sleep(time.Until(began.Add(time.Duration(i) * 5 * time.Millisecond)))
			d.Flood(epcs[i:i+1], 1, -50)
		}
		r.sleep(2 * time.Second)
		commits = append(commits, a.delivered().status().Buffer.Commits-before)
		a.stop()
	}
	// The pace of commits follows the clock, so two runs differ by one or two.
	row{"commits for 2,000 reads with three uplinks", fmt.Sprintf("%d, against %d with one", commits[1], commits[0]), "no more", commits[1] <= commits[0]+2}.print()
}
