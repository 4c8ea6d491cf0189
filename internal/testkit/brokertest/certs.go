package brokertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Certs are the PEM files of a throw-away authority, a server and a client. The
// server's certificate names 127.0.0.1 and not localhost.
type Certs struct {
	CA                    string
	ServerCert, ServerKey string
	ClientCert, ClientKey string
	// NamelessCert has the Common Name localhost, and no subjectAltName.
	NamelessCert, NamelessKey string
}

// WriteCerts makes a new authority in dir.
func WriteCerts(dir string) (*Certs, error) {
	in := func(name string) string { return filepath.Join(dir, name) }
	c := &Certs{in("ca.pem"), in("server.pem"), in("server.key"), in("client.pem"), in("client.key"), in("nameless.pem"), in("nameless.key")}
	ca, err := issue(nil, c.CA, in("ca.key"), &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	if err != nil {
		return nil, err
	}
	_, serverErr := issue(ca, c.ServerCert, c.ServerKey, &x509.Certificate{
		Subject: pkix.Name{CommonName: "broker"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
	_, clientErr := issue(ca, c.ClientCert, c.ClientKey, &x509.Certificate{
		Subject: pkix.Name{CommonName: "gateway"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	_, namelessErr := issue(ca, c.NamelessCert, c.NamelessKey, &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
	return c, errors.Join(serverErr, clientErr, namelessErr)
}

type identity struct {
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// issue signs template as issuer, or with its own key if issuer is nil.
func issue(issuer *identity, certPath, keyPath string, template *x509.Certificate) (*identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(48*time.Hour)
	self := &identity{template, key}
	if issuer == nil {
		issuer = self
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, issuer.cert, key.Public(), issuer.key)
	if err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	return self, errors.Join(err,
		os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
}
