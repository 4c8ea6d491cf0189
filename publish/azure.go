package publish

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

const (
	azureMaxMessage = 256<<10 - 1024 // the hub counts its own properties too
	// A token lasts so many timeouts, an hour by default. The hub hangs up when it
	// runs out, so the connection is made again a twelfth before that.
	azureTokenTimeouts = 360
)

// azureLogin fills in what the hub wants. With no key it goes by the client certificate, or by a token given as the password.
func (c Config) azureLogin(a broker.Address) (_ Config, signed bool, err error) {
	secret, err := c.secret()
	var key format.AzureKey
	if secret != "" {
		key, err = format.ParseAzureKey(secret)
	}
	host := cmp.Or(key.Host, a.Host())
	c.ClientID = cmp.Or(key.Device, c.ClientID)
	c.Username = cmp.Or(c.Username, host+"/"+c.ClientID+"/?api-version=2021-04-12")
	if secret != "" {
		c.Password, c.PasswordFile = key.Token(host, c.ClientID, time.Now().Add(azureTokenTimeouts*c.Timeout)), ""
	}
	return c, secret != "", err
}

func dialAzure(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, onCommand func(Request)) (Conn, error) {
	cfg, signed, err := cfg.azureLogin(a)
	if err != nil {
		return nil, err
	}
	c, err := dialPlatform(ctx, l, a, cfg, &format.Azure{Device: cfg.ClientID})
	if err != nil {
		return nil, fmt.Errorf("as the device %q, whose token needs this machine's clock to be right: %w", cfg.ClientID, err)
	}
	if c.maxPayload = azureMaxMessage; signed {
		l.Go(func(ctx context.Context) {
			if broker.Pause(ctx, azureTokenTimeouts*cfg.Timeout*11/12) {
				l.Fail(fmt.Errorf("the token is about to run out: %w", ErrRenew))
			}
		})
	}
	if onCommand == nil {
		return c, nil
	}
	return c, c.listen(ctx, cfg, onCommand, nil)
}
