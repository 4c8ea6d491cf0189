package llrp

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	epcHex = "3074257BF7194E4000001A85"
	onTag  = `{"epc":"` + epcHex + `",`
)

// rig is a simulated reader with one tag at antenna 1, on a fake clock.
type rig struct {
	*testing.T
	*readertest.Rig
	pipes  readertest.Pipes
	field  sim.Field
	tag    *sim.Tag
	device *llrpsim.Device
	line   *sim.Line
	heard  readertest.Text // all that the reader has sent
	config readers.Config
}

func withReader(t *testing.T, o llrpsim.Options, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)))
		r := &rig{T: t, tag: sim.NewTag(readertest.Bytes(t, epcHex))}
		r.field.Put(r.tag, 1, -50)
		o.Field = &r.field
		r.device = llrpsim.New(o)
		r.line = r.pipes.Serve(t, tapped{r.device, &r.heard})
		r.config = readertest.Config(t, Protocol, r.line.Link())
		test(r)
	})
}

func (r *rig) start() {
	r.startWith(readertest.NewSink())
}

func (r *rig) startWith(sink *readertest.Sink) {
	r.Rig = readertest.StartAll(r.T, readertest.Setup{Configs: []readers.Config{r.config}, Pipes: &r.pipes, Sinks: map[string]*readertest.Sink{"llrp": sink}})[0]
}

// ask gives requests to the reader as an earlier client.
func (r *rig) ask(requests ...[]byte) {
	r.device.Connect(&readertest.Text{})
	r.device.Receive(slices.Concat(requests...))
	r.device.Connect(nil)
}

func (r *rig) awaitReason(state event.State, words string) {
	r.Helper()
	readertest.Eventually(r.T, words, func() bool { s := r.Status(); return s.State == state && strings.Contains(s.Reason, words) })
}

func (r *rig) wantError(code event.Code, words, command, args string) {
	r.Helper()
	_, err := r.Try(command, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code || !strings.Contains(e.Message, words) {
		r.Errorf("%s %s: got %v, want %s with %q", command, args, err, code, words)
	}
}

func (r *rig) want(command, args, result string) {
	r.Helper()
	if got := r.Must(command, args).String(); !strings.Contains(got, result) {
		r.Errorf("%s %s: got %s, want %s", command, args, got, result)
	}
}
