package publish

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

const (
	maxAnswer = 1 << 20
	// In timeouts, which are 10 s by default: how long a request may take, the longest
	// Retry-After, and how long a 500 must last before it may be an event's fault.
	requestTimeouts = 3
	longestRest     = 360
	crashTimeouts   = 60
)

// httpConn is what webhooks and EPCIS share: one request at a time, and what each answer means.
type httpConn struct {
	*broker.Link
	client  *broker.HTTPClient
	shown   string // the address
	headers map[string]string
	timeout time.Duration
	turns   turns

	notBefore     time.Time
	crashingSince time.Time
}

func dialHTTP(ctx context.Context, l *broker.Link, a broker.Address, cfg Config) (c *httpConn, err error) {
	c = &httpConn{Link: l, shown: a.String(), headers: cfg.Headers, timeout: cfg.Timeout}
	c.client, err = broker.DialHTTP(ctx, l, a, cfg.access())
	return c, err
}

func (c *httpConn) Status(context.Context, []byte) error         { return c.Err() }
func (c *httpConn) Reply(context.Context, Request, []byte) error { return c.Err() }

// awaitTurn waits as long as the last answer asked.
func (c *httpConn) awaitTurn(ctx context.Context) error {
	broker.Pause(ctx, time.Until(c.notBefore))
	return ctx.Err()
}

type answer struct {
	code   int
	header http.Header
	body   []byte
}

// exchange ends the connection if there is no answer.
func (c *httpConn) exchange(ctx context.Context, method, url string, header http.Header, body []byte) (a answer, err error) {
	limit := requestTimeouts * c.timeout
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("%w within %s (check the receiver's log)", ErrTimeout, limit))
	defer cancel()
	if url, err = c.client.Resolve(url); err != nil {
		return a, broker.Refusal(c.shown, fmt.Errorf("its answer cannot be followed, as %w", err))
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return a, broker.Refusal(c.shown, fmt.Errorf("no %s request can be made of its URL", method))
	}
	request.Header.Set("User-Agent", "rfid-edge")
	request.Header["Idempotency-Key"] = nil // is not sent, and lets the client try again if an idle socket has just closed
	maps.Copy(request.Header, header)
	for name, value := range c.headers {
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	response, err := c.client.Do(request)
	if err != nil {
		c.Fail(fmt.Errorf("%s to %s: %w", method, c.shown, cmp.Or(context.Cause(ctx), err)))
		return a, c.Err()
	}
	defer response.Body.Close()
	a = answer{code: response.StatusCode, header: response.Header}
	a.body, _ = io.ReadAll(io.LimitReader(response.Body, maxAnswer)) // the status has come, and stands
	if a.code/100 != 2 {
		c.notBefore = time.Now().Add(min(retryAfter(a.header), longestRest*c.timeout))
	}
	return a, nil
}

// retryAfter measures a date by the receiver's own clock, as ours may be wrong.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	then, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, _ := http.ParseTime(header.Get("Date"))
	return then.Sub(cmp.Or(now, time.Now()))
}

var httpAdvice = map[int]string{
	http.StatusUnauthorized:         "check the token or the signing secret, and this machine's clock",
	http.StatusForbidden:            "check the token or the signing secret, and this machine's clock",
	http.StatusNotFound:             "check the URL",
	http.StatusMethodNotAllowed:     "check the URL",
	http.StatusGone:                 "the endpoint has been given up; change the URL, or remove the uplink",
	http.StatusUnsupportedMediaType: "check the format; for CloudEvents, a batch of 1 sends single events",
}

// judge returns nil for an answer that means delivered.
func (c *httpConn) judge(a answer) error {
	if a.code != http.StatusInternalServerError {
		c.crashingSince = time.Time{}
	} else if c.crashingSince.IsZero() {
		c.crashingSince = time.Now()
	}
	if a.code/100 == 2 {
		return nil
	}
	said := strings.TrimSpace(fmt.Sprint("it answered ", a.code, " ", http.StatusText(a.code)))
	if text := c.excerpt(string(a.body)); text != "" {
		said += ": " + text
	}
	switch advice := httpAdvice[a.code]; {
	case a.code == http.StatusRequestEntityTooLarge:
		return fmt.Errorf("%w: %s", ErrRejected, said)
	case a.code == http.StatusBadRequest, a.code == http.StatusConflict, a.code == http.StatusUnprocessableEntity,
		a.code == http.StatusInternalServerError && time.Since(c.crashingSince) > crashTimeouts*c.timeout:
		return c.objection(said)
	case a.code/100 == 3:
		said += " (a redirect is not followed; give the final URL)"
	case advice != "":
		said += " (" + advice + ")"
	}
	return broker.Refusal(c.shown, errors.New(said))
}

func (c *httpConn) objection(said string) error {
	return broker.Refusal(c.shown, fmt.Errorf("%w: %s", ErrObjected, said))
}

// excerpt quotes the start of what a receiver said, which may repeat our credentials.
func (c *httpConn) excerpt(text string) string {
	secrets := c.client.Secrets()
	for _, value := range c.headers {
		secrets = append(secrets, strings.Fields(value)...)
	}
	for _, secret := range secrets {
		if len(secret) > 3 {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	if text = strings.Join(strings.Fields(text), " "); text == "" || text[0] == '<' {
		return "" // a web page says nothing in its first lines
	}
	return fmt.Sprintf("%.200q", text)
}
