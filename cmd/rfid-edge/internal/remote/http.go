package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/rfid-edge/rfid-edge/internal/agent"
)

const maxAnswer = 4 << 20

var errNoPage = errors.New("RFID_HTTP is off, so the agent cannot be asked here; try `rfid-edge send _gateway status`")

func unanswered(base string, err error) error {
	return fmt.Errorf("no agent answers at %s: %w (check that it runs, and that RFID_HTTP is the same as the agent's)", base, err)
}

// Fetch copies one answer of the agent whose status page listens on address.
func Fetch(ctx context.Context, address, path string, out io.Writer) error {
	if address == "" {
		return errNoPage
	}
	code, body, err := get(ctx, agent.URL(address)+path)
	switch {
	case err != nil:
		return unanswered(agent.URL(address), err)
	case code != http.StatusOK:
		return fmt.Errorf("%s gives HTTP %d: %.200s", path, code, body)
	}
	_, err = out.Write(body)
	return err
}

func get(ctx context.Context, address string) (code int, body []byte, err error) {
	response, err := Request(ctx, address)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	return response.StatusCode, body, err
}

// Request asks the agent's status page. That is on this gateway, so no proxy applies and no redirect is followed.
func Request(ctx context.Context, address string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	return (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
}
