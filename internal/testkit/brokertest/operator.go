package brokertest

import (
	"errors"
	"fmt"
	"os"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"
)

// writeOperator makes an operator, an account with JetStream and a user. It
// writes the user's creds file and returns the server's configuration.
func writeOperator(credsPath string) (config string, err error) {
	var errs []error
	key := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		pair, err := nkeys.CreatePair(kind)
		if err != nil {
			panic(err) // only if the system has no random numbers
		}
		public, err := pair.PublicKey()
		errs = append(errs, err)
		return pair, public
	}
	sign := func(claims jwt.Claims, signer nkeys.KeyPair) string {
		token, err := claims.Encode(signer)
		errs = append(errs, err)
		return token
	}
	operator, operatorID := key(nkeys.PrefixByteOperator)
	_, systemID := key(nkeys.PrefixByteAccount)
	account, accountID := key(nkeys.PrefixByteAccount)
	user, userID := key(nkeys.PrefixByteUser)

	accountClaims := jwt.NewAccountClaims(accountID)
	accountClaims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	config = fmt.Sprintf("operator: %q\nsystem_account: %q\nresolver: MEMORY\nresolver_preload {\n%q: %q\n%q: %q\n}",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID,
		systemID, sign(jwt.NewAccountClaims(systemID), operator),
		accountID, sign(accountClaims, operator))

	seed, seedErr := user.Seed()
	creds, credsErr := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	return config, errors.Join(append(errs, seedErr, credsErr, os.WriteFile(credsPath, creds, 0o600))...)
}
