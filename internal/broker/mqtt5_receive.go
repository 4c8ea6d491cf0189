package broker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/eclipse/paho.golang/packets"
)

var errNotMQTT = errors.New("the broker sent something that is not MQTT")

// readFrame returns a packet's first byte and its body. The library's own reader
// takes the short forms of CONNACK and DISCONNECT for a hang-up.
func readFrame(in io.Reader) (first byte, body *bytes.Buffer, err error) {
	if first, err = (byteReader{in}).ReadByte(); err != nil {
		return 0, nil, err
	}
	length, err := binary.ReadUvarint(byteReader{in})
	if err != nil {
		return 0, nil, err
	}
	data := make([]byte, length) // the truncator bounds it
	_, err = io.ReadFull(in, data)
	return first, bytes.NewBuffer(data), err
}

type byteReader struct{ io.Reader }

func (r byteReader) ReadByte() (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}

// readConnack returns what a broker that takes the login says of itself.
func readConnack(in io.Reader) (*packets.Properties, error) {
	first, body, err := readFrame(in)
	if err != nil {
		return nil, err
	}
	if first>>4 != packets.CONNACK || body.Len() < 2 {
		return nil, errNotMQTT
	}
	answer := packets.Connack{Properties: &packets.Properties{}}
	// A broker that lacks MQTT 5 answers in the form of 3.1.1, which has no properties.
	short := body.Len() == 2
	err = answer.Unpack(body)
	switch {
	case answer.ReasonCode != 0:
		return nil, loginRefused(reasonOf(answer.ReasonCode, answer.Properties))
	case short:
		return nil, loginRefused(reason{code: codeOldNoVersion})
	case err != nil:
		return nil, errNotMQTT
	}
	return answer.Properties, nil
}

func reasonOf(code byte, p *packets.Properties) reason {
	return reason{code: code, text: strings.TrimSpace(p.ReasonString + " " + p.ServerReference)}
}

// receive reads packets, and returns why the connection has ended.
func (s *mqtt5) receive(in io.Reader, clientID string) error {
	for {
		first, body, err := readFrame(in)
		if err != nil {
			return connectionLost(err)
		}
		packet := packets.NewControlPacket(first >> 4)
		if packet == nil {
			return errNotMQTT
		}
		switch p := packet.Content.(type) {
		case *packets.Publish:
			p.QoS, p.Retain = first>>1&3, first&1 != 0
			s.onMessage(p, body)
		case *packets.Puback:
			if err = p.Unpack(body); err == nil {
				err = s.onAnswer(p.PacketID, packets.PUBACK, reasonOf(p.ReasonCode, p.Properties))
			}
		case *packets.Suback:
			if err = p.Unpack(body); err != nil || len(p.Reasons) == 0 {
				return errNotMQTT
			}
			err = s.onAnswer(p.PacketID, packets.SUBACK, reasonOf(p.Reasons[0], p.Properties))
		case *packets.Unsuback:
			if err = p.Unpack(body); err == nil {
				err = s.onAnswer(p.PacketID, packets.UNSUBACK, reason{})
			}
		case *packets.Pingresp:
		case *packets.Disconnect:
			_ = p.Unpack(body) // an empty one means code 0
			return reasonOf(p.ReasonCode, p.Properties).disconnected(clientID, s.oldestTopic())
		default:
			return errNotMQTT
		}
		if err != nil {
			return errNotMQTT
		}
	}
}

func (s *mqtt5) onAnswer(id uint16, kind byte, r reason) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	request, awaited := s.sent[id]
	if !awaited {
		return nil
	}
	if (request.message != nil) != (kind == packets.PUBACK) {
		return errNotMQTT
	}
	delete(s.sent, id)
	if request.message == nil {
		request.answer.Settle(r.subscribeError())
		return nil
	}
	request.answer.Settle(r.publishError(request.message.Topic))
	s.window++
	s.fillWindow()
	return nil
}

// oldestTopic is that of the first message that the broker has left unanswered, or "".
func (s *mqtt5) oldestTopic() (topic string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	oldest := -1
	for id, request := range s.sent {
		if age := int(s.lastID - id); request.message != nil && age > oldest {
			oldest, topic = age, request.message.Topic
		}
	}
	return topic
}

// onMessage passes over a message that cannot be read, such as one whose
// properties alone are over the truncator's limit: a sender must not be able to end the connection.
func (s *mqtt5) onMessage(p *packets.Publish, body *bytes.Buffer) {
	if p.Unpack(body) == nil {
		s.mu.Lock()
		routes := s.routes
		s.mu.Unlock()
		for _, r := range routes {
			if r.matches(p.Topic) {
				r.handle(MQTTMessage{p.Topic, p.Payload, p.Retain, p.Properties.ResponseTopic, p.Properties.CorrelationData})
			}
		}
	}
	if p.QoS == 1 {
		s.send(&packets.Puback{PacketID: p.PacketID})
	} else if p.QoS > 1 {
		s.link.Fail(fmt.Errorf("the broker sent a message at QoS %d, which was not asked for", p.QoS))
	}
}

// route is a subscription.
type route struct {
	filter string
	handle func(MQTTMessage)
}

// addRoute takes the place of an earlier route with the same filter, as a subscription does.
func (s *mqtt5) addRoute(r route) {
	s.mu.Lock()
	defer s.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(s.routes), func(old route) bool { return old.filter == r.filter })
	s.routes = append(others, r)
}

func (r route) matches(topic string) bool {
	want, got := strings.Split(r.filter, "/"), strings.Split(topic, "/")
	if last := len(want) - 1; want[last] == "#" {
		want, got = want[:last], got[:min(len(got), last)]
	}
	return slices.EqualFunc(want, got, func(w, g string) bool { return w == "+" || w == g })
}

func hasWildcard(filter string) bool { return strings.ContainsAny(filter, "+#") }
