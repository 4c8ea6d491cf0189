package buffer_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
)

// A producer appends two records. A consumer is done with the first, and reads on from its cursor.
func Example() {
	dir, err := os.MkdirTemp("", "buffer")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	b, err := buffer.Open(buffer.Options{Dir: dir, Size: 16 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer b.Close()

	next := b.State().Last + 1
	err = b.Commit(&buffer.Batch{
		Records: []buffer.Record{{Seq: next, Time: time.Now(), Data: []byte("first")}, {Seq: next + 1, Time: time.Now(), Data: []byte("second")}},
		Cursors: map[string]uint64{"printer": next},
	})
	if err != nil {
		log.Fatal(err)
	}

	records, err := b.AppendRecords(nil, b.State().Cursors["printer"]+1, 100)
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range records {
		fmt.Println(r.Seq, string(r.Data))
	}
	// Output: 2 second
}
