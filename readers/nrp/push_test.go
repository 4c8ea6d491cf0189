package nrp

import (
	"net"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

var posts = []struct {
	name, body, want string
	bad              int
}{
	{
		"the manual's spelling",
		`{"deviceSerial":"R1","size":1,"reportTime":"1573606940341","tags":[{"lastTime":"1573606938742","epcBlock":null,"ant1":3,"ant2":0,"type":"6c",` +
			`"tid":null,"bepc":"Eoz7mgrf+ld8QgvZ","epc":"128CFB9A0ADFFA577C420BD9","rss":82,"antId":1,"fristTime":"1573606934740","allAnt":1}]}`,
		`"epc":"128CFB9A0ADFFA577C420BD9","antenna":1,"rssi_raw":82,"reads":3,"device_time":"2019-11-13T01:02:18.742Z"`, 0,
	},
	{
		"the firmware's spelling, and a reserved bank",
		"\uFEFF" + `{"tags":[{"epc":"ab12","tid":"e280","reserved":"DEADBEEF","rssi":"-61","antId":"2","firstTime":1573606934740,"Index":[1]}]}`,
		`"epc":"AB12","tid":"E280","antenna":2,"rssi_dbm":-61,"device_time":"2019-11-13T01:02:14.740Z"`, 0,
	},
	{"base64 only", `{"tags":[{"epc":null,"bepc":"qxI="}]}`, `"epc":"AB12"`, 0},
	{"6B", `{"tags":[{"type":"6B","tid":"E004"}]}`, `"epc":"E004","tid":"E004","standard":"6b"`, 0},
	{"bad entries beside a good one", `{"tags":[7,null,{"epc":"XYZ"},{"epc":"AB12","lastTime":"1e300"}]}`, `"epc":"AB12"`, 3},
	{"tags under another name", `{"tagList":[{"epc":"AB12"}]}`, "", 1},
	{"a lone tag", `{"EPC":"AB12"}`, "", 1},
	{"a heartbeat", `{"deviceSerial":"R1","heartbeatTime":"1","tags":null}`, "", 0},
}

func TestPostsDecode(t *testing.T) {
	t.Parallel()
	for _, c := range posts {
		d, err := decodePost([]byte(c.body))
		got := ""
		for _, r := range d.Reports {
			got += tagJSON(t, r.Event)
		}
		if err != nil || got != c.want || d.Bad != c.bad {
			t.Errorf("%s:\n got %s, %d bad, %v\nwant %s", c.name, got, d.Bad, err, c.want)
		}
	}
	for _, body := range []string{"", "null", "[]", `{"tags":3}`, `{"tags":[`, `{"tags":[` + strings.Repeat("0,", maxPostedTags) + "0]}"} {
		if _, err := decodePost([]byte(body)); err == nil {
			t.Errorf("%.20q was taken", body)
		}
	}
}

func FuzzPost(f *testing.F) {
	for _, c := range posts {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		d, _ := decodePost(body)
		for _, r := range d.Reports {
			if !strings.HasPrefix(tagJSON(t, r.Event), `"epc"`) || r.DeviceTime.Year() > 9999 {
				t.Fatalf("report %+v", r)
			}
		}
	})
}

func spotOf(n int) sim.Spot { return sim.Spot{Tag: sim.NewTag(epcOf(n)), Antenna: 1, RSSI: -50} }

// pushedTo starts a reader on a free port, and waits until that is open.
func pushedTo(t *testing.T, scheme string) (rig *readertest.Rig, address string) {
	t.Helper()
	if scheme == "udp" {
		socket, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		address, _ = socket.LocalAddr().String(), socket.Close()
	} else {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		address, _ = listener.Addr().String(), listener.Close()
	}
	rig = readertest.Start(t, readertest.Config(t, Protocol, scheme+"://"+address))
	eventually(t, "the port", func() bool { return strings.Contains(rig.Status().Reason, "first report") })
	return rig, address
}

func TestUDPReportArrives(t *testing.T) {
	t.Parallel()
	rig, address := pushedTo(t, "udp")
	if err := nrpsim.New(nrpsim.Options{Serial: "R7"}).SendUDP(address, spotOf(1), spotOf(2)); err != nil {
		t.Fatal(err)
	}
	if e := rig.Await(event.Tag, 2)[1]; e.EPC.String() != event.Hex(epcOf(2)).String() || rig.Status().SerialNumber != "R7" || rig.Status().LastError != "" {
		t.Errorf("got %+v from %+v", e, rig.Status())
	}
}

func TestAPostThatCannotBeReadIsDescribedOnceAndIsAFault(t *testing.T) {
	t.Parallel()
	for body, fields := range map[string]string{
		`{"tags":[{"EPC":"AB12","Ant":1}]}`: "Ant, EPC", `{"size":1,"tagList":[{"epc":"AB12"}]}`: "size, tagList",
	} {
		rig, address := pushedTo(t, "http")
		post := func(body string) {
			if err := nrpsim.Post(t.Context(), "http://"+address, []byte(body)); err != nil {
				t.Fatal(err)
			}
		}
		post(body)
		post(body)
		if s, logs := rig.Status(), rig.Logs.String(); s.State != event.Fault || s.BadFrames != 2 || strings.Count(logs, fields) != 1 || strings.Contains(logs, "AB12") {
			t.Errorf("%s: %+v", body, s)
		}
		if post(`{"tags":[{"epc":"AB12"}]}`); rig.Status().State != event.Online {
			t.Errorf("after a good post: %+v", rig.Status())
		}
	}
}

func TestRepeatedPostMakesNoSecondEvent(t *testing.T) {
	t.Parallel()
	rig, address := pushedTo(t, "http")
	body := nrpsim.New(nrpsim.Options{}).Report(spotOf(1), spotOf(2))
	rig.SetDisk(readertest.Full)
	if err := nrpsim.Post(t.Context(), "http://"+address, body); err == nil {
		t.Error("success for a report that was not kept")
	}
	rig.SetDisk(readertest.Working)
	for range 2 {
		if err := nrpsim.Post(t.Context(), "http://"+address, body); err != nil {
			t.Fatal(err)
		}
	}
	if n := len(rig.Events(event.Tag)); n != 2 {
		t.Errorf("%d events from 2 reads", n)
	}
}
