package e2e

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// startWithATag starts an agent whose reader has one tag in view.
func startWithATag(t *testing.T, s settings) *agent {
	t.Helper()
	dock := nrpsim.New(nrpsim.Options{})
	dock.Field().Put(sim.NewTag(numbered(1)), 1, -50)
	return startAgent(t, maps.Clone(s).withReader("dock", "nrp", serve(t, dock).Link()))
}

func (a *agent) wantShutOut(reason string) {
	a.t.Helper()
	s := a.awaitStatus("a refusal that mentions "+reason, func(s event.Status) bool { return strings.Contains(s.Uplink.LastError, reason) })
	if s.Uplink.Connects+s.Uplink.Published > 0 {
		a.t.Errorf("the agent got in: %+v", s.Uplink)
	}
	a.kill()
}

func TestTLSAndClientCertificates(t *testing.T) {
	t.Parallel()
	certs, stranger := brokertest.NewCerts(t), brokertest.NewCerts(t)
	options := brokertest.Options{TLS: certs, ClientCerts: true, Websocket: true}
	together(t, map[string]func(*testing.T) uplink{
		"mqtts":     func(t *testing.T) uplink { b := brokertest.InProcess(t, options); return uplink{b, b.MQTTURL} },
		"wss":       func(t *testing.T) uplink { b := brokertest.InProcess(t, options); return uplink{b, b.WebsocketURL} },
		"nats+tls":  func(t *testing.T) uplink { b := brokertest.InProcess(t, options); return uplink{b, b.NATSURL} },
		"mosquitto": func(t *testing.T) uplink { b := brokertest.Mosquitto(t, options); return uplink{b, b.MQTTURL} },
	}, func(t *testing.T, start func(*testing.T) uplink) {
		u := start(t)
		sub := u.subscribe(t)
		with := func(authority, holder *brokertest.Certs) *agent {
			return startWithATag(t, settings{
				"RFID_BROKER": u.url, "RFID_BROKER_CA": authority.CA, "RFID_BROKER_CERT": holder.ClientCert, "RFID_BROKER_KEY": holder.ClientKey,
			})
		}
		with(stranger, certs).wantShutOut("x509")
		with(certs, stranger).wantShutOut("client certificate")
		with(certs, certs)
		sub.await(event.Tag, 1)
	})
}

func TestPlainWebsockets(t *testing.T) {
	t.Parallel()
	b := brokertest.InProcess(t, brokertest.Options{Websocket: true})
	sub := uplink{b, b.MQTTURL}.subscribe(t)
	startWithATag(t, settings{"RFID_BROKER": b.WebsocketURL})
	sub.await(event.Tag, 1)
	sub.must("dock", "info", "")
}

func TestNATSCredsFile(t *testing.T) {
	t.Parallel()
	b, stranger := brokertest.InProcess(t, brokertest.Options{Creds: true}), brokertest.InProcess(t, brokertest.Options{Creds: true})
	sub := uplink{b, b.NATSURL}.subscribe(t)
	startWithATag(t, settings{"RFID_BROKER": b.NATSURL, "RFID_BROKER_CREDS": stranger.CredsFile}).wantShutOut("creds")
	startWithATag(t, settings{"RFID_BROKER": b.NATSURL, "RFID_BROKER_CREDS": b.CredsFile})
	sub.await(event.Tag, 1)
}

func TestTLSSettingsWithAPlainURLAreAnError(t *testing.T) {
	t.Parallel()
	certs, address := brokertest.NewCerts(t), refusedAddress(t)
	for _, scheme := range []string{"mqtt://", "ws://", "nats://"} {
		newAgent(t, settings{"RFID_BROKER": scheme + address, "RFID_BROKER_CA": certs.CA}).wantRefusal(78, "RFID_BROKER")
	}
}

// everythingShown gathers what a running agent tells anyone.
func (a *agent) everythingShown() string {
	a.t.Helper()
	var shown []byte
	for _, path := range []string{"/", "/api/status", "/api/events", "/metrics", "/readyz", "/healthz"} {
		response, err := http.Get("http://" + a.settings["RFID_HTTP"] + path)
		noError(a.t, err)
		body, _ := io.ReadAll(response.Body)
		_ = response.Body.Close()
		shown = append(shown, body...)
	}
	for _, command := range []string{"status", "check"} {
		out, _ := a.command(command).CombinedOutput() // which fails where the broker refuses
		shown = append(shown, out...)
	}
	a.stop()
	return string(shown) + a.logs.String()
}

func TestSecretsAppearNowhere(t *testing.T) {
	t.Parallel()
	const secret = "hunter2-s3cret"
	b := brokertest.InProcess(t, brokertest.Options{Username: "gw", Password: secret, Websocket: true})
	inURL := func(url, password string) settings {
		return settings{"RFID_BROKER": strings.Replace(url, "://", "://gw:"+password+"@", 1)}
	}
	apart := func(url, password string) settings {
		return settings{"RFID_BROKER": url, "RFID_BROKER_USERNAME": "gw", "RFID_BROKER_PASSWORD": password}
	}
	wantNone := func(t *testing.T, shown string) {
		if i := strings.Index(shown, secret); i >= 0 {
			t.Errorf("the secret shows in %q", shown[max(i-200, 0):i+len(secret)])
		}
	}
	t.Run("accepted", func(t *testing.T) {
		for _, s := range []settings{inURL(b.MQTTURL, secret), apart(b.NATSURL, secret)} {
			sub := subscribe(t, b.Config(strings.Replace(s["RFID_BROKER"], "gw:"+secret+"@", "", 1), gateway))
			s["RFID_LOG_LEVEL"] = "debug"
			a := startWithATag(t, s)
			sub.await(event.Tag, 1)
			reply := sub.must("_gateway", "status", "")
			wantNone(t, reply+a.everythingShown()+string(a.readBuffer()))
			sub.mu.Lock()
			wantNone(t, string(slices.Concat(sub.statuses...)))
			sub.mu.Unlock()
		}
	})
	together(t, map[string]settings{
		"refused on mqtt":       apart(b.MQTTURL, secret+"x"),
		"refused on websockets": inURL(b.WebsocketURL, secret+"x"),
		"refused on nats":       inURL(b.NATSURL, secret+"x"),
		"token":                 {"RFID_BROKER": "nats://" + secret + "@" + b.NATSAddr},
		"unreachable":           inURL("ws://"+refusedAddress(t)+"/mqtt", secret),
	}, func(t *testing.T, s settings) {
		s["RFID_LOG_LEVEL"] = "debug"
		a := startAgent(t, s)
		a.awaitUplink(event.Offline)
		wantNone(t, a.everythingShown())
	})
	t.Run("bad settings", func(t *testing.T) {
		for _, url := range []string{"mqtt://gw:" + secret + "@127.0.0.1:port", "mqqt://gw:" + secret + "@" + b.MQTTAddr, "gw:" + secret + "@" + b.MQTTAddr} {
			a := newAgent(t, settings{"RFID_BROKER": url, "RFID_BROKER_PASWORD": secret})
			a.wantRefusal(78, "RFID_BROKER")
			wantNone(t, a.logs.String())
		}
	})
}

// listening returns the agent's listening TCP sockets and all its UDP sockets, as /proc spells their addresses.
func (a *agent) listening() (addresses []string) {
	a.t.Helper()
	proc := fmt.Sprint("/proc/", a.process.Process.Pid)
	fds, _ := filepath.Glob(proc + "/fd/*")
	own := map[string]bool{}
	for _, fd := range fds {
		target, _ := os.Readlink(fd) // it may have been closed since
		own[target] = true
	}
	for _, table := range []string{"tcp", "tcp6", "udp", "udp6"} {
		rows, _ := os.ReadFile(proc + "/net/" + table) // a kernel may lack IPv6
		for row := range strings.Lines(string(rows)) {
			const listen = "0A"
			if f := strings.Fields(row); own["socket:["+f[9]+"]"] && (f[3] == listen || table[0] == 'u') {
				addresses = append(addresses, f[1])
			}
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

func TestNothingListensBeyondLoopbackUnlessAsked(t *testing.T) {
	t.Parallel()
	needProc(t)
	s, want := settings{}, []string{}
	for _, name := range []string{"RFID_HTTP", "RFID_EMBEDDED_MQTT", "RFID_EMBEDDED_NATS"} {
		s[name] = strings.TrimPrefix(brokertest.FreeAddress(t), "127.0.0.1:") // a port alone asks for no interface
		port, _ := strconv.Atoi(s[name])
		want = append(want, fmt.Sprintf("0100007F:%04X", port))
	}
	slices.Sort(want)
	a := startWithATag(t, s)
	a.settings["RFID_HTTP"] = "127.0.0.1:" + s["RFID_HTTP"]
	a.awaitReady()
	if got := a.listening(); !slices.Equal(got, want) {
		t.Errorf("the agent listens on %q, want %q", got, want)
	}

	u := startUplink(t, "nats")
	sub := u.subscribe(t)
	a = startWithATag(t, settings{"RFID_BROKER": u.url, "RFID_HTTP": "off"})
	sub.await(event.Tag, 1)
	if got := a.listening(); len(got) > 0 {
		t.Errorf("with an outside broker and no page, the agent listens on %q", got)
	}
}

func TestEmbeddedBrokerDemandsCredentials(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"RFID_EMBEDDED_MQTT", "RFID_EMBEDDED_NATS"} {
		newAgent(t, settings{name: strings.Replace(brokertest.FreeAddress(t), "127.0.0.1", "0.0.0.0", 1)}).wantRefusal(78, "set a broker user name and password")
	}
	a := startAgent(t, settings{"RFID_BROKER_USERNAME": "gw", "RFID_BROKER_PASSWORD": "right"})
	a.awaitReady()
	for _, url := range []string{"mqtt://" + a.settings["RFID_EMBEDDED_MQTT"], "nats://" + a.settings["RFID_EMBEDDED_NATS"]} {
		for _, login := range [][2]string{{"", ""}, {"gw", "wrong"}, {"gw", "right"}} {
			c, err := brokertest.DialPeer(publish.Config{URLs: []string{url}, Gateway: gateway, Username: login[0], Password: login[1]})
			if err == nil {
				c.Close()
			}
			if (err == nil) != (login[1] == "right") {
				t.Errorf("%s as %q: %v", url, login, err)
			}
		}
	}
}

func TestDataFolderIsPrivate(t *testing.T) {
	t.Parallel()
	needProc(t)
	open := t.TempDir()
	noError(t, os.Chmod(open, 0o755))
	for _, dir := range []string{open, filepath.Join(t.TempDir(), "new", "folder")} {
		a := startWithATag(t, settings{"RFID_DATA_DIR": dir})
		a.awaitStatus("an event at the embedded broker", func(s event.Status) bool { return s.Uplink.Published > 0 })
		a.stop()
		entries, err := filepath.Glob(filepath.Join(dir, "*"))
		noError(t, err)
		for _, path := range append(entries, dir) {
			info, err := os.Stat(path)
			if noError(t, err); info.Mode()&fs.ModePerm&0o077 != 0 || len(entries) < 3 {
				t.Errorf("%s, one of %d, has mode %v", path, len(entries), info.Mode())
			}
		}
	}
}
