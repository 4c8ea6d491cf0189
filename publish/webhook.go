package publish

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// webhookConn posts events. It has no status and no commands.
type webhookConn struct {
	*httpConn
	format string
	keys   [][]byte
}

func dialWebhook(ctx context.Context, l *broker.Link, a broker.Address, cfg Config) (_ Conn, err error) {
	c := &webhookConn{format: cfg.Format}
	secret, err := cfg.secret()
	if err == nil {
		c.keys, err = signingKeys(secret)
	}
	if err == nil {
		c.httpConn, err = dialHTTP(ctx, l, a, cfg)
	}
	return c, err
}

// signingKeys takes several secrets, for the time in which a receiver changes over.
func signingKeys(secrets string) (keys [][]byte, err error) {
	for secret := range strings.FieldsFuncSeq(secrets, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
		if err != nil || len(key) == 0 {
			return nil, errors.New("is not whsec_ and then base64 (`echo whsec_$(openssl rand -base64 32)` makes one)")
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (c *webhookConn) Send(m Message) Ack {
	return c.turns.take(c.Link, func(ctx context.Context) error {
		body, mediaType := m.Payload, "application/json"
		if c.format == CloudEvents {
			b, err := m.batch()
			if err != nil {
				return err
			}
			body, mediaType = format.CloudEvents(b)
		} else if !bytes.HasPrefix(body, []byte("[")) {
			body = fmt.Appendf(nil, "[%s]", body)
		}
		if err := c.awaitTurn(ctx); err != nil {
			return err
		}
		header := signedHeader(c.keys, m.ID, time.Now(), body)
		header.Set("Content-Type", mediaType)
		a, err := c.exchange(ctx, http.MethodPost, "", header, body)
		return cmp.Or(err, c.judge(a))
	})
}

// signedHeader follows Standard Webhooks. Receivers refuse an old time, so each attempt is signed afresh.
func signedHeader(keys [][]byte, id string, now time.Time, body []byte) http.Header {
	header := http.Header{"Webhook-Id": {id}, "Webhook-Timestamp": {strconv.FormatInt(now.Unix(), 10)}}
	var signatures []string
	for _, key := range keys {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%d.%s", id, now.Unix(), body)
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	if len(keys) > 0 {
		header.Set("Webhook-Signature", strings.Join(signatures, " "))
	}
	return header
}
