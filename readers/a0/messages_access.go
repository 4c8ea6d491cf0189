package a0

import (
	"errors"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var (
	epcType = wire.Len8.HexWords(1, 31)
	// namedTag travels in the EPC match that the driver sets round the command.
	namedTag = wire.F("epc", unsent(epcType)).Doc("the tag's whole EPC; no other tag is touched")
)

// accessMessages read, write, lock and kill tags.
func accessMessages() []*message {
	return slices.Concat(accessIn(narrow, wire.U8, wire.U8, packedAntenna()), accessIn(ucchip, wire.U32, wire.U16, ucchipAntenna()))
}

// ucchipAntenna is a plain number on some firmware, and packed with the channel on other.
func ucchipAntenna() wire.Field {
	return wire.F("antenna", wire.U8.Range(1, maxAntennas).Via(wire.U8.Int(),
		func(v wire.Value) wire.Value { return v },
		func(raw wire.Value) wire.Value {
			if n := raw.Int(); n < 1 || n > maxAntennas {
				return wire.V(n&3 + 1)
			}
			return raw
		}))
}

func accessIn(spoken dialect, address, count wire.Width, antenna wire.Field) []*message {
	secret := wire.F("password", wire.HexOf(4)).Secret()
	password := secret.Default(wire.V("00000000")).Doc("the access password")
	bank := wire.F("bank", wire.U8.Words("reserved", "epc", "tid", "user"))
	offset := wire.F("offset", address.Int()).Default(wire.V(0)).Doc("in 16-bit words; the EPC itself starts at word 2 of its bank")
	times := wire.F("times", wire.U8.Int()).Optional().Doc("how often the reader did it")
	start := append(fields(wire.Reserved(16)), tagIdentity()...)
	outcome := slices.Concat(start, fields(wire.F("status", wire.U8.Int()).Doc("16 is success; any other fails the command"), antenna, times))

	// The data read is followed by its length, the antenna and a count.
	data, lengthSize := wire.Rest.HexWords(1, 120), 1
	if spoken == ucchip {
		lengthSize = 2
	}
	data.Decode = func(r *wire.Reader) (wire.Value, error) {
		read, err := r.Bytes(r.Left() - lengthSize - 2)
		if err != nil {
			return wire.Value{}, err
		}
		if length, err := count.Read(r); err != nil || int(length) != len(read) {
			return wire.Value{}, errors.New("its length is wrong")
		}
		return wire.V(read), nil
	}
	onReserved := func(m *message) *message {
		m.NeedsAdmin = commands.OnReservedBank
		return m
	}
	write := func(code int, name, doc string) *message {
		return onReserved(command(spoken, code, name, event.LevelOperate, doc+" The reserved bank needs `admin`.",
			password, bank, commands.WriteOffset(address.Int()), wire.F("data", wire.Counted(count, 16).HexWords(1, 64)).Secret(), namedTag,
		)).checked(commands.CheckWriteOffset).answered(byTags, outcome).listed("tags").in("2, cmd_write")
	}
	all := []*message{
		onReserved(command(spoken, codeRead, "read", event.LevelOperate, "Reads the memory of one tag, or of all at the work antenna. The reserved bank needs `admin`.",
			bank, offset, wire.F("words", count.Range(1, 96)), password, namedTag.Optional().Doc("read only the tag with this EPC"),
		)).answered(byTags, slices.Concat(start, fields(wire.F("data", data), antenna, times))).listed("tags"),
		write(0x82, "write", "Writes a tag's memory."),
		command(spoken, 0x83, "lock", event.LevelAdmin, "Locks or unlocks one of a tag's banks or passwords.", password,
			wire.F("bank", wire.U8.Words("", "user", "tid", "epc", "access_password", "kill_password")),
			wire.F("action", wire.U8.Words("unlock", "lock", "permanent_unlock", "permanent_lock")), namedTag,
		).answered(byTags, outcome).listed("tags"),
		command(spoken, 0x84, "kill", event.LevelAdmin, "Silences a tag for ever.", secret.Doc("the kill password"), namedTag).
			answered(byTags, outcome).listed("tags"),
	}
	if spoken == narrow {
		all = append(all, write(0x94, "block_write", "Writes a tag's memory with Gen2's BlockWrite, which is faster and which not every tag has."))
	}
	return all
}

// filterMessages narrow down the tags that answer.
func filterMessages() []*message {
	matching := wire.F("matching", wire.U8.Bool().Via(wire.U8.Int(),
		func(v wire.Value) wire.Value { return wire.V(1 - v.Int()) },
		func(raw wire.Value) wire.Value { return wire.V(raw.Int() == 0) }))
	unmatch := func(spoken dialect, data ...byte) *message {
		return command(spoken, codeSetMatch, "clear_access_epc_match", event.LevelOperate, "Lets every tag answer again.", wire.Const(data...)).
			in("2, cmd_set_access_epc_match")
	}
	return slices.Concat(selectMessages(draft), selectMessages(r2000), ucchipSelectMessages(), []*message{
		command(anyDialect, codeSetMatch, "set_access_epc_match", event.LevelOperate,
			"Lets only one EPC answer, which can hide all others from the inventory. The agent clears it whenever it checks the reader's settings, and after a command that names a tag.",
			wire.Const(0), wire.F("epc", epcType)),
		unmatch(endless, 1, 0),
		unmatch(r2000, 1),
		query(anyDialect, codeGetMatch, "get_access_epc_match", "Reads which EPC is matched, if any.").
			answered(byValue, fields(matching), fields(matching, wire.F("epc", epcType))).upTo(1),
	})
}

const selectDoc = "Sets a Gen2 Select filter, which holds for the agent's inventory too."

var (
	selectTargets = []string{"s0", "s1", "s2", "s3", "sl"}
	selectBanks   = []string{"", "epc", "tid", "user"}
	maskField     = wire.F("mask", wire.SizedBy("bits", 1).Hex(1, 32))
	truncateField = wire.F("truncate", wire.U8.Bool()).Default(wire.V(false))
	bitsField     = wire.F("bits", wire.U8.Range(1, 255)).Doc("the mask's length; by default all of it").
			DefaultFrom(func(args wire.Object) wire.Value { return wire.V(8 * len(args.Get("mask").Bytes())) })
)

func selectAction(w wire.Width) wire.Field {
	return wire.F("action", w.Range(0, 7)).Default(wire.V(0)).Doc("as Gen2 numbers it: 0 picks the tags that match, and 4 the others")
}

func selectStart(w wire.Width) wire.Field {
	return wire.F("start_bit", w.Int()).Default(wire.V(32)).Doc("the EPC itself starts at bit 32 of its bank")
}

func selectMessages(spoken dialect) []*message {
	const section, listFilters = "2, cmd_Select", 0x20
	id := wire.F("id", wire.U8.Range(1, 8))
	rule := fields(
		wire.F("target", wire.U8.Words(selectTargets[:4]...)).Default(wire.V("s0")), selectAction(wire.U8),
		wire.F("bank", wire.U8.Words(selectBanks...)).Default(wire.V("epc")), selectStart(wire.U8), bitsField, maskField,
	)
	if spoken == r2000 {
		rule[0] = wire.F("target", wire.U8.Words(selectTargets...)).Default(wire.V("s0"))
		rule = append(rule, truncateField)
	}
	filter := append(fields(id), rule...)
	set := command(spoken, codeSelect, "select", event.LevelOperate, selectDoc, filter...).in(section)
	// Success is a status, the id, or the whole filter again.
	set.answered(byStatus, filter, fields(id)).upTo(8).Result = nil
	return []*message{
		set,
		command(spoken, codeSelect, "clear_select", event.LevelOperate, "Removes a Select filter.", id).in(section),
		command(spoken, codeSelect, "get_select", event.LevelRead, "Lists the Select filters.", wire.Const(listFilters)).
			answered(byRecords, filter, slices.Concat(fields(id, wire.Reserved(8)), rule)).listed("filters").in(section),
	}
}

func ucchipSelectMessages() []*message {
	filter := fields(
		wire.F("enabled", wire.U8.Bool()).Default(wire.V(true)),
		wire.F("target", wire.Bits(3).Words(selectTargets...)).Default(wire.V("s0")), selectAction(wire.Bits(3)),
		wire.F("bank", wire.Bits(2).Words("reserved", "epc", "tid", "user")).Default(wire.V("epc")),
		selectStart(wire.U32), bitsField, truncateField, maskField,
	)
	set := command(ucchip, 0x8D, "select", event.LevelOperate, selectDoc+" `enabled` false removes it.", filter...).in(ucchipOnly)
	set.Check = func(args wire.Object) error {
		if args.Get("bank").Text() == "reserved" {
			return wire.In("bank", errors.New("must be epc, tid or user; a filter cannot look at passwords"))
		}
		return nil
	}
	return []*message{set, query(ucchip, 0x8E, "get_select", "Reads the Select filter.", filter...).in(ucchipOnly)}
}
