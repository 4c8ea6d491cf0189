package readers

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// chip holds 96 bits, and writes word by word as a real one does.
type chip struct {
	bank      []byte
	failAfter int // words; 0 for never
	forgets   bool
}

func (c *chip) writeEPC(t *testing.T, wanted []byte) error {
	t.Helper()
	reach := func(args wire.Object, size int) ([]byte, error) {
		if at := 2 * args.Get("offset").Int(); !bytes.Equal(args.Get("epc").Bytes(), c.bank[4:4+2*int(c.bank[2]>>3)]) {
			return nil, errors.New("no tag")
		} else if at+size <= len(c.bank) {
			return c.bank[at : at+size], nil
		}
		return nil, errors.New("memory overrun")
	}
	commands := withWriteEPC([]Command{
		Standard("read_tag", func(args wire.Object) (wire.Object, error) {
			data, err := reach(args, 2*args.Get("words").Int())
			return wire.Object{wire.M("data", bytes.Clone(data))}, err
		}),
		Standard("write_tag", func(args wire.Object) (wire.Object, error) {
			data := args.Get("data").Bytes()
			memory, err := reach(args, len(data))
			if c.failAfter > 0 {
				data, err = data[:2*c.failAfter], errors.New("the tag was lost")
			}
			if !c.forgets {
				copy(memory, data)
			}
			return nil, err
		}),
	})
	command, _ := Find(commands, "write_epc")
	_, err := command.Run(wire.Object{wire.M("epc", bytes.Clone(c.bank[4:])), wire.M("new_epc", wanted)})
	return err
}

func TestAnEPCThatWasNotWrittenWholeIsNeverOK(t *testing.T) {
	for want, tc := range map[string]struct {
		chip
		words int
	}{
		"no room for 128 bits":      {chip{}, 8},
		"it has a part of each":     {chip{failAfter: 3}, 6},
		"now answers to the new":    {chip{failAfter: 6}, 6},
		"could not be read back: n": {chip{forgets: true}, 4},
	} {
		tc.bank = append([]byte{0, 0, 0x30, 0}, bytes.Repeat([]byte{0xAA}, 12)...)
		if err := tc.writeEPC(t, bytes.Repeat([]byte{0xBB}, 2*tc.words)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if tc.failAfter == 0 && bytes.Contains(tc.bank, []byte{0xBB}) {
			t.Errorf("%s: the tag has %X", want, tc.bank)
		}
	}
}
