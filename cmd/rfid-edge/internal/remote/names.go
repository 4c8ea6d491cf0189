package remote

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/publish"
)

// retainedWait is long enough for a broker to hand over the statuses that it has kept.
const retainedWait = time.Second

// Names is a gateway and a reader that someone wants to follow. Either may be empty, for all.
type Names struct {
	Gateway, Reader string
	// Configured are that gateway's readers by the settings, for when no agent tells.
	Configured []string
}

// Doubt returns why nothing is likely to come under these names, or "". It asks the agent
// at address, which may be empty, and then the statuses that the broker has kept.
func (n Names) Doubt(ctx context.Context, address string, uplink publish.Config) string {
	asking, cancel := context.WithTimeout(ctx, retainedWait)
	defer cancel()
	report, err := Ask(asking, address)
	known := map[string]event.Status{}
	if err != nil || report.Gateway != n.Gateway {
		known = retained(ctx, uplink)
	}
	if err == nil {
		known[report.Gateway] = report.Status
	}
	if _, exists := known[n.Gateway]; !exists && n.Gateway != "" && len(known) > 0 {
		return fmt.Sprintf("nothing is known of a gateway %s, only of %s; name one with --gateway, or use --all", spelling.Quote(n.Gateway), some(slices.Collect(maps.Keys(known))))
	}
	var readers []string
	for name, status := range known {
		if n.Gateway == "" || name == n.Gateway {
			readers = slices.AppendSeq(readers, maps.Keys(status.Readers))
		}
	}
	if len(readers) == 0 {
		readers = n.Configured
	}
	if n.Reader == "" || n.Reader == event.GatewayName || len(readers) == 0 || slices.Contains(readers, n.Reader) {
		return ""
	}
	return fmt.Sprintf("there is no reader %s%s, only %s", spelling.Quote(n.Reader), spelling.Hint(n.Reader, readers), some(readers))
}

// retained has a connection of its own, as some brokers hang up on a subscription that they deny.
func retained(ctx context.Context, uplink publish.Config) map[string]event.Status {
	uplink.Gateway, uplink.Log = "", slog.New(slog.DiscardHandler)
	found := map[string]event.Status{}
	conn, err := Dial(ctx, uplink)
	if err != nil {
		return found
	}
	defer conn.Close()
	var mu sync.Mutex
	err = conn.Status(ctx, func(_ string, payload []byte) {
		mu.Lock()
		defer mu.Unlock()
		if s := (event.Status{}); json.Unmarshal(payload, &s) == nil && s.Gateway != "" {
			found[s.Gateway] = s
		}
	})
	if err == nil {
		select {
		case <-ctx.Done():
		case <-time.After(retainedWait):
		}
	}
	mu.Lock()
	defer mu.Unlock()
	return maps.Clone(found)
}

func some(names []string) string {
	const most = 10
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
