package readers

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
)

// TLSFiles are the PEM files of a tls:// link. They are read at each connect.
type TLSFiles struct {
	// CA has the authorities to trust in place of the system's. It may instead
	// have the device's own certificate, whose names and dates then do not matter.
	CA        string
	Cert, Key string // for a device that asks who we are
}

func (f TLSFiles) check(scheme Scheme) error {
	if scheme == TLS {
		_, err := f.load("")
		return err
	}
	var errs []error
	for _, s := range [][2]string{{"CA", f.CA}, {"CERT", f.Cert}, {"KEY", f.Key}} {
		if s[1] != "" {
			errs = append(errs, BadSetting(s[0], "applies only to a tls:// link"))
		}
	}
	return errors.Join(errs...)
}

func (f TLSFiles) load(host string) (*tls.Config, error) {
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	switch {
	case f.Cert == "" && f.Key != "":
		return nil, BadSetting("CERT", "is missing, and KEY needs it")
	case f.Cert != "" && f.Key == "":
		return nil, BadSetting("KEY", "is missing, and CERT needs it")
	case f.Cert != "":
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return nil, BadSetting("CERT", "cannot be used with its KEY: %v", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if f.CA == "" {
		return config, nil
	}
	text, err := os.ReadFile(f.CA)
	if err != nil {
		return nil, BadSetting("CA", "%v", err)
	}
	var trusted []*x509.Certificate
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			trusted = append(trusted, certificate)
		}
	}
	if len(trusted) == 0 {
		return nil, BadSetting("CA", "%s holds no certificate in PEM", f.CA)
	}
	// Devices come with a certificate that they signed themselves, and that names no
	// address. The usual check cannot pass that, so this one replaces it.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error { return verify(state.PeerCertificates, trusted, host) }
	return config, nil
}

func verify(shown, trusted []*x509.Certificate, host string) error {
	if slices.ContainsFunc(trusted, shown[0].Equal) {
		return nil
	}
	options := x509.VerifyOptions{DNSName: host, Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool()}
	for _, certificate := range trusted {
		options.Roots.AddCert(certificate)
	}
	for _, certificate := range shown[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := shown[0].Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: shown, Err: err}
	}
	return nil
}

func dialTLS(ctx context.Context, address string, files TLSFiles) (io.ReadWriteCloser, error) {
	host, _, _ := net.SplitHostPort(address)
	config, err := files.load(host)
	if bad, ok := errors.AsType[*SettingError](err); ok {
		return nil, fmt.Errorf("%s: %s", bad.Setting, bad.Problem)
	}
	plain, err := dial(ctx, address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	c := tls.Client(plain, config)
	if err = c.HandshakeContext(ctx); err == nil {
		return socket{c}, nil
	}
	_ = plain.Close()
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		return nil, fmt.Errorf("%w (set CA to a file with the device's own certificate, or that of its authority)", err)
	}
	return nil, fmt.Errorf("the TLS handshake failed: %w (check that the device has TLS on at this port, in version 1.2 or later)", err)
}
