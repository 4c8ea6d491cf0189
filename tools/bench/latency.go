package main

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rfid-edge/rfid-edge/bridge"
)

// paced makes n reads of distinct tags, each at its time, and returns how long each took to reach the subscriber.
func (r *rig) paced(b *broker, dataDir string, n int, at func(i int) time.Duration) ([]time.Duration, cost) {
	d, epcs, sub := r.nrp(), tags(n), r.subscribe(b)
	a := r.startAgent(dataDir, b.url, []*device{d}).delivered()
	defer a.stop()
	sent := make([]time.Time, n)
	c := a.measure(func() {
		began := time.Now()
		for i := range n {
			r.sleep(time.Until(began.Add(at(i))))
			sent[i] = time.Now()
			d.Flood(epcs[i:i+1], 1, -40-i%30)
		}
		r.await("the last read", func() bool { return sub.count() >= n })
	})
	_, arrivals := sub.kept()
	took := make([]time.Duration, n)
	for i := range took {
		took[i] = arrivals[i].Sub(sent[i])
	}
	return took, c
}

func every(gap time.Duration) func(int) time.Duration {
	return func(i int) time.Duration { return time.Duration(i+1) * gap }
}

func (r *rig) lone() {
	took, _ := r.paced(r.mosquitto(), r.folder(), 100, every(100*time.Millisecond))
	r.againstBareCommit("a lone read", took, 2*time.Millisecond)
}

// pallet brings 200 new tags within a second, every 6 s.
func (r *rig) pallet() {
	const size, pallets = 200, 5
	took, _ := r.paced(r.mosquitto(), r.folder(), size*pallets, func(i int) time.Duration {
		return time.Duration(i/size)*6*time.Second + time.Duration(i%size)*time.Second/size
	})
	r.againstBareCommit("a pallet's reads", took[size:], 3*time.Millisecond)
}

func (r *rig) againstBareCommit(what string, took []time.Duration, target time.Duration) {
	const reads, gap = 100, 100 * time.Millisecond
	db := must(bolt.Open(filepath.Join(r.folder(), "bare.db"), 0o600, nil))
	defer db.Close()
	commits := make([]time.Duration, reads)
	for i := range commits {
		r.sleep(gap)
		began := time.Now()
		check(db.Update(func(tx *bolt.Tx) error {
			return must(tx.CreateBucketIfNotExists([]byte("log"))).Put(binary.BigEndian.AppendUint64(nil, uint64(i)), make([]byte, 300))
		}))
		commits[i] = time.Since(began)
	}
	median, bare := quantile(took, 0.5), quantile(commits, 0.5)
	row{what + ", device to subscriber", fmt.Sprintf("median %s more than a bare commit (%s); p90 %s", ms(median-bare), ms(bare), ms(quantile(took, 0.9))),
		ms(target) + " or less", median-bare <= target}.print()
}

func (r *rig) steady(b *broker, dataDir, when string) {
	const reads = 12_000 // so that the burst allowance is a small part of the commits
	took, c := r.paced(b, dataDir, reads, every(5*time.Millisecond))
	p99, interval := quantile(took, 0.99), bridge.Defaults().CommitInterval
	row{"200 events a second" + when, fmt.Sprintf("p99 %.2f × the commit interval, %d bytes written an event", float64(p99)/float64(interval), c.written/reads),
		"2 × or less, 2400 or less", p99 <= 2*interval && c.written <= 2400*reads}.print()
}
