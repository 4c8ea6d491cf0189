package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

var errDeleted = errors.New("was deleted or replaced, and what it held is gone (the replay command sends events again)")

// streamFiles notices when the files of our streams are taken away. The server
// does not: it goes on acknowledging what it writes to a deleted file.
type streamFiles []streamFolder

type streamFolder struct {
	path      string
	info      fs.FileInfo
	lastBlock int // the number of the file that takes new messages, which only rises
}

func newStreamFiles(o Options) streamFiles {
	streams := filepath.Join(o.Dir, server.JetStreamStoreDir, server.DEFAULT_GLOBAL_ACCOUNT, "streams")
	files := streamFiles{{path: filepath.Join(streams, o.Stream)}}
	for name := range mqttStreams {
		if name != retainedStream {
			files = append(files, streamFolder{path: filepath.Join(streams, name)})
		}
	}
	return files
}

func (files streamFiles) check() error {
	for i := range files {
		if f := &files[i]; !f.intact() {
			return fmt.Errorf("%s %w", f.path, errDeleted)
		}
	}
	return nil
}

// intact gives the benefit of the doubt if it cannot look, as for want of a file descriptor.
func (f *streamFolder) intact() bool {
	info, err := os.Stat(f.path)
	if err != nil {
		// A stream that a user has put in memory never had a folder.
		return f.info == nil || !errors.Is(err, fs.ErrNotExist)
	}
	if f.info == nil {
		f.info = info
	}
	if _, err := os.Stat(filepath.Join(f.path, server.JetStreamMetaFile)); errors.Is(err, fs.ErrNotExist) || !os.SameFile(info, f.info) {
		return false
	}
	// A listing can miss both blocks while the server goes from one to the next.
	for range 3 {
		if last, known := lastBlock(f.path); !known || last >= f.lastBlock {
			f.lastBlock = max(last, f.lastBlock)
			return true
		}
	}
	return false
}

func lastBlock(stream string) (last int, known bool) {
	entries, err := os.ReadDir(filepath.Join(stream, "msgs"))
	for _, entry := range entries {
		if digits, isBlock := strings.CutSuffix(entry.Name(), ".blk"); isBlock {
			n, _ := strconv.Atoi(digits)
			last = max(last, n)
		}
	}
	return last, err == nil || errors.Is(err, fs.ErrNotExist)
}
