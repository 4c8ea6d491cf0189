package history

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

const pageSize = 4096

var actions = map[string]func(w *world, n int){
	"read":   func(w *world, n int) { w.read(1+n, 12+n%10*(n%10)*15) },
	"flood":  func(w *world, n int) { w.read(20+10*n, 500) },
	"stream": func(w *world, n int) { w.stream(20 + 5*n) },
	"resend": (*world).resend,
	"wait":   func(_ *world, n int) { time.Sleep(time.Duration(n*n) * 2 * time.Millisecond) },
	"next commit": func(w *world, _ int) {
		for was, end := w.stored(), time.Now().Add(time.Second); w.stored() == was && time.Now().Before(end); {
			time.Sleep(10 * time.Millisecond)
		}
	},

	"command": func(w *world, n int) { w.command(n%6, n/6%3 == 2) },
	"queries": func(w *world, n int) {
		for i := range 5 * n {
			w.ask(fmt.Sprintf(`{"id":"query-%d-%d","command":"info"}`, time.Now().UnixNano(), i))
		}
	},
	"replay": func(w *world, n int) {
		if a := w.agent; a != nil {
			first, last := a.store.Span()
			a.store.Cursor(event.FirstUplink).StartReplay(max(first, last-min(last, uint64(n))), min(a.uplink.Sent(), last))
		}
	},

	"broker":      func(w *world, n int) { w.broker.set(n % brokerModes) },
	"broker back": func(w *world, _ int) { w.broker.set(brokerWorks) },
	"broker down": func(w *world, _ int) { w.broker.set(brokerDown) },

	"disk fails": func(w *world, _ int) { w.limitFiles(0) },
	// Writes past the limit fail, so a commit can fail half way. A low one also hits pages in use.
	"disk fills": func(w *world, n int) {
		used := len(bytes.TrimRight(w.readFile(), "\x00"))
		if w.limitFiles(uint64(used + n*pageSize/8)); n > 90 {
			w.limitFiles(uint64(used * (n - 90) / 10))
		}
	},
	"disk works": func(w *world, _ int) { w.limitFiles(noLimit) },

	"kill":             func(w *world, _ int) { w.kill(); w.start() },
	"kill in a commit": (*world).killInCommit,
	"restart":          func(w *world, _ int) { w.stop(); w.start() },
	"resize":           func(w *world, _ int) { w.stop(); w.large = !w.large; w.start() },
	"back up":          func(w *world, _ int) { w.stop(); w.backup = w.readFile(); w.start() },
	"roll back": func(w *world, _ int) {
		if w.stop(); w.backup != nil {
			w.editFile(func([]byte) []byte { return w.backup })
			w.excuseAll()
		}
		w.start()
	},
	"remove": func(w *world, n int) { w.must(os.RemoveAll([]string{w.path(), w.dir}[n%2])) },
	"remove when stopped": func(w *world, _ int) {
		w.stop()
		w.must(os.RemoveAll(w.path()))
		w.start()
	},

	"zero the header": func(w *world, _ int) {
		w.kill()
		w.editFile(func(file []byte) []byte { clear(file[:min(len(file), pageSize)]); return file })
		w.salvaged = true
		w.start()
	},
	// These two leave the header alone: bbolt would panic with a lock held, which a fake clock cannot wait out.
	"zero a page": func(w *world, n int) {
		w.damage(func(file []byte, used int) []byte {
			at := (2 + (used/pageSize-2)*n/100) * pageSize
			clear(file[at : at+pageSize])
			return file
		})
	},
	"cut short": func(w *world, n int) {
		w.damage(func(file []byte, used int) []byte { return file[:3*pageSize+(used-3*pageSize)*n/100] })
	},
}

// killInCommit has a commit write all but its last page, which is what makes it count.
func (w *world) killInCommit(n int) {
	mode := w.broker.set(brokerDown)
	time.Sleep(50 * time.Millisecond)
	w.stream(1) // the next commit waits its interval, and so takes all that follows
	if w.takeAcks(); w.agent != nil {
		commits, before := w.agent.store.Status().Commits, w.readFile()
		w.stream(5 + n)
		time.Sleep(50 * time.Millisecond)
		synctest.Wait()
		if s := w.agent.store.Status(); s.Commits == commits+1 && s.Lost == 0 && w.limit == noLimit && len(before) > 0 && !w.salvaged {
			for i := range w.reads {
				w.reads[i].waiting = false
			}
			w.kill()
			w.editFile(func(file []byte) []byte { copy(file, before[:2*pageSize]); return file })
		}
	}
	w.kill()
	w.broker.set(mode)
	w.start()
}

const noLimit = ^uint64(0)

func (w *world) limitFiles(bytes uint64) {
	if w.limit = bytes; bytes != noLimit {
		w.faultyDisk = time.Now()
	}
	w.must(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: bytes, Max: noLimit}))
}

// withoutLimit lets the test itself write.
func (w *world) withoutLimit(write func()) {
	defer w.limitFiles(w.limit)
	w.limitFiles(noLimit)
	write()
}

func (w *world) path() string { return w.dir + "/" + buffer.FileName }

func (w *world) readFile() []byte {
	file, _ := os.ReadFile(w.path()) // it may have been removed
	return file
}

// editFile changes the buffer file in place, if there is one.
func (w *world) editFile(edit func([]byte) []byte) {
	f, err := os.OpenFile(w.path(), os.O_WRONLY, 0)
	if err != nil {
		return
	}
	defer f.Close()
	w.withoutLimit(func() {
		file := edit(w.readFile())
		_, err := f.Write(file)
		w.must(err)
		w.must(f.Truncate(int64(len(file))))
	})
}

// damage harms the file under the running agent, which finds out when it next uses that part.
func (w *world) damage(harm func(file []byte, used int) []byte) {
	w.editFile(func(file []byte) []byte {
		used, heads := len(bytes.TrimRight(file, "\x00")), bytes.Count(file, []byte("\xF1RFEH"))
		if used < 4*pageSize {
			return file
		}
		file = harm(file, used)
		w.salvaged, w.headHit = true, w.headHit || bytes.Count(file, []byte("\xF1RFEH")) < heads || len(file) < used
		w.forget()
		return file
	})
}
