package store

import (
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestABatchLargerThanTheDiskIsStoredInParts(t *testing.T) {
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	defer func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }()
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 300 << 10, Max: limit.Max}))
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.Size, c.RepeatDelay = 64<<20, time.Second
		r := start(t, c)
		for n := range 3000 {
			r.AppendRepeat(bulkyTag(n), nil, time.Now())
		}
		if n := len(r.deliver()); n != 3000 || !r.Accepting() {
			t.Errorf("%d events were delivered, and the status is %+v", n, r.Status())
		}
	})
}
