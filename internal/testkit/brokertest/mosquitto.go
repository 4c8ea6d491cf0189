package brokertest

import (
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"os"
	"strings"
)

// StartMosquitto runs the installed mosquitto.
func StartMosquitto(dir string, o Options) (*Broker, error) {
	b, err := newBroker(dir, o)
	if err != nil {
		return nil, err
	}
	// Started as root, mosquitto would become a user who cannot read dir.
	b.options.Extra += "\nuser root"
	if o.Username != "" {
		if err := os.WriteFile(b.path("passwd"), []byte(MosquittoPassword(o.Username, o.Password)), 0o600); err != nil {
			return nil, err
		}
	}
	if o.ACL != "" {
		if err := os.WriteFile(b.path("acl"), []byte(o.ACL), 0o600); err != nil {
			return nil, err
		}
	}
	config, err := b.writeConfig(mosquittoConfig(o))
	if err != nil {
		return nil, err
	}
	b.launch = func() (func(), error) { return b.runProcess("mosquitto", config, " running") }
	return b, b.Start()
}

func mosquittoConfig(o Options) string {
	lines := []string{"log_dest stderr", "set_tcp_nodelay true"}
	if o.Username == "" {
		lines = append(lines, "allow_anonymous true")
	} else {
		lines = append(lines, "password_file {dir}/passwd")
	}
	if o.ACL != "" {
		lines = append(lines, "acl_file {dir}/acl")
	}
	if o.Persistence {
		lines = append(lines, "persistence true", "persistence_location {dir}/")
	}
	if o.MaxQueued > 0 {
		lines = append(lines, fmt.Sprint("max_queued_messages ", o.MaxQueued))
	}
	var tls []string
	if c := o.TLS; c != nil {
		tls = []string{"cafile " + c.CA, "certfile " + c.ServerCert, "keyfile " + c.ServerKey, fmt.Sprint("require_certificate ", o.ClientCerts)}
	}
	lines = append(append(lines, "listener {mqtt} 127.0.0.1"), tls...)
	if o.Websocket {
		lines = append(append(lines, "listener {websocket} 127.0.0.1", "socket_domain ipv4", "protocol websockets"), tls...)
	}
	return strings.Join(lines, "\n")
}

// MosquittoPassword returns a line of a password file, in the salted SHA-512
// form that every Mosquitto reads.
func MosquittoPassword(user, password string) string {
	salt := rand.Text()[:12]
	sum := sha512.Sum512([]byte(password + salt))
	encode := base64.StdEncoding.EncodeToString
	return user + ":$6$" + encode([]byte(salt)) + "$" + encode(sum[:]) + "\n"
}
