package publish

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// tbMaxPayload is the server's default, less a packet's header.
const tbMaxPayload = 65536 - 16

// tbLimits is what the server allows this session.
type tbLimits struct {
	MaxPayload int     `json:"maxPayloadSize"`
	Readers    tbRates `json:"gatewayRateLimits"`
	Own        tbRates `json:"rateLimits"`
}

type tbRates struct {
	Messages  tbRate `json:"messages"`
	Telemetry tbRate `json:"telemetryMessages"`
	Points    tbRate `json:"telemetryDataPoints"`
}

// tbRate is limits such as "100:1,3000:60", each a count and its seconds.
type tbRate []*rate.Limiter

// UnmarshalText leaves room: a burst and a period's worth together stay below the count.
func (r *tbRate) UnmarshalText(text []byte) error {
	for limit := range strings.SplitSeq(string(text), ",") {
		var count, seconds int
		if _, err := fmt.Sscanf(limit, "%d:%d", &count, &seconds); err == nil && count > 0 && seconds > 0 {
			*r = append(*r, rate.NewLimiter(0.7*rate.Limit(count)/rate.Limit(seconds), max(count/4, 1)))
		}
	}
	return nil
}

func parseTBLimits(answer []byte) (l tbLimits) {
	_ = json.Unmarshal(answer, &l) // what cannot be read is no limit
	return l
}

// costs returns how much a message takes of each limit.
func (l tbLimits) costs(m format.Message) map[*rate.Limiter]int {
	rates, costs := l.Own, map[*rate.Limiter]int{}
	if strings.HasPrefix(m.Topic, format.TBReaders) {
		rates = l.Readers
	}
	charge := func(r tbRate, n int) {
		for _, limiter := range r {
			costs[limiter] = n
		}
	}
	if charge(rates.Messages, 1); strings.HasSuffix(m.Topic, "/telemetry") {
		charge(rates.Telemetry, 1)
		charge(rates.Points, max(bytes.Count(m.Payload, []byte(`{"ts":`)), 1))
	}
	return costs
}

// admit has a batch cut smaller that could never be within the limits.
func (l tbLimits) admit(messages []format.Message) error {
	for _, m := range messages {
		for limiter, n := range l.costs(m) {
			if n > limiter.Burst() {
				return fmt.Errorf("%w: %d data points at once are too many for the server's rate limit", ErrRejected, n)
			}
		}
	}
	return fit(messages, cmp.Or(max(l.MaxPayload-16, 0), tbMaxPayload))
}

func (l tbLimits) wait(ctx context.Context, m format.Message) (err error) {
	for limiter, n := range l.costs(m) {
		err = cmp.Or(err, limiter.WaitN(ctx, n))
	}
	return err
}
