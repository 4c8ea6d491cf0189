package llrp

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

func TestAReadHasWhatTheReaderOffers(t *testing.T) {
	for name, c := range map[string]struct {
		o    llrpsim.Options
		want string
	}{
		"Impinj":        {llrpsim.Options{}, "Impinj R420: -50.5 dBm, {90 true}, 902750 kHz, stamped true"},
		"another maker": {llrpsim.Options{Plain: true, NoClock: true}, "maker 32473, model 1: -50 dBm, {0 false}, 866300 kHz, stamped false"},
	} {
		t.Run(name, func(t *testing.T) {
			withReader(t, c.o, func(r *rig) {
				r.config.ReadTID = true
				r.start()
				e := r.Await(event.Tag, 1)[0]
				got := fmt.Sprintf("%s: %v dBm, %v, %d kHz, stamped %t", r.Status().Model, e.RSSIdBm.Value, e.PhaseDeg, e.FrequencyKHz, !e.DeviceTime.IsZero())
				if got != c.want || e.EPC.String() != epcHex || e.PC.String() != "3000" || !slices.Equal(e.TID, r.tag.Memory(sim.TID)) || e.Cached {
					r.Errorf("%s: %+v", got, e)
				}
			})
		})
	}
}

func TestReadsAreHeldWhileTheAgentIsAway(t *testing.T) {
	for name, o := range map[string]llrpsim.Options{"right clock": {}, "wrong clock": {ClockOffset: -27 * 365 * 24 * time.Hour}, "no clock": {NoClock: true}} {
		t.Run(name, func(t *testing.T) {
			withReader(t, o, func(r *rig) {
				r.start()
				r.Await(event.Tag, 3)
				r.Stop()
				left, before := time.Now(), len(r.Events(event.Tag))
				time.Sleep(time.Minute)
				if _, err := readers.Identify(r.pipes.Context(r.Context()), r.config, nil); err != nil {
					r.Fatal(err)
				}
				time.Sleep(55 * time.Millisecond)

				full := readertest.NewSink()
				full.SetDisk(readertest.Full)
				r.startWith(full)
				time.Sleep(20 * time.Second)
				full.SetDisk(readertest.Working)
				var held int
				for ; r.device.Stats().Held > 0; time.Sleep(time.Millisecond) {
					held = r.device.Stats().Held
				}
				r.AwaitReading()
				r.Stop()

				events := r.Events(event.Tag)
				if stats := r.device.Stats(); before+len(events)+stats.Held != stats.Reads || held < 790 || stats.Closes != 2 {
					r.Fatalf("%d and %d events, %d held; %+v", before, len(events), held, stats)
				}
				for i, e := range events {
					wanted := left.Add(time.Duration(i) * 100 * time.Millisecond)
					if e.Cached != (i < held) || e.Cached && e.Time.Sub(wanted).Abs() > 150*time.Millisecond || e.DeviceTime.IsZero() != o.NoClock {
						r.Fatalf("event %d, of %d held: %+v", i, held, e)
					}
				}
			})
		})
	}
}

func TestAnOverflowIsTold(t *testing.T) {
	withReader(t, llrpsim.Options{Room: 5}, func(r *rig) {
		r.start()
		r.AwaitReading()
		r.Stop()
		time.Sleep(time.Minute)
		r.start()
		r.awaitReason(event.Fault, "overflowed")
		r.AwaitState(event.Online)
	})
}

func TestAReaderThatCannotHoldStillReads(t *testing.T) {
	withReader(t, llrpsim.Options{NoHold: true}, func(r *rig) {
		r.device.SetQuirks(llrpsim.Quirks{Refuse: []int{msgEnableReports, msgCustom, msgAddAccessSpec, msgDeleteAccessSpec, msgGetAccessSpecs}})
		r.config.ReadTID = true
		r.start()
		if e := r.Await(event.Tag, 1)[0]; e.ReadError != noTIDReason || e.PhaseDeg.Set || r.Status().LastError != "" {
			r.Errorf("%+v, %+v", e, r.Status())
		}
	})
}

func TestAReaderThatAnotherClientHoldsIsNamed(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		r.device.SetQuirks(llrpsim.Quirks{Occupied: true})
		r.start()
		if r.awaitReason(event.Offline, "another client holds the reader"); len(r.line.Received()) > 0 {
			r.Errorf("it was sent %X", r.line.Received())
		}
		r.device.SetQuirks(llrpsim.Quirks{})
		r.Await(event.Tag, 1)
	})
}

func TestWhatAnEarlierClientLeftIsCleared(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		everyTag := tlv(parTagSpec, tlv(parTargetTag, u8(0x60), u16(0), u16(0), u16(0)))
		write := tlv(parWrite, u16(1), u32(0), top2(3), u16(0), u16(1), u16(0xDEAD))
		filter := tlv(parFilter, u8(0), tlv(332, top2(1), u16(32), u16(8), u8(0xEE)))
		r.ask(
			build(msgAddROSpec, 1, roSpec{id: 7, antennas: []int{3}}.encode()),
			build(msgAddAccessSpec, 2, tlv(parAccessSpec, u32(7), u16(0), u8(1), u8(0), u32(0), tlv(parAccessStopTrigger, u8(0), u16(0)), tlv(parAccessCommand, everyTag, write))),
			build(msgEnableAccessSpec, 3, u32(7)),
			build(msgSetConfig, 4, u8(0), tlv(parAntennaConfig, u16(0), tlv(parInventoryCommand, u8(0), filter, singulation(3, nil)))),
		)
		if s := r.device.Stats(); s.ROSpecs != 1 || s.AccessSpecs != 1 || s.ConfigChanges != 1 {
			r.Fatalf("%+v", s)
		}
		r.start()
		if r.Await(event.Tag, 1); r.tag.Memory(sim.User)[0] != 0 || r.device.Stats().AccessSpecs != 0 {
			r.Error("the earlier client's write is still there")
		}
		r.want("llrp.get_antennas", "", `{"antenna":1,"connected":true,"dbm":30,"session":"s3"}`)
	})
}

func TestKeepalivesGoBothWays(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		r.field.Take(r.tag)
		r.start()
		if time.Sleep(time.Minute); r.device.Stats().KeepaliveAcks < 19 || r.Status().Connects != 1 {
			r.Errorf("%+v, %+v", r.device.Stats(), r.Status())
		}
		r.line.SetFaults(sim.Faults{Deaf: true}) // its keepalives still come
		r.AwaitState(event.Offline)
	})
}

func TestInputsOutputsAndAntennaFaults(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		r.device.Plug(2, false)
		r.device.Plug(4, false)
		r.config.Antennas = []int{1, 2}
		r.start()
		r.AwaitReading()
		if reason := r.Status().Reason; reason != "antenna 2 is not connected" {
			r.Error(reason)
		}
		r.device.Plug(2, true)
		r.AwaitState(event.Online)
		r.device.Plug(1, false)
		r.awaitReason(event.Fault, "antenna 1")

		r.device.SetInput(3, true)
		if e := r.Await(event.Input, 1)[0]; e.Port != 3 || !e.High.Value || e.DeviceTime.IsZero() || e.Cached {
			r.Errorf("%+v", e)
		}
		r.want("get_inputs", "", `{"port":2,"high":false},{"port":3,"high":true}`)
		r.Must("set_output", `{"port":2,"on":true,"duration":"3s"}`)
		r.want("llrp.get_outputs", "", `{"port":2,"on":true}`)
		time.Sleep(3100 * time.Millisecond)
		r.want("llrp.get_outputs", "", `{"port":2,"on":false}`)
		r.wantError(event.BadRequest, "this reader has 4", "set_output", `{"port":5,"on":true}`)
		r.want("get_temperature", "", "36")
	})
}

func TestPowerGoesThroughTheReadersTable(t *testing.T) {
	withReader(t, llrpsim.Options{Plain: true}, func(r *rig) {
		r.config.Power, r.config.Antennas, r.config.Target = event.Some(33.0), []int{1, 5}, "a"
		r.start()
		r.AwaitReading()
		for _, words := range []string{"10 to 30 dBm", "names antenna 5, and the reader has 4", "TARGET needs"} {
			r.awaitReason(event.Fault, words)
		}
		r.Must("set_power", `{"dbm":20.4}`)
		r.Must("set_power", `{"dbm":12,"antenna":2}`)
		r.wantError(event.BadRequest, "10 to 30 dBm", "set_power", `{"dbm":9}`)
		r.wantError(event.Unsupported, "temperature", "get_temperature", "")
		r.line.Restart()
		time.Sleep(15 * time.Second)
		r.want("get_power", "", `[{"antenna":1,"dbm":20.25},{"antenna":2,"dbm":12},{"antenna":3,"dbm":20.25}`)
	})
}

func TestATagCommandLeavesNoAccessSpec(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		r.start()
		r.AwaitReading()
		r.Must("stop", "")
		reads := len(r.Events(event.Tag))
		r.Must("write_tag", onTag+`"bank":"reserved","offset":2,"data":"02020202"}`)
		r.Must("lock_tag", onTag+`"bank":"user","password":"02020202"}`)
		r.wantError(event.DeviceError, "locked", "write_tag", onTag+`"bank":"user","data":"DEAD"}`)
		r.Must("lock_tag", onTag+`"bank":"user","action":"unlock","password":"02020202"}`)
		r.Must("write_tag", onTag+`"bank":"user","offset":1,"data":"CAFE"}`)
		r.want("read_tag", onTag+`"bank":"user","words":2}`, "0000CAFE")
		r.field.Take(r.tag)
		r.wantError(event.DeviceError, "no tag", "write_tag", onTag+`"bank":"user","data":"DEAD"}`)
		if s := r.device.Stats(); s.AccessSpecs+s.ROSpecs > 0 || len(r.Events(event.Tag)) != reads {
			r.Errorf("%+v, and %d events while stopped", s, len(r.Events(event.Tag))-reads)
		}
	})
}

func TestAWriteThatWasCutShortNeverHappensLater(t *testing.T) {
	for name, cut := range map[string]func(r *rig){
		"the agent stops":     func(r *rig) { r.Stop() },
		"the link goes dead":  func(r *rig) { r.line.SetFaults(sim.Faults{Deaf: true, Mute: true}) },
		"the link is dropped": func(r *rig) { r.line.Drop() },
	} {
		t.Run(name, func(t *testing.T) {
			withReader(t, llrpsim.Options{}, func(r *rig) {
				r.field.Take(r.tag)
				r.start()
				r.AwaitReading()
				time.AfterFunc(time.Second, func() { cut(r) })
				if _, err := r.Try("write_tag", onTag+`"bank":"user","data":"DEAD"}`); err == nil {
					r.Error("it succeeded")
				}
				time.Sleep(2 * time.Second)
				r.field.Put(r.tag, 1, -50)
				time.Sleep(20 * time.Second)
				r.line.SetFaults(sim.Faults{})
				time.Sleep(20 * time.Second)
				if r.tag.Memory(sim.User)[0] != 0 || r.device.Stats().AccessSpecs > 0 || !r.device.Reading() {
					r.Errorf("the tag holds %.2X; %+v", r.tag.Memory(sim.User), r.device.Stats())
				}
			})
		})
	}
}

func TestAMessageInsideATagIsNotTakenForOne(t *testing.T) {
	withReader(t, llrpsim.Options{}, func(r *rig) {
		r.field.Take(r.tag)
		r.start()
		r.AwaitReading()
		epc := append(build(msgKeepalive, 7), 0, 0)
		report := build(msgReport, 0, tlv(parTagReport, u8(0x80|tvEPC96), epc, u8(0x80|tvAntenna), u16(1)))
		_, _ = r.line.Write(report[:len(report)-2])
		time.Sleep(time.Second)
		_, _ = r.line.Write(report[len(report)-2:])
		if e := r.Await(event.Tag, 1)[0]; !slices.Equal(e.EPC, epc) || r.Status().BadBytes > 0 {
			r.Errorf("%+v, %+v", e, r.Status())
		}
	})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	certs, strangers := brokertest.NewCerts(t), brokertest.NewCerts(t)
	for name, c := range map[string]struct {
		cert, key string
		files     readers.TLSFiles
		want      string
	}{
		"its authority":       {certs.ServerCert, certs.ServerKey, readers.TLSFiles{CA: certs.CA}, ""},
		"its own certificate": {certs.NamelessCert, certs.NamelessKey, readers.TLSFiles{CA: certs.NamelessCert}, ""},
		"another name":        {certs.NamelessCert, certs.NamelessKey, readers.TLSFiles{CA: certs.CA}, "set CA"},
		"another authority":   {certs.ServerCert, certs.ServerKey, readers.TLSFiles{CA: strangers.CA}, "set CA"},
		"no CA":               {certs.ServerCert, certs.ServerKey, readers.TLSFiles{}, "set CA"},
	} {
		pair, err := tls.LoadX509KeyPair(c.cert, c.key)
		if err != nil {
			t.Fatal(err)
		}
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		line := sim.Serve(tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAnyClientCert}), llrpsim.New(llrpsim.Options{}))
		config := readertest.Config(t, Protocol, "tls://"+listener.Addr().String())
		config.TLS = readers.TLSFiles{CA: c.files.CA, Cert: certs.ClientCert, Key: certs.ClientKey}
		device, err := readers.Identify(context.Background(), config, nil)
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) || err == nil && device.SerialNumber != "020000FFFF000001" {
			t.Errorf("%s: %+v, %v", name, device, err)
		}
		line.Close()
	}
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	if link := readertest.Config(t, Protocol, "tls://reader").Link.String(); link != "tls://reader:5085" {
		t.Error(link)
	}
	for want, change := range map[string]func(*readers.Config){
		"REGION":  func(c *readers.Config) { c.Region = "etsi" },
		"ADDRESS": func(c *readers.Config) { c.Address = event.Some(1) },
		"LINK":    func(c *readers.Config) { c.Link.Scheme = readers.UDP },
		"CA":      func(c *readers.Config) { c.TLS.CA = "ca.pem" },
		"KEY":     func(c *readers.Config) { c.Link.Scheme, c.TLS.Cert = readers.TLS, "cert.pem" },
	} {
		config := readertest.Config(t, Protocol, "reader")
		change(&config)
		if faults := readers.Validate([]readers.Config{config}); len(faults) != 1 || faults[0].Setting != want {
			t.Errorf("%s: %v", want, faults)
		}
	}
}

func TestReadersThatDialOnePortAreToldApart(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	var configs []readers.Config
	for n := range byte(2) {
		field, config := &sim.Field{}, readertest.Config(t, Protocol, "listen://"+address)
		field.Put(sim.NewTag([]byte{0, n}), 1, -50)
		t.Cleanup(sim.Dial(address, llrpsim.New(llrpsim.Options{Field: field, MAC: []byte{2, 0, 0, 0, 0, 0, 0, n}})).Close)
		config.Name, config.Serial = fmt.Sprint("r", n), fmt.Sprint("020000000000000", n)
		configs = append(configs, config)
	}
	for n, r := range readertest.StartAll(t, readertest.Setup{Configs: configs}) {
		if e := r.Await(event.Tag, 1)[0]; int(e.EPC[1]) != n {
			t.Errorf("reader %d read %s", n, e.EPC)
		}
	}
}
