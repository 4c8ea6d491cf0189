package broker

import (
	"bufio"
	"encoding/binary"
)

const (
	// maxPacket is the most that MQTT's length field can say (MQTT 3.1.1, 2.2.3).
	maxPacket = 1<<28 - 1
	// maxPublishHeader is the longest topic with its length and a packet id.
	maxPublishHeader = 2 + 65535 + 2
)

// truncator passes on a stream of MQTT packets, cutting each to a limit. paho
// would either allocate all of a 256 MB message or hang up on it, and a
// retained one comes again on every connection.
type truncator struct {
	in       *bufio.Reader
	limit    int
	skipping func() // called while the excess is being read

	scratch [5]byte
	header  []byte // the rewritten fixed header, still to pass on
	body    int    // bytes still to pass on
	excess  int    // bytes to drop after those
}

func (c *truncator) Read(p []byte) (int, error) {
	if len(c.header) == 0 && c.body == 0 {
		if err := c.nextPacket(); err != nil {
			return 0, err
		}
	}
	if len(c.header) > 0 {
		n := copy(p, c.header)
		c.header = c.header[n:]
		return n, nil
	}
	n, err := c.in.Read(p[:min(len(p), c.body)])
	if c.body -= n; c.excess > 0 {
		c.skipping()
	}
	return n, err
}

func (c *truncator) nextPacket() error {
	for c.excess > 0 {
		n, err := c.in.Discard(min(c.excess, c.in.Size()))
		if err != nil {
			return err
		}
		c.excess -= n
		c.skipping()
	}
	kind, err := c.in.ReadByte()
	if err != nil {
		return err
	}
	length, err := binary.ReadUvarint(c.in)
	if err != nil {
		return err
	}
	if length > maxPacket {
		return errNotMQTT
	}
	c.body = min(int(length), c.limit)
	c.excess = int(length) - c.body
	c.header = binary.AppendUvarint(append(c.scratch[:0], kind), uint64(c.body))
	return nil
}
