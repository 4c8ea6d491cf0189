package readers_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

func fieldWith(n byte) *sim.Field {
	f := &sim.Field{}
	f.Put(sim.NewTag(epcOf(n)), 1, -50)
	return f
}

// expectOnly waits for reads, and checks that all are of the one tag.
func expectOnly(t *testing.T, rig *readertest.Rig, n byte) {
	t.Helper()
	if events := rig.Await(event.Tag, 5); slices.ContainsFunc(events, func(e event.Event) bool { return !bytes.Equal(e.EPC, epcOf(n)) }) {
		t.Errorf("device %d was given another's reads", n)
	}
}

// buses makes, for each protocol that can share a line, a device with a tag of its own.
var buses = map[*readers.Protocol]func(address int) sim.Device{
	gate.Protocol: func(n int) sim.Device { return gatesim.New(gatesim.Options{Field: fieldWith(byte(n)), Address: n}) },
	a0.Protocol:   func(n int) sim.Device { return a0sim.New(a0sim.Options{Field: fieldWith(byte(n)), Address: n}) },
	nrp.Protocol: func(n int) sim.Device {
		return nrpsim.New(nrpsim.Options{Field: fieldWith(byte(n)), Address: event.Some(n)})
	},
}

func TestDevicesOnABusTakeTurnsAndADeadOneStarvesNone(t *testing.T) {
	t.Parallel()
	links := map[string]func(testing.TB, ...sim.Device) *sim.Line{
		"serial server": serveTCP,
		"serial port":   func(t testing.TB, devices ...sim.Device) *sim.Line { return servePty(t, "", devices...) },
		"dialling in": func(t testing.TB, devices ...sim.Device) *sim.Line {
			line := sim.Dial(brokertest.FreeAddress(t), devices...)
			t.Cleanup(line.Close)
			return line
		},
	}
	for protocol, device := range buses {
		for kind, serve := range links {
			t.Run(protocol.Name+" on a "+kind, func(t *testing.T) {
				t.Parallel()
				line := serve(t, device(1), device(3))
				var configs []readers.Config
				for address := 1; address <= 3; address++ {
					config := readertest.Config(t, protocol, line.Link())
					config.Name, config.Address = fmt.Sprint("device", address), event.Some(address)
					if protocol == a0.Protocol {
						config.Dialect = a0sim.R2000
					}
					configs = append(configs, config)
				}
				rigs := readertest.StartAll(t, readertest.Setup{Configs: configs})
				eventually(t, "the dead device to be tried", func() bool { return strings.Contains(rigs[1].Status().Reason, "address") })
				for _, n := range []byte{1, 3} {
					rig := rigs[n-1]
					rig.AwaitReading()
					rig.Must("set_power", `{"dbm":20}`)
					rig.Await(event.Tag, len(rig.Events(event.Tag))+2)
					if expectOnly(t, rig, n); rig.Status().Connects != 1 {
						t.Errorf("%+v", rig.Status())
					}
				}
			})
		}
	}
}

func TestWhatCannotShareALinkIsRefused(t *testing.T) {
	t.Parallel()
	on := func(p *readers.Protocol, link string, address int) readers.Config {
		config := readertest.Config(t, p, link)
		config.Address = event.Optional[int]{Value: address, Set: address > 0}
		return config
	}
	const bus, port = "/dev/ttyUSB0", "listen://127.0.0.1:8160"
	for want, configs := range map[string][]readers.Config{
		"one protocol":        {on(gate.Protocol, bus, 1), on(nrp.Protocol, bus, 2)},
		"settings differ":     {on(gate.Protocol, bus, 1), on(gate.Protocol, bus+"?baud=9600", 2)},
		"address of its own":  {on(gate.Protocol, bus, 1), on(gate.Protocol, bus, 1)},
		"shares /dev/ttyUSB0": {on(rfly.Protocol, bus, 0), on(rfly.Protocol, bus, 0)},
		"r2000":               {on(a0.Protocol, bus, 1), on(a0.Protocol, bus, 2)},
		"serial number each":  {on(nrp.Protocol, port, 0), on(nrp.Protocol, port, 0)},
		"sends no udp":        {on(gate.Protocol, "udp://127.0.0.1:9000", 0)},
	} {
		if faults := readers.Validate(configs); len(faults) != 1 || !strings.Contains(faults[0].Error(), want) {
			t.Errorf("got %v, want %q", faults, want)
		}
	}
}

// bySerial starts a reader for each of two serial numbers on one link.
func bySerial(t *testing.T, link string) []*readertest.Rig {
	var configs []readers.Config
	for _, serial := range []string{"A", "B"} {
		config := readertest.Config(t, nrp.Protocol, link)
		config.Name, config.Serial = serial, serial
		configs = append(configs, config)
	}
	rigs := readertest.StartAll(t, readertest.Setup{Configs: configs})
	rigs[0].Await(event.Reader, 1) // the port is open
	return rigs
}

func TestReadersThatDialInAreToldApartBySerialNumber(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	rigs := bySerial(t, "listen://"+address)
	for n, serial := range []string{"C", "B", "A"} {
		t.Cleanup(sim.Dial(address, nrpsim.New(nrpsim.Options{Field: fieldWith(byte(n)), Serial: serial})).Close)
	}
	expectOnly(t, rigs[0], 2)
	expectOnly(t, rigs[1], 1)
	eventually(t, "the stranger to be named", func() bool { return strings.Contains(rigs[0].Logs.String(), `serial number \"C\"`) })
}

// closedByPeer reports whether the other end hangs up without a word.
func closedByPeer(c net.Conn) bool {
	_ = c.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, err := c.Read(make([]byte, 1))
	return n == 0 && !errors.Is(err, os.ErrDeadlineExceeded)
}

func dial(t *testing.T, address string) net.Conn {
	t.Helper()
	c, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestASilentCallerDoesNotCutAWorkingLink(t *testing.T) {
	t.Parallel()
	b, address := newBench(t, families[0]), brokertest.FreeAddress(t)
	b.line = sim.Dial(address, b.device(b.field))
	t.Cleanup(b.line.Close)
	b.start().expectReading()
	_, _ = io.Copy(io.Discard, dial(t, address)) // until it is given up on
	if b.expectReading(); b.Status().Connects != 1 {
		t.Errorf("%+v", b.Status())
	}
}

func TestListenersTakeOnlyAllowedAddresses(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"listen", "http", "udp"} {
		address := brokertest.FreeAddress(t)
		config := readertest.Config(t, nrp.Protocol, scheme+"://"+address)
		config.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}
		rig := readertest.Start(t, config)
		rig.Await(event.Reader, 1)
		if scheme == "udp" {
			_ = nrpsim.New(nrpsim.Options{}).SendUDP(address, fieldWith(1).At(1)...)
		} else if !closedByPeer(dial(t, address)) {
			t.Errorf("%s: the connection was taken", scheme)
		}
		eventually(t, "the refusal", func() bool { return strings.Contains(rig.Logs.String(), "allow-list") })
		if rig.Status().State != event.Offline || len(rig.Events(event.Tag)) > 0 {
			t.Errorf("%s: %+v", scheme, rig.Status())
		}
	}
}

func TestAPortRefusesConnectionsPastItsLimit(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	rigs := bySerial(t, "http://"+address)
	var held []net.Conn
	for range len(rigs) + readers.MaxUnidentified {
		held = append(held, dial(t, address))
	}
	if !closedByPeer(dial(t, address)) {
		t.Fatal("one connection too many was taken")
	}
	_ = held[0].Close()
	eventually(t, "room again", func() bool {
		return nrpsim.Post(context.Background(), "http://"+address, nrpsim.New(nrpsim.Options{Serial: "A"}).Report()) == nil
	})
}

func TestUDPReportsReachTheirReader(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	rigs := bySerial(t, "udp://"+address)
	for n, serial := range []string{"A", "B"} {
		if err := nrpsim.New(nrpsim.Options{Serial: serial}).SendUDP(address, fieldWith(byte(n)).At(1)...); err != nil {
			t.Fatal(err)
		}
		if got := rigs[n].Await(event.Tag, 1); !bytes.Equal(got[0].EPC, epcOf(byte(n))) || rigs[n].Status().SerialNumber != serial {
			t.Errorf("reader %s got %s", serial, got[0].EPC)
		}
	}
}

func TestAPostSucceedsOnlyAfterTheCommit(t *testing.T) {
	t.Parallel()
	url := "http://" + brokertest.FreeAddress(t) + "/Report"
	rig := bySerial(t, url)[1]
	body := nrpsim.New(nrpsim.Options{Serial: "B"}).Report(fieldWith(1).At(1)...)
	for _, disk := range []readertest.Disk{readertest.Full, readertest.Stalled, readertest.Working} {
		rig.SetDisk(disk)
		if err := nrpsim.Post(context.Background(), url, body); (err == nil) != (disk == readertest.Working) {
			t.Errorf("with the disk in state %d: %v", disk, err)
		}
	}
	if got := rig.Events(event.Tag); len(got) != 1 {
		t.Errorf("one report, posted three times, made %d events", len(got))
	}
}

func TestBadPostsAreRefused(t *testing.T) {
	t.Parallel()
	base := "http://" + brokertest.FreeAddress(t)
	bySerial(t, base+"/Report")
	for _, c := range []struct {
		path, body string
		want       int
	}{
		{"/other", "{}", http.StatusNotFound},
		{"/Report", "tags", http.StatusBadRequest},
		{"/Report", `{"deviceSerial":"C"}`, http.StatusBadRequest},
		{"/Report", strings.Repeat(" ", 1<<20+1), http.StatusRequestEntityTooLarge},
	} {
		request, _ := http.NewRequest(http.MethodPost, base+c.path, strings.NewReader(c.body))
		request.Header.Set("Expect", "100-continue")
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		if _ = response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("%s %.20s: %s", c.path, c.body, response.Status)
		}
	}
}
