package broker

import (
	"cmp"
	"fmt"
)

// MQTT's codes that have a treatment of their own. Those below 0x80 are in the
// CONNACK of 3.1.1 (3.2.2.3), and the others are MQTT 5's (2.4).
const (
	codeOldNoVersion = 0x01
	codeFirstFailure = 0x80
	codeNoVersion    = 0x84
	codeDenied       = 0x87
	codeTakenOver    = 0x8E
	codeTooLarge     = 0x95
	codeNoRetain     = 0x9A
	codeNoQoS        = 0x9B
)

const (
	checkLogin    = "check the user name and password, creds file or client certificate"
	checkClientID = "set a client id that the broker accepts"
	checkLog      = "see the broker's log"
	allowTopic    = "add it to this user's permissions"
)

var reasons = map[byte]struct{ name, advice string }{
	0x00:             {name: "no reason given"},
	codeOldNoVersion: {name: "unsupported protocol version"},
	0x02:             {"client id refused", checkClientID + ", and let it allow a keep-alive of 30 s"},
	0x03:             {name: "server unavailable"},
	0x04:             {"bad user name or password", checkLogin},
	0x05:             {"not authorized", checkLogin},
	codeFirstFailure: {name: "unspecified error"},
	0x81:             {name: "malformed packet"},
	0x82:             {name: "protocol error"},
	0x83:             {name: "an error of the broker's own"},
	codeNoVersion:    {name: "unsupported protocol version"},
	0x85:             {"client id refused", checkClientID},
	0x86:             {"bad user name or password", checkLogin},
	codeDenied:       {"not authorized", checkLogin},
	0x88:             {name: "server unavailable"},
	0x89:             {name: "server busy"},
	0x8A:             {"banned", "have the broker's administrator lift the ban"},
	0x8B:             {name: "server shutting down"},
	0x8C:             {"bad authentication method", "let the broker take a password or a client certificate"},
	0x8D:             {"keep-alive ran out", "check the network"},
	codeTakenOver:    {name: "session taken over"},
	0x8F:             {"topic filter invalid", "choose a topic prefix that the broker takes"},
	0x90:             {"topic name invalid", "choose a topic prefix that the broker takes"},
	0x91:             {name: "packet id in use"},
	0x93:             {name: "receive maximum exceeded"},
	codeTooLarge:     {"packet too large", "raise the broker's size limit"},
	0x96:             {"message rate too high", "set MAX_RATE below the broker's limit"},
	0x97:             {"quota exceeded", "raise the broker's quota, or set MAX_RATE below it"},
	0x98:             {name: "administrative action"},
	0x99:             {"payload format invalid", "let the broker take JSON on this topic"},
	codeNoRetain:     {"retained messages not supported", "turn RETAIN off"},
	codeNoQoS:        {"QoS not supported", "allow QoS 1 at the broker"},
	0x9C:             {"use another server", "list that server in the broker's URLs"},
	0x9D:             {"server moved", "change the broker's URL"},
	0x9F:             {name: "connection rate exceeded"},
	0xA0:             {name: "maximum connect time reached"},
	0xA2:             {"wildcard subscriptions not supported", "allow them at the broker"},
}

// reason is an MQTT broker's code, with any words of its own.
type reason struct {
	code byte
	text string
}

func (r reason) Error() string {
	text := fmt.Sprintf("%s, code 0x%02X", cmp.Or(reasons[r.code].name, "an unknown reason"), r.code)
	if r.text != "" {
		text += fmt.Sprintf(", %.200q", r.text)
	}
	return text
}

func (r reason) advice() string { return cmp.Or(reasons[r.code].advice, checkLog) }

func loginRefused(r reason) error { return fmt.Errorf("the broker refused the login: %w", r) }

func (r reason) loginAdvice(access Access) string {
	switch {
	case r.code != codeOldNoVersion && r.code != codeNoVersion:
		return r.advice()
	case access.MQTT5:
		return "it does not speak MQTT 5: set MQTT_VERSION to 3.1.1"
	}
	return "it does not speak MQTT 3.1.1: set MQTT_VERSION to 5"
}

// publishError is nil for success, which includes that nobody subscribes. Only
// its size is a fault of the message itself.
func (r reason) publishError(topic string) error {
	switch {
	case r.code < codeFirstFailure:
		return nil
	case r.code == codeTooLarge:
		return fmt.Errorf("%w on %s: %w", ErrRejected, topic, r)
	case r.code == codeDenied:
		return Refusal(topic, fmt.Errorf("%w: %w (%s)", ErrDenied, r, allowTopic))
	}
	return Refusal(topic, advise(r, r.advice()))
}

func (r reason) subscribeError() error {
	switch {
	case r.code < codeFirstFailure:
		return nil
	case r.code == codeDenied:
		return fmt.Errorf("%w: %w (%s)", ErrDenied, r, allowTopic)
	}
	return denial{advise(r, r.advice())}
}

// disconnected explains a DISCONNECT. topic is that of the oldest unanswered message, if any.
func (r reason) disconnected(clientID, topic string) error {
	err := fmt.Errorf("the broker closed the connection: %w", r)
	switch {
	case r.code == codeTakenOver:
		return advise(err, fmt.Sprintf("another client connected with the client id %q: give each its own", clientID))
	case r.code == codeDenied && topic != "":
		return advise(err, "let this user publish to "+topic)
	}
	return advise(err, r.advice())
}

// denial is a refused subscription whose cause is not the access rules, and which is treated alike.
type denial struct{ error }

func (denial) Is(target error) bool { return target == ErrDenied }
