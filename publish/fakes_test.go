package publish_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/rfid-edge/rfid-edge/publish"
)

// The platforms cannot run here. These stand in for them, with the bad habits that their sources describe.

// session is one client of a server that speaks MQTT 3.1.1 and is no broker.
type session struct {
	net.Conn
	filters []string
}

func (s *session) ack(p *packets.PublishPacket) {
	ack := packets.NewControlPacket(packets.Puback).(*packets.PubackPacket)
	ack.MessageID = p.MessageID
	_ = ack.Write(s)
}

func (s *session) send(topic, payload string) {
	p := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
	p.TopicName, p.Payload = topic, []byte(payload)
	_ = p.Write(s)
}

type mqttServer struct {
	sync.Mutex
	url     string
	latest  *session
	login   func(*packets.ConnectPacket) bool
	publish func(*session, *packets.PublishPacket)
	replies chan received
}

func (m *mqttServer) start(t testing.TB) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	m.url, m.replies = "mqtt://"+listener.Addr().String(), make(chan received, 100)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go m.serve(&session{Conn: conn})
		}
	}()
}

func (m *mqttServer) serve(s *session) {
	defer s.Close()
	for packet, err := packets.ReadPacket(s); err == nil; packet, err = packets.ReadPacket(s) {
		m.Lock()
		switch p := packet.(type) {
		case *packets.ConnectPacket:
			answer := packets.NewControlPacket(packets.Connack).(*packets.ConnackPacket)
			if m.latest = s; !m.login(p) {
				answer.ReturnCode = packets.ErrRefusedNotAuthorised
			}
			_ = answer.Write(s)
		case *packets.SubscribePacket:
			answer := packets.NewControlPacket(packets.Suback).(*packets.SubackPacket)
			answer.MessageID, answer.ReturnCodes, s.filters = p.MessageID, p.Qoss, append(s.filters, p.Topics...)
			_ = answer.Write(s)
		case *packets.PublishPacket:
			m.publish(s, p)
		case *packets.PingreqPacket:
			_ = packets.NewControlPacket(packets.Pingresp).Write(s)
		default:
			s.Close()
		}
		m.Unlock()
	}
}

func (m *mqttServer) do(change func()) {
	m.Lock()
	defer m.Unlock()
	change()
}

// thingsBoard keeps one value for each device, key and millisecond, and casts text of digits to a number.
type thingsBoard struct {
	mqttServer
	values     map[string]json.RawMessage
	order      []string // the ids, as they were stored
	devices    map[string]string
	attributes map[string]string
	limits     string // the answer to getSessionLimits; none as before 3.8
	maxDevices int
	quota      int // telemetry messages that it will take before it acknowledges one and hangs up; below 0 for any number
	notGateway bool
	arrivals   []time.Time
}

func newThingsBoard(t testing.TB) (*thingsBoard, publish.Config) {
	b := &thingsBoard{values: map[string]json.RawMessage{}, devices: map[string]string{}, attributes: map[string]string{}, limits: `{"maxPayloadSize":65536}`, maxDevices: 100, quota: -1}
	b.login = func(p *packets.ConnectPacket) bool { return p.Username == "s3cret-token" }
	b.publish = b.take
	b.start(t)
	return b, publish.Config{URLs: []string{b.url}, Gateway: "gw1", Format: publish.ThingsBoard, Secret: "s3cret-token"}
}

type point struct {
	TS     int64
	Values map[string]json.RawMessage
}

func (b *thingsBoard) take(s *session, p *packets.PublishPacket) {
	var request struct{ Device, Type string }
	var telemetry map[string][]point
	_ = json.Unmarshal(p.Payload, &request)
	if len(p.Payload) > 65536 {
		s.Close()
		return
	}
	if b.notGateway && strings.HasPrefix(p.TopicName, "v1/gateway/") {
		return
	}
	s.ack(p) // whatever the topic, and whatever becomes of it
	switch topic := p.TopicName; {
	case topic == "v1/devices/me/rpc/request/1" && b.limits != "":
		s.send("v1/devices/me/rpc/response/1", b.limits)
	case topic == "v1/gateway/connect" && len(b.devices) < b.maxDevices:
		b.devices[request.Device] = request.Type
	case topic == "v1/gateway/attributes/request" && b.devices[request.Device] != "":
		s.send("v1/gateway/attributes/response", fmt.Sprintf(`{"id":1,"device":%q}`, request.Device))
	case topic == "v1/gateway/attributes":
		b.attributes[string(p.Payload)] = topic
	case topic == "v1/gateway/rpc", strings.HasPrefix(topic, "v1/devices/me/rpc/response/"):
		b.replies <- received{topic, string(p.Payload)}
	case topic == "v1/devices/me/telemetry":
		var points []point
		_ = json.Unmarshal(p.Payload, &points) // the status has no times
		b.store("me", points)
	case topic == "v1/gateway/telemetry":
		b.arrivals = append(b.arrivals, time.Now())
		if b.quota--; b.quota == -1 || json.Unmarshal(p.Payload, &telemetry) != nil || len(telemetry) != 1 {
			s.Close()
			return
		}
		for device, points := range telemetry {
			if b.devices[device] != "" {
				b.store(device, points)
			}
		}
	}
}

func (b *thingsBoard) store(device string, points []point) {
	for _, p := range points {
		for key, value := range p.Values {
			if n, err := strconv.ParseUint(strings.Trim(string(value), `"`), 10, 64); err == nil {
				value = fmt.Append(nil, n)
			}
			b.values[fmt.Sprint(device, " ", key, " ", p.TS)], b.order = value, append(b.order, idsIn(value)...)
		}
	}
}

func (b *thingsBoard) ids() []string { b.Lock(); defer b.Unlock(); return slices.Clone(b.order) }

func (b *thingsBoard) stored() map[string]json.RawMessage {
	b.Lock()
	defer b.Unlock()
	return maps.Clone(b.values)
}

const hubKey = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="

// iotHub checks each token, and hangs up on any topic but its own.
type iotHub struct {
	mqttServer
	events []received
	twin   []string
	expiry time.Time
}

func newIoTHub(t testing.TB) (*iotHub, publish.Config) {
	h := &iotHub{}
	h.login = func(p *packets.ConnectPacket) bool {
		token, _ := url.ParseQuery(strings.TrimPrefix(string(p.Password), "SharedAccessSignature "))
		key, _ := base64.StdEncoding.DecodeString(hubKey)
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "hub1.example%%2Fdevices%%2Fbox7\n%s", token.Get("se"))
		seconds, _ := strconv.ParseInt(token.Get("se"), 10, 64)
		h.expiry = time.Unix(seconds, 0)
		return p.ClientIdentifier == "box7" && p.Username == "hub1.example/box7/?api-version=2021-04-12" && !p.WillFlag &&
			token.Get("sig") == base64.StdEncoding.EncodeToString(mac.Sum(nil)) && h.expiry.After(time.Now())
	}
	h.publish = func(s *session, p *packets.PublishPacket) {
		switch m := (received{p.TopicName, string(p.Payload)}); {
		case strings.HasPrefix(m.topic, "devices/box7/messages/events/") && len(m.payload) <= 256<<10:
			h.events = append(h.events, m)
		case strings.HasPrefix(m.topic, "$iothub/twin/PATCH/properties/reported/?$rid="):
			h.twin = append(h.twin, m.payload)
		case strings.HasPrefix(m.topic, "$iothub/methods/res/"):
			h.replies <- m
		default:
			s.Close()
		}
		s.ack(p)
	}
	h.start(t)
	return h, publish.Config{URLs: []string{h.url}, Gateway: "gw1", Format: publish.AzureIoTHub, Secret: "HostName=hub1.example;DeviceId=box7;SharedAccessKey=" + hubKey}
}

func (h *iotHub) ids() (ids []string) {
	h.Lock()
	defer h.Unlock()
	for _, m := range h.events {
		ids = append(ids, idsIn([]byte(m.payload))...)
	}
	return ids
}

// repository is an EPCIS server. It answers 202, stores later, and takes an event that it has already for an error.
type repository struct {
	sync.Mutex
	events    []string // our ids
	documents []string
	jobs      [][]string // what each answers, one poll after another
	refuse    string     // an id
	rollsBack bool       // whatever it is asked
}

func newRepository(t testing.TB) (*repository, publish.Config) {
	r, mux := &repository{}, http.NewServeMux()
	mux.HandleFunc("POST /epcis/capture", r.capture)
	mux.HandleFunc("GET /epcis/capture/{job}", func(w http.ResponseWriter, request *http.Request) {
		r.Lock()
		defer r.Unlock()
		n, _ := strconv.Atoi(request.PathValue("job"))
		fmt.Fprint(w, r.jobs[n][0])
		r.jobs[n] = r.jobs[n][1:]
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return r, publish.Config{URLs: []string{server.URL + "/epcis/capture"}, Gateway: "gw1", Format: publish.EPCIS}
}

func (r *repository) capture(w http.ResponseWriter, request *http.Request) {
	body, _ := io.ReadAll(request.Body)
	r.Lock()
	defer r.Unlock()
	behaviour := request.Header.Get("GS1-Capture-Error-Behaviour")
	if r.rollsBack || behaviour == "" {
		behaviour = "rollback"
	}
	var good, problems []string
	for _, id := range idsIn(body) {
		if slices.Contains(r.events, id) {
			problems = append(problems, `{"type":"epcisException:ResourceAlreadyExistsException"}`)
		} else if id == r.refuse {
			problems = append(problems, `{"type":"epcisException:ValidationException","title":"unknown read point"}`)
		} else {
			good = append(good, id)
		}
	}
	if behaviour == "proceed" || len(problems) == 0 {
		r.events = append(r.events, good...)
	}
	const job = `{"running":%t,"success":%t,"captureErrorBehaviour":%q,"errors":[%s]}`
	w.Header().Set("Location", fmt.Sprint("capture/", len(r.jobs)))
	r.jobs = append(r.jobs, []string{fmt.Sprintf(job, true, true, behaviour, ""), fmt.Sprintf(job, false, len(problems) == 0, behaviour, strings.Join(problems, ","))})
	r.documents = append(r.documents, string(body))
	w.WriteHeader(http.StatusAccepted)
}

func (r *repository) ids() []string { r.Lock(); defer r.Unlock(); return slices.Clone(r.events) }
