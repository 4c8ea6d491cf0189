package readers

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Where things lie in a tag's EPC bank, in words. The top five bits of the PC word are the EPC's length in words.
const (
	pcWord      = 1
	epcWord     = 2
	lengthShift = 3
)

// withWriteEPC gives write_epc to a driver that can read and write a tag, and has none of its own.
func withWriteEPC(commands []Command) []Command {
	if slices.ContainsFunc(commands, func(c Command) bool { return c.Message == nil }) {
		return commands // the bridge names this fault
	}
	read, reads := Find(commands, "read_tag")
	write, writes := Find(commands, "write_tag")
	if _, has := Find(commands, "write_epc"); has || !reads || !writes {
		return commands
	}
	after := slices.IndexFunc(commands, func(c Command) bool { return c.Name == write.Name }) + 1
	return slices.Insert(slices.Clip(commands), after, Standard("write_epc", func(args wire.Object) (wire.Object, error) {
		return epcBank{read, write, args.Get("password")}.replace(args.Get("epc").Bytes(), args.Get("new_epc").Bytes())
	}))
}

// epcBank reaches that bank of a tag, through a driver's common commands.
type epcBank struct {
	readTag, writeTag Command
	password          wire.Value
}

func (b epcBank) run(c Command, epc []byte, offset int, what wire.Member) (wire.Object, error) {
	args, err := c.Parse(wire.Object{wire.M("epc", epc), wire.M("bank", "epc"), wire.M("offset", offset), what, wire.M("password", b.password)})
	if err != nil {
		return nil, err
	}
	return c.Run(args)
}

func (b epcBank) read(epc []byte, offset, words int) ([]byte, error) {
	result, err := b.run(b.readTag, epc, offset, wire.M("words", words))
	data := result.Get("data").Bytes()
	if err == nil && len(data) != 2*words {
		err = event.Errorf(event.DeviceError, "the reader returned %d of %d bytes", len(data), 2*words)
	}
	return data, err
}

func (b epcBank) replace(old, wanted []byte) (wire.Object, error) {
	words := len(wanted) / 2
	pc, err := b.read(old, pcWord, 1)
	if err != nil {
		return nil, fmt.Errorf("nothing was written: %w", err)
	}
	// A chip writes word by word, so one that is too small would be left with half an EPC.
	if len(wanted) > len(old) {
		if _, err := b.read(old, epcWord+words-1, 1); err != nil {
			return nil, fmt.Errorf("nothing was written, as the tag seems to have no room for %d bits: %w", 16*words, err)
		}
	}
	offset, data := epcWord, wanted
	if len(wanted) != len(old) {
		offset, data = pcWord, append([]byte{byte(words)<<lengthShift | pc[0]&(1<<lengthShift-1), pc[1]}, wanted...)
	}
	if _, err := b.run(b.writeTag, old, offset, wire.M("data", data)); err != nil {
		return nil, fmt.Errorf("%w (%s)", err, b.aftermath(old, wanted))
	}
	back, err := b.read(wanted, pcWord, 1+words)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the reader confirmed the write, but the new EPC could not be read back: %w (%s)", err, b.aftermath(old, wanted))
	case int(back[0]>>lengthShift) != words || !bytes.Equal(back[2:], wanted):
		return nil, event.Errorf(event.DeviceError, "the reader confirmed the write, but the tag has the PC word %X and the EPC %X", back[:2], back[2:])
	}
	return wire.Object{wire.M("epc", back[2:]), wire.M("pc", back[:2])}, nil
}

// aftermath says what a write that went wrong has left.
func (b epcBank) aftermath(old, wanted []byte) string {
	if _, err := b.read(old, pcWord, 1); err == nil {
		return "a tag still answers to the old EPC"
	} else if _, err := b.read(wanted, pcWord, 1); err == nil {
		return "a tag now answers to the new EPC"
	}
	return "no tag answers to the old EPC or the new; if it is still there, it has a part of each, which `rfid-edge watch` shows"
}
