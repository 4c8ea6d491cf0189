// Package inspect is what `rfid-edge selftest` needs from package readers and
// from each driver. It is internal so that none of it is a promise to keep.
package inspect

import (
	"context"
	"io"
)

// Traffic is a kind of bytes on a link.
type Traffic string

// The kinds of traffic.
const (
	Sent     Traffic = "sent"     // a frame to the device
	Received Traffic = "received" // a frame from it
	Echoed   Traffic = "echoed"   // a frame of ours that came back
	Skipped  Traffic = "skipped"  // bytes that are part of no frame
)

// Tap sees a link's traffic, secrets and all, on the driver's goroutine. The
// bytes are valid only during the call.
type Tap func(Traffic, []byte)

// Dialer stands in for TCP.
type Dialer func(context.Context) (io.ReadWriteCloser, error)

type (
	tapKey    struct{}
	dialerKey struct{}
)

// WithTap returns a context under which readers show their traffic to tap.
func WithTap(ctx context.Context, tap Tap) context.Context {
	return context.WithValue(ctx, tapKey{}, tap)
}

// TapOf returns the context's tap, or nil.
func TapOf(ctx context.Context) Tap {
	tap, _ := ctx.Value(tapKey{}).(Tap)
	return tap
}

// WithDialer returns a context under which readers open their TCP links with dial.
func WithDialer(ctx context.Context, dial Dialer) context.Context {
	return context.WithValue(ctx, dialerKey{}, dial)
}

// DialerOf returns the context's dialer, or nil.
func DialerOf(ctx context.Context) Dialer {
	dial, _ := ctx.Value(dialerKey{}).(Dialer)
	return dial
}
