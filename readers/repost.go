package readers

import (
	"maps"
	"sync"
	"time"
)

const (
	// A failed post is known again for so long after its last try. Later, the
	// same bytes may as well be new reads, as a post need not have a time in it.
	repostWithin   = 5 * time.Minute
	maxFailedPosts = 256
)

// failedPosts remembers, by the digest of their bodies, the posts that were not
// answered with success. When a device tries one again, the reports that were
// kept make no second event, and the others are not counted as lost again.
type failedPosts struct {
	mu    sync.Mutex
	posts map[uint64]attempt
}

// attempt is how far a post has come.
type attempt struct {
	at     time.Time
	kept   []bool // by report
	ticket uint64
}

// take returns the last attempt at a post, or a zero one.
func (f *failedPosts) take(digest uint64) attempt {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.posts, func(_ uint64, a attempt) bool { return time.Since(a.at) > repostWithin })
	a := f.posts[digest]
	delete(f.posts, digest)
	return a
}

func (f *failedPosts) add(digest uint64, a attempt) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.posts == nil {
		f.posts = map[uint64]attempt{}
	}
	if a.at = time.Now(); len(f.posts) < maxFailedPosts {
		f.posts[digest] = a
	}
}
