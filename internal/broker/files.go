package broker

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxFileSize is several times a whole system's authorities.
const maxFileSize = 4 << 20

// ReadPassword returns a file's content without the marks and blank lines round
// it. Spaces on its own line may be part of a password, and stay.
func ReadPassword(path string) (string, error) {
	text, err := readText(path)
	if err != nil {
		return "", err
	}
	password := blankLines.ReplaceAllString(strings.Trim(text, "\uFEFF\x1A"), "")
	if password == "" {
		return "", fmt.Errorf("%s is empty (put the password in it)", path)
	}
	if err := CheckPassword(password); err != nil {
		return "", fmt.Errorf("%s %w", path, err)
	}
	return password, nil
}

// CheckPassword keeps a private key from being sent to the broker as a password.
func CheckPassword(password string) error {
	if HoldsSeed(password) || strings.Contains(password, "PRIVATE KEY-----") {
		return errors.New("holds a private key, which must not be sent as a password (name its file as the creds file or the client key)")
	}
	return nil
}

var (
	blankLines  = regexp.MustCompile(`^\s*\n|\n\s*$`)
	seedPattern = regexp.MustCompile(`\bS[A-Z2-7]{57}\b`)
	jwtPattern  = regexp.MustCompile(`(?m)^eyJ[\w=-]+\.[\w=-]+\.[\w=-]+$`)
)

// HoldsSeed reports whether text has an NKey's seed in it, which is its private half.
func HoldsSeed(text string) bool {
	_, _, err := nkeys.DecodeSeed([]byte(seedPattern.FindString(text)))
	return err == nil
}

// CheckCreds checks that a file holds a NATS user's key, with or without a JWT.
func CheckCreds(path string) error {
	_, err := readCreds(path)
	return err
}

// readCreds finds the JWT and the seed by their own forms. The library goes by
// their places in the file, and sends a seed that stands first as the JWT.
func readCreds(path string) (nats.Option, error) {
	text, err := readLines(path)
	if err != nil {
		return nil, err
	}
	key, err := nkeys.FromSeed(seedPattern.Find(text))
	var public string
	if err == nil {
		public, err = key.PublicKey()
	}
	if err != nil || !nkeys.IsValidPublicUserKey(public) {
		return nil, fmt.Errorf("%s is not a NATS user creds file, nor a user's NKey seed (make one with nsc generate creds)", path)
	}
	if token := jwtPattern.Find(text); token != nil {
		return nats.UserJWT(func() (string, error) { return string(token), nil }, key.Sign), nil
	}
	if bytes.Contains(text, []byte("USER JWT")) {
		return nil, fmt.Errorf("%s has a damaged JWT, which must be one line (copy the file again)", path)
	}
	return nats.Nkey(public, key.Sign), nil
}

// ReadAuthorities reads a file of PEM certificates.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	text, err := readLines(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// ReadKeyPair reads a client certificate and its key.
func ReadKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	cert, err := readLines(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readLines(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s is not an unencrypted PEM key for %s: %w", keyPath, certPath, err)
	}
	return pair, nil
}

// readLines trims every line: pasting indents them, and files that were joined have a mark each.
func readLines(path string) ([]byte, error) {
	text, err := readText(path)
	var lines []byte
	for line := range strings.Lines(text) {
		lines = append(append(lines, strings.TrimFunc(line, IsBlank)...), '\n')
	}
	return lines, err
}

// readText keeps a key that was pasted in place of its path out of the error.
func readText(path string) (string, error) {
	if strings.Contains(path, "-----BEGIN") || HoldsSeed(path) {
		return "", errors.New("holds a file's content (give the file's path)")
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return "", fmt.Errorf("%s is over 4 MiB, too large for credentials", path)
	}
	return DecodeText(data), err
}

// IsBlank includes byte-order marks, zero-width spaces and DOS's end-of-file mark.
func IsBlank(r rune) bool {
	return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' || r == '\x1A'
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// DecodeText turns a file as any editor saves it into UTF-8 with plain line
// breaks. Text in a legacy code page stays as it is.
func DecodeText(data []byte) string {
	wide := encoding.Nop
	switch starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }; {
	case starts("\xFF\xFE\x00\x00"), starts("\x00\x00\xFE\xFF"):
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xFF\xFE"), starts("\xFE\xFF"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		wide = utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)
	case len(data) > 1 && data[0] == 0 && data[1] != 0:
		wide = utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
		data = decoded
	}
	return lineEnds.Replace(string(data))
}
