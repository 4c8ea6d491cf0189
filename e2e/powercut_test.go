package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// loopDisk is a small ext4 file system in an image file. The image holds only
// what the kernel has sent to the device, and nothing that waits in its cache.
type loopDisk struct {
	t          *testing.T
	image, dir string
	mounted    bool
}

func lacking(t *testing.T, format string, args ...any) {
	t.Helper()
	if os.Getenv("EDGE_TEST_FULL") == "1" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

func runTool(t *testing.T, program string, args ...string) {
	t.Helper()
	if out, err := exec.Command(brokertest.Need(t, program), args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v: %s", program, args, err, out)
	}
}

// newLoopDisk must come before the agent that uses it, so that it is unmounted after that has ended.
func newLoopDisk(t *testing.T) *loopDisk {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		lacking(t, "mounting an image needs root on Linux")
	}
	d := &loopDisk{t: t, image: filepath.Join(t.TempDir(), "image"), dir: t.TempDir()}
	runTool(t, "mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-O", "has_journal", "-E", "lazy_itable_init=0,lazy_journal_init=0", d.image, "16M")
	t.Cleanup(d.unmount)
	if err := d.mount(); err != nil {
		lacking(t, "this machine mounts no images: %v", err)
	}
	return d
}

// mount turns off the kindnesses of ext4 that could hide a missing sync.
func (d *loopDisk) mount() error {
	err := exec.Command("mount", "-t", "ext4", "-o", "loop,commit=600,noauto_da_alloc", d.image, d.dir).Run()
	d.mounted = err == nil
	return err
}

func (d *loopDisk) unmount() {
	// A process that another test is starting may hold one of our files for a moment.
	eventually(d.t, "the image to be unmounted", func() bool {
		d.mounted = d.mounted && exec.Command("umount", d.dir).Run() != nil
		return !d.mounted
	})
}

func (d *loopDisk) dataDir() string { return filepath.Join(d.dir, "state", "rfid-edge") }

// cutPower ends the agent, and brings the disk back without what was not synced.
func (d *loopDisk) cutPower(a *agent) {
	d.t.Helper()
	a.kill()
	// The kernel may be writing back by itself. Two equal copies in a row are of one instant.
	var instant []byte
	eventually(d.t, "the image to be still", func() bool {
		again, err := os.ReadFile(d.image)
		noError(d.t, err)
		still := bytes.Equal(instant, again)
		instant = again
		return still
	})
	d.unmount()
	// The old loop device may linger, so the copy is a new file.
	noError(d.t, os.Remove(d.image))
	noError(d.t, os.WriteFile(d.image, instant, 0o600))
	noError(d.t, d.mount())
}

// sufferPowerCuts keeps the broker away before every other cut, so that only the disk has the events.
func sufferPowerCuts(t *testing.T, binary string, cuts int) *premises {
	d := newLoopDisk(t)
	p := newPremises(t, startUplink(t, "mqtt"), settings{"RFID_DATA_DIR": d.dataDir(), "RFID_BUFFER_SIZE": "4MiB"})
	p.agent.binary = binary
	random := seeded()
	for cut := range cuts {
		if p.proxy.Heal(); cut%2 == 0 {
			p.proxy.Refuse()
		}
		stop := p.traffic(steadyTraffic)
		p.agent.start()
		p.awaitAcks(20)
		p.awaitMoment(random)
		d.cutPower(p.agent)
		stop()
	}
	p.proxy.Heal()
	p.agent.start()
	return p
}

func TestPowerCutsLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	cuts := max(*killCount/10, 6)
	p := sufferPowerCuts(t, product(t), cuts)
	p.audit()
	t.Logf("%d power cuts: %d acknowledged reads and passages", cuts, p.acked.size())
}

var withoutSyncs = builder("nosync", "-tags", "nosync")

func TestPowerCutTestNoticesAnAgentThatDoesNotSync(t *testing.T) {
	t.Parallel()
	onlyInFull(t, "this needs a build of its own")
	p := sufferPowerCuts(t, withoutSyncs(t), 3)
	lost, _ := p.acked.compare(p.arrivals())
	if len(lost) == 0 {
		t.Fatal("nothing was lost, so these power cuts prove no sync")
	}
	t.Logf("with no syncs, %d of %d were lost", len(lost), p.acked.size())
}

func TestPowerCutWhileTheFileIsFirstCreated(t *testing.T) {
	t.Parallel()
	d, u := newLoopDisk(t), startUplink(t, "nats")
	// The cut comes as soon as one of these names is seen, or after the first acknowledgement.
	for moment, names := range map[string][]string{
		"folder": {"."},
		"draft":  {buffer.FileName + ".draft", buffer.FileName},
		"ready":  {buffer.FileName + ".ready", buffer.FileName},
		"file":   {buffer.FileName},
		"ack":    nil,
	} {
		t.Run(moment, func(t *testing.T) {
			dir := filepath.Join(d.dir, moment, "data")
			p := newPremises(t, u, settings{"RFID_DATA_DIR": dir, "RFID_BUFFER_SIZE": "1MiB"})
			p.proxy.Refuse()
			stop := p.traffic(steadyTraffic)
			p.agent.start()
			if names == nil {
				eventually(t, "the first acknowledgement", func() bool { return p.acked.size() > 0 })
			}
			for giveUp := time.Now().Add(30 * time.Second); names != nil && !anyExists(dir, names); {
				if time.Now().After(giveUp) {
					t.Fatalf("none of %q appears", names)
				}
			}
			d.cutPower(p.agent)
			p.proxy.Heal()
			p.agent.start()
			p.awaitAcks(20)
			stop()
			p.audit()
		})
	}
}

func anyExists(dir string, names []string) bool {
	for _, name := range names {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return true
		}
	}
	return false
}
