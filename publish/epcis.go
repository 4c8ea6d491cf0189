package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// captureTimeouts is how many timeouts a capture job may run for, 5 minutes by default. Its events are then sent again.
const captureTimeouts = 30

// epcisConn posts to a capture endpoint, and follows each job to its end.
type epcisConn struct {
	*httpConn
	format format.EPCIS
}

func (c Config) epcis(fault func(field string, err error)) (f format.EPCIS) {
	var err error
	f.ReadPoint, err = format.ParseByPlace(c.ReadPoint, nil)
	fault("ReadPoint", err)
	f.BizStep, err = format.ParseByPlace(c.BizStep, format.BizSteps)
	fault("BizStep", err)
	f.Disposition, err = format.ParseByPlace(c.Disposition, format.Dispositions)
	fault("Disposition", err)
	return f
}

func dialEPCIS(ctx context.Context, l *broker.Link, a broker.Address, cfg Config) (Conn, error) {
	c, err := dialHTTP(ctx, l, a, cfg)
	return &epcisConn{c, cfg.epcis(func(string, error) {})}, err // the settings have been checked
}

func (c *epcisConn) Send(m Message) Ack {
	return c.turns.take(c.Link, func(ctx context.Context) error {
		b, err := m.batch()
		document, events := c.format.Document(b)
		if err != nil || events == 0 {
			return err
		}
		if err := c.awaitTurn(ctx); err != nil {
			return err
		}
		// With the default, a rollback, one event that is sent again would fail its whole batch.
		a, err := c.exchange(ctx, http.MethodPost, "", http.Header{
			"Content-Type": {"application/json"}, "Gs1-Epcis-Version": {"2.0.0"}, "Gs1-Cbv-Version": {"2.0.0"}, "Gs1-Capture-Error-Behaviour": {"proceed"},
		}, document)
		switch location := a.header.Get("Location"); {
		case err != nil:
			return err
		case a.code == http.StatusConflict && events == 1:
			return nil // it has this one already
		case a.code != http.StatusAccepted:
			return c.judge(a)
		case location == "":
			return broker.Refusal(c.shown, errors.New("it answered 202 with no Location, so nothing shows that the events were stored"))
		default:
			return c.follow(ctx, location, events)
		}
	})
}

// follow waits for the job, as a 202 says only that the document is well formed.
func (c *epcisConn) follow(ctx context.Context, location string, events int) error {
	var job format.CaptureJob
	for began, pause := time.Now(), c.timeout/500; job.Running == nil || *job.Running; pause = min(2*pause, c.timeout/5) {
		if time.Since(began) > captureTimeouts*c.timeout {
			return broker.Refusal(c.shown, errors.New("its capture job does not end"))
		}
		broker.Pause(ctx, pause)
		a, err := c.get(ctx, location)
		if err != nil {
			return err
		}
		// A job may take a moment to show.
		if (json.Unmarshal(a.body, &job) != nil || job.Running == nil) && time.Since(began) > c.timeout {
			return broker.Refusal(c.shown, fmt.Errorf("it answered %d with no capture job, when asked for that", a.code))
		}
	}
	if !job.Success && len(job.Errors) == 0 && job.ErrorFile != "" {
		if a, err := c.get(ctx, job.ErrorFile); err == nil && a.code == http.StatusOK && json.Unmarshal(a.body, &job.Errors) != nil {
			job.Errors = []json.RawMessage{a.body}
		}
	}
	if fault := job.Fault(events); fault != "" {
		return c.objection("its capture job failed: " + c.excerpt(fault))
	}
	return nil
}

func (c *epcisConn) get(ctx context.Context, location string) (answer, error) {
	waitErr := c.awaitTurn(ctx)
	a, err := c.exchange(ctx, http.MethodGet, location, http.Header{"Accept": {"application/json"}}, nil)
	return a, cmp.Or(waitErr, err)
}
