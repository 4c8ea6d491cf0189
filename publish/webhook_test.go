package publish_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cloudevents "github.com/cloudevents/sdk-go/v2/protocol/http"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestTheStandardWebhooksLibraryVerifiesWithEitherSecret(t *testing.T) {
	t.Parallel()
	secrets, got := []string{"whsec_" + hubKey, "whsec_c2lnbmluZyBzZWNyZXQsIGNoYW5nZSBtZQ=="}, make(chan string, 2)
	cfg := webhook(t, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		for _, secret := range secrets {
			judge, err := standardwebhooks.NewWebhook(secret)
			if err = errors.Join(err, judge.Verify(body, r.Header)); err != nil {
				t.Error(err)
			}
		}
		got <- fmt.Sprint(r.Header.Get("webhook-id"), " ", r.Header.Get("Content-Type"), " ", r.Header.Get("Authorization"), " ", r.Header.Get("X-Site"), " ", string(body))
	})
	cfg.Secret, cfg.Password, cfg.Headers = strings.Join(secrets, " "), "token", map[string]string{"X-Site": "north"}
	conn, _ := dial(t, cfg)
	must(t, conn.Send(event(1)).Wait(t.Context()))
	must(t, conn.Send(batchOf(event(2), event(3))).Wait(t.Context()))
	for _, want := range []string{`gw1-x-1 application/json Bearer token north [{"seq":1}]`, `gw1-x-2-batch application/json Bearer token north [{"seq":2},{"seq":3}]`} {
		if request := next(t, got); request != want {
			t.Errorf("got %s", request)
		}
	}
}

func TestTheCloudEventsLibraryTakesSingleAndBatchedEvents(t *testing.T) {
	t.Parallel()
	got := make(chan string, 3)
	cfg := webhook(t, func(_ http.ResponseWriter, r *http.Request) {
		if cloudevents.IsHTTPBatch(r.Header) {
			events, err := cloudevents.NewEventsFromHTTPRequest(r)
			for _, e := range events {
				got <- fmt.Sprint("batched ", e.ID(), errors.Join(err, e.Validate()))
			}
		} else if e, err := cloudevents.NewEventFromHTTPRequest(r); err == nil {
			got <- fmt.Sprint(e.ID(), " ", e.Source(), " ", e.Type(), " ", e.Subject(), " ", e.Time().UnixMilli(), " ", e.Extensions(), " ", string(e.Data()), e.Validate())
		}
	})
	cfg.Format = publish.CloudEvents
	conn, _ := dial(t, cfg)
	single := readAt(1, time.UnixMilli(1772361045123))
	must(t, conn.Send(single).Wait(t.Context()))
	must(t, conn.Send(batchOf(read(2), read(3))).Wait(t.Context()))
	for _, want := range []string{
		"gw1-x-1 /rfid/gw1 rfid.tag dock 1772361045123 map[sequence:00000000000000000001] " + string(single.Payload) + "<nil>", "batched gw1-x-2<nil>", "batched gw1-x-3<nil>",
	} {
		if e := next(t, got); e != want {
			t.Errorf("got %s, want %s", e, want)
		}
	}
}

func TestWhatEachStatusCodeDoes(t *testing.T) {
	t.Parallel()
	var code atomic.Int64
	cfg := webhook(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/login" {
			w.Header().Set("Location", "/login")
			w.WriteHeader(int(code.Load()))
			fmt.Fprintf(w, "no: %s %s %s", r.Header.Get("Authorization"), r.Header.Get("X-Key"), r.URL)
		}
	})
	cfg.URLs[0] += "/s3cret-s3cret-s3cret-path?code=s3cret-query"
	cfg.Password, cfg.Headers = "s3cret-token", map[string]string{"X-Key": "s3cret-key"}
	conn, _ := dial(t, cfg)
	for want, codes := range map[string][]int64{
		"delivered": {200, 201, 202, 204}, "too large": {413}, "objected": {400, 409, 422},
		"refused": {301, 302, 303, 307, 308, 401, 403, 404, 405, 408, 410, 415, 418, 429, 500, 502, 503, 504},
	} {
		for _, c := range codes {
			code.Store(c)
			err := conn.Send(event(1)).Wait(t.Context())
			got := map[[4]bool]string{{true}: "delivered", {1: true}: "too large", {2: true}: "refused", {2: true, 3: true}: "objected"}[[4]bool{
				err == nil, errors.Is(err, publish.ErrRejected), errors.Is(err, publish.ErrRefused), errors.Is(err, publish.ErrObjected),
			}]
			if got != want || conn.Err() != nil || err != nil && (!strings.Contains(err.Error(), fmt.Sprint(c)) || strings.Contains(err.Error()+cfg.String(), "s3cret")) {
				t.Errorf("%d: %v; want %s", c, err, want)
			}
		}
	}
}

func TestALasting500MayBeAnEventsFault(t *testing.T) {
	t.Parallel()
	cfg := webhook(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	cfg.Timeout = 50 * time.Millisecond
	began := time.Now()
	eventually(t, func() bool { // on a busy machine a request may take longer than that
		conn, err := publish.Dial(t.Context(), cfg, nil, nil)
		if err != nil {
			return false
		}
		defer conn.Close()
		for err = publish.ErrRefused; errors.Is(err, publish.ErrRefused) && !errors.Is(err, publish.ErrObjected); time.Sleep(200 * time.Millisecond) {
			err = conn.Send(event(1)).Wait(t.Context())
		}
		return errors.Is(err, publish.ErrObjected)
	})
	if time.Since(began) < 3*time.Second {
		t.Errorf("it took the fault for the event's after %v", time.Since(began))
	}
}

func TestRetryAfterIsHonouredByTheReceiversClock(t *testing.T) {
	t.Parallel()
	for _, after := range []string{"1", "Sun, 01 Mar 2020 10:00:01 GMT"} {
		asked := make(chan time.Time, 2)
		conn, _ := dial(t, webhook(t, func(w http.ResponseWriter, _ *http.Request) {
			if asked <- time.Now(); len(asked) == 1 {
				w.Header()["Retry-After"], w.Header()["Date"] = []string{after}, []string{"Sun, 01 Mar 2020 10:00:00 GMT"}
				w.WriteHeader(http.StatusTooManyRequests)
			}
		}))
		wantRefused(t, conn, conn.Send(event(1)).Wait(t.Context()), "429")
		must(t, conn.Send(event(1)).Wait(t.Context()))
		if first := <-asked; (<-asked).Sub(first) < time.Second {
			t.Errorf("Retry-After: %s was not waited for", after)
		}
	}
}

func TestWebhookWithAClientCertificateThroughAProxy(t *testing.T) {
	t.Parallel()
	certs, pool := brokertest.NewCerts(t), x509.NewCertPool()
	authority, _ := os.ReadFile(certs.CA)
	pool.AppendCertsFromPEM(authority)
	pair, err := tls.LoadX509KeyPair(certs.ServerCert, certs.ServerKey)
	must(t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert}
	server.StartTLS()
	defer server.Close()
	proxy := brokertest.NewHTTPProxy(t, server.Listener.Addr().String(), "gw", "pw", nil)
	cfg := publish.Config{URLs: []string{server.URL}, Gateway: "gw1", Proxy: publish.Proxy{URL: "gw:pw@" + proxy.Addr}}
	wantError(t, dialError(t, cfg), "set the CA file")

	cfg.CAFile, cfg.CertFile, cfg.KeyFile = certs.CA, certs.ClientCert, certs.ClientKey
	conn, _ := dial(t, cfg)
	before := proxy.Tunnels.Load()
	if sendAll(t, conn, 3, event); proxy.Tunnels.Load() != before+1 {
		t.Errorf("three requests took %d tunnels", proxy.Tunnels.Load()-before)
	}
}

// The receiver's name is one that only the proxy resolves.
func TestAPlainWebhookHandsItsRequestToTheProxy(t *testing.T) {
	t.Parallel()
	got := make(chan string, 1)
	cfg := webhook(t, func(_ http.ResponseWriter, r *http.Request) { got <- r.RequestURI })
	cfg.Proxy.HTTP, cfg.Proxy.NoProxy, cfg.URLs = strings.TrimSuffix(cfg.URLs[0], "/hook"), "other.test", []string{"http://erp.test/rfid?a=1"}
	conn, _ := dial(t, cfg)
	if must(t, conn.Send(event(1)).Wait(t.Context())); next(t, got) != "http://erp.test/rfid?a=1" {
		t.Error("the proxy was not asked for the URL")
	}
}
