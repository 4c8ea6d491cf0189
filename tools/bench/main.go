// Command bench drives the built agent from simulated readers to real brokers,
// with syncing on, and prints each figure beside its target and beside the bare
// client loop that is its limit. It needs Linux, mosquitto and nats-server.
//
//	go run ./tools/bench
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"time"
)

var scenarios = []struct {
	name string
	run  func(*rig)
}{
	{"mqtt", func(r *rig) { r.throughput(r.mosquitto(), 1.3) }},
	{"nats", func(r *rig) { r.throughput(r.jetStream(), 0.8) }},
	{"distance", (*rig).distance},
	{"embedded", (*rig).embeddedFlood},
	{"limited", (*rig).limited},
	{"alarm", (*rig).alarm},
	{"shelf", (*rig).shelf},
	{"uplinks", (*rig).uplinks},
	{"rule", (*rig).rule},
	{"pallet", (*rig).pallet},
	{"folded", (*rig).folded},
	{"lone", (*rig).lone},
	{"steady", func(r *rig) { r.steady(r.mosquitto(), r.folder(), "") }},
	{"backlog", (*rig).backlog},
	{"site", (*rig).site},
	{"idle", (*rig).idle},
	{"fleet", (*rig).fleet},
}

func main() {
	only := flag.String("only", "", "run only the scenarios whose names match this `pattern`")
	dir := flag.String("dir", "/var/tmp", "a `folder` on the disk to measure, with 1 GB free")
	binary := flag.String("binary", "", "measure this `program` instead of building one")
	bare := flag.String("bare", "", "be the bare loop, to this `URL`; the benchmark starts itself so")
	flag.Parse()
	if *bare != "" {
		sendBare(*bare)
		return
	}
	if err := run(*only, *dir, *binary); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(only, dir, binary string) error {
	wanted, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	if dir, err = os.MkdirTemp(dir, "rfid-edge-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if binary == "" {
		binary = filepath.Join(dir, "rfid-edge")
		build := exec.Command("go", "build", "-o", binary, "github.com/rfid-edge/rfid-edge/cmd/rfid-edge")
		build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
		if err := build.Run(); err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	fmt.Println("| measure | result | target | |\n| --- | --- | --- | --- |")
	for _, s := range scenarios {
		if wanted.MatchString(s.name) {
			if err := (&rig{ctx: ctx, dir: dir, binary: binary}).perform(s.run); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	return nil
}

// rig is what one scenario has started. A scenario is a straight script: must
// ends it at the first error, and perform then stops all that it started.
type rig struct {
	ctx      context.Context
	dir      string
	binary   string
	cleanups []func()
}

type failure struct{ error }

func (r *rig) perform(scenario func(*rig)) (err error) {
	defer func() {
		for _, cleanup := range slices.Backward(r.cleanups) {
			cleanup()
		}
		cause := recover()
		if f, ok := cause.(failure); ok {
			err = f.error
		} else if cause != nil {
			panic(cause)
		}
	}()
	scenario(r)
	return nil
}

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func (r *rig) cleanup(f func()) { r.cleanups = append(r.cleanups, f) }

func (r *rig) folder() string {
	dir := must(os.MkdirTemp(r.dir, ""))
	r.cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func (r *rig) sleep(d time.Duration) {
	check(r.ctx.Err())
	time.Sleep(d)
}

func (r *rig) await(what string, holds func() bool) {
	for giveUp := time.Now().Add(10 * time.Minute); !holds(); r.sleep(time.Millisecond) {
		if time.Now().After(giveUp) {
			check(fmt.Errorf("gave up waiting for %s", what))
		}
	}
}

// row is one line of the table.
type row struct {
	measure, result, target string
	met                     bool
}

func (r row) print() {
	verdict := "MISSED"
	if r.met {
		verdict = "met"
	}
	fmt.Printf("| %s | %s | %s | %s |\n", r.measure, r.result, r.target, verdict)
}

func quantile[T time.Duration | float64](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1))]
}

func ms(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func mib(bytes int64) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20)) }
