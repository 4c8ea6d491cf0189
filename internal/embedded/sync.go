package embedded

import (
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"

	"github.com/nats-io/nats-server/v2/server"
)

// keptDir has a hard link to each file of the store as it was last synced.
const keptDir = "synced"

// syncer makes the store durable when asked, in place of the server's own
// choice between a sync for each message and none for minutes.
//
// Without the former, the server replaces a file by renaming a new one that is
// not synced. A power cut can then leave it empty, which for a consumer's state
// means the loss of its queue. The link keeps the version before, to fall back on.
type syncer struct {
	dir string

	mu     sync.Mutex
	synced map[string]fs.FileInfo // by path within the store; of folders too
}

func (s *syncer) root() string { return filepath.Join(s.dir, server.JetStreamStoreDir) }

func (s *syncer) kept(name string) string {
	return filepath.Join(s.dir, keptDir, url.QueryEscape(name))
}

// sync covers all that the server had written when it was called.
func (s *syncer) sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen, folders := map[string]fs.FileInfo{}, map[string]bool{}
	err := filepath.WalkDir(s.root(), func(path string, entry fs.DirEntry, err error) error {
		name, _ := filepath.Rel(s.root(), path)
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err != nil || strings.HasSuffix(name, ".tmp") {
			return unlessGone(err)
		}
		was := s.synced[name]
		replaced := was == nil || !os.SameFile(was, info)
		if seen[name] = info; replaced {
			folders[filepath.Dir(path)] = true
		}
		if info.IsDir() || !replaced && was.Size() == info.Size() && was.ModTime().Equal(info.ModTime()) {
			return nil
		}
		if replaced {
			folders[filepath.Join(s.dir, keptDir)] = true
			return unlessGone(s.syncAndKeep(path, s.kept(name)))
		}
		return unlessGone(syncPath(path))
	})
	for folder := range folders {
		if runtime.GOOS != "windows" {
			err = errors.Join(err, unlessGone(syncPath(folder)))
		}
	}
	for name := range s.synced {
		if seen[name] == nil {
			_ = os.Remove(s.kept(name)) // a folder has none
		}
	}
	if err == nil {
		s.synced = seen
	}
	return err
}

// syncAndKeep links first, so that what it keeps is the very file that it syncs.
func (s *syncer) syncAndKeep(path, kept string) error {
	draft := kept + ".tmp"
	_ = os.Mkdir(filepath.Dir(kept), 0o700)
	_ = os.Remove(draft)
	if os.Link(path, draft) != nil {
		return syncPath(path) // this file system has no links, or no room for one
	}
	defer os.Remove(draft) // a rename onto the same file leaves both names
	if err := syncPath(draft); err != nil {
		return err
	}
	return os.Rename(draft, kept)
}

// restore puts back the files that a power cut has left empty. The server must not be running.
func (s *syncer) restore() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.synced = nil
	entries, _ := os.ReadDir(filepath.Join(s.dir, keptDir))
	for _, entry := range entries {
		name, _ := url.QueryUnescape(entry.Name())
		path := filepath.Join(s.root(), name)
		if info, err := os.Stat(path); err != nil {
			_ = os.Remove(s.kept(name))
		} else if info.Size() == 0 {
			_ = os.Rename(s.kept(name), path) // if it fails, the server makes the best of the empty one
		}
	}
}

func syncPath(path string) error {
	mode := os.O_RDONLY
	if runtime.GOOS == "windows" {
		mode = os.O_WRONLY
	}
	f, err := os.OpenFile(path, mode, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// unlessGone overlooks a file that the server has removed meanwhile.
func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
