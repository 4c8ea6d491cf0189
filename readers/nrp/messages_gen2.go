package nrp

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Chapter 5: operations on Gen2 tags, and what those on other tags share with them.
//
// Erase (5.2.25) is left to raw. The manual numbers its banks from 4 where every
// other command counts from 0, and no vendor SDK has it.

const (
	tagTimeout = 5 * time.Second
	// fewestBits is the shortest selection that is taken to name a single tag.
	fewestBits = 64

	readDoc = " The tags become events, and are listed in the result. With `continuous` and no `timeout` " +
		"the read replaces the configured one until `start`, and lists nothing."
	selectDoc = " A selection of under 64 bits, `any_tag` or `keep_carrier` needs `admin`."

	badAntenna   = "the reader has no such antenna"
	badSelection = "the selection is wrong"
	badCRC       = "the tag's answer had a bad CRC"
	lowPower     = "the tag has too little power"
	outOfRange   = "the address is past the end of the tag's memory"
	locked       = "memory is locked"
	badPassword  = "the password is wrong"
	tagError     = "the tag reported an error"
	tagLost      = "the tag did not answer"
	sendError    = "the reader could not send the command"
)

var (
	antennas   = wire.F("antennas", wire.U32.Mask(1)).Default(wire.V([]int{1}))
	continuous = wire.F("continuous", flag).Default(wire.V(false))
	readLimit  = wire.F("timeout", wire.U32.DurationRange(time.Millisecond, time.Millisecond, 20*time.Second)).Tagged(0x17).
			Doc("when to stop; a single read also stops at its first tag")
	password    = wire.F("password", wire.HexOf(4)).Secret()
	wordOffset  = wire.F("offset", wire.U16.Int()).Default(wire.V(0)).Doc("in 16-bit words")
	wordCount   = wire.F("words", wire.U8.Range(1, 255))
	wordData    = wire.F("data", wire.Len16.HexWords(1, 256))
	wordRange   = wire.Group(wordOffset, wordCount)
	keepCarrier = wire.F("keep_carrier", flag).Doc("leave the carrier on, until the next read or stop")
	sm7         = wire.F("sm7", flag).Doc("authenticate with SM7; see `nrp.authenticate`")
	tidLength   = wire.F("tid", wire.Group(wire.F("length", wire.U8.Words("up_to", "exactly")).Default(wire.V("up_to")), wordCount)).Tagged(0x02)

	gen2Selection = selection(wire.U8.Words("", "epc", "tid", "user"))
	gen2Search    = fields{
		gen2Selection, tidLength, wire.F("user", wordRange).Tagged(0x03),
		wire.F("reserved", wordRange).Tagged(0x04).Doc("holds the passwords, and needs `admin`"), password.Tagged(0x05),
	}
	readResult = fields{status(badAntenna, badSelection, "the TID parameters are wrong", "the user memory parameters are wrong",
		"the reserved bank parameters are wrong", "a parameter is wrong")}
	qtSettings = wire.F("qt", wire.Group(wire.F("short_range", wire.Bits(1).Bool()), wire.F("public", wire.Bits(1).Bool()), wire.Reserved(14)))

	// only is a switch that the manual knows only as on.
	only = flag.Checked(func(v wire.Value) error {
		if !v.Bool() {
			return errors.New("must be true, or left out")
		}
		return nil
	})
	// anyTag has no bytes: it only lifts the rule that a tag must be named.
	anyTag = wire.F("any_tag", wire.Type{
		Kind: wire.KindBool, Parse: flag.Parse,
		Encode: func(*wire.Writer, wire.Value) error { return nil },
		Decode: func(*wire.Reader) (wire.Value, error) { return wire.Value{}, nil },
	}).Optional().Doc("act on whichever tag answers first")

	listedTags = fields{wire.F("tags", wire.Rest.List(wire.Group(
		wire.F("epc", blob), wire.F("antenna", wire.U8.Int()), wire.F("standard", text).Optional(), wire.F("pc", wire.HexOf(2)).Optional(),
		wire.F("tid", blob).Optional(), wire.F("user", blob).Optional(), wire.F("epc_bank", blob).Optional(), wire.F("read_error", text).Optional(),
		wire.F("reserved", blob).Optional().Secret(), wire.F("rssi_raw", wire.U8.Int()).Optional(), wire.F("rssi_dbm", wire.S16.Int()).Optional(),
		wire.F("temperature_c", celsius).Optional(), wire.F("sensor_raw", wire.U16.Int()).Optional(),
	), 0, maxListed)).Optional()}
)

func maskBits(selection wire.Object) wire.Value {
	if selection.Has("bits") {
		return selection.Get("bits")
	}
	return wire.V(8 * len(selection.Get("mask").Bytes()))
}

func selection(banks wire.Type) wire.Field {
	return wire.F("select", wire.Len16.Of(wire.Group(
		wire.F("bank", banks),
		wire.F("bit_offset", wire.U16.Int()).Doc("a Gen2 EPC starts at bit 32 of its bank"),
		wire.F("bits", wire.U8.Range(1, 255)).DefaultFrom(maskBits).Doc("all of `mask` if left out"),
		wire.F("mask", wire.Rest.Hex(1, 32)),
	).Checked(func(v wire.Value) error {
		if bits, size := maskBits(v.Object()).Int(), len(v.Object().Get("mask").Bytes()); bits > 8*size || bits > 255 {
			return wire.In("bits", errors.New("must be at most 255, and no more than mask holds"))
		}
		return nil
	}))).Tagged(0x01).Doc("only tags whose memory holds these bits")
}

func namesTag(args wire.Object) error {
	if !args.Has("select") && !args.Get("any_tag").Bool() {
		return wire.In("select", errors.New("is required, to name the tag; or give any_tag, which needs admin"))
	}
	return nil
}

// onReserved reports whether a command is about the bank that holds a tag's passwords.
func onReserved(args wire.Object) bool {
	bank := args.Get("bank").Text()
	return bank == "reserved" || bank == "security"
}

// readsSecrets counts a selection on that bank too, since it can test a guess.
func readsSecrets(args wire.Object) bool {
	return args.Has("reserved") || onReserved(args) || slices.ContainsFunc(args, func(m wire.Member) bool {
		return m.Value.IsObject() && readsSecrets(m.Value.Object())
	})
}

func risky(args wire.Object) bool {
	return readsSecrets(args) || maskBits(args.Get("select").Object()).Int() < fewestBits ||
		args.Get("any_tag").Bool() || args.Get("keep_carrier").Bool() || args.Get("leave_init_mode").Bool()
}

func isRead(m *wire.Message) bool {
	return slices.ContainsFunc(m.Args, func(f wire.Field) bool { return f.Name == "continuous" }) && m.Code>>8 == 2
}

var (
	readEPC = &wire.Message{
		Name: "nrp.read_epc", Section: "5.2.23", Code: 0x0210, Level: operate, Idle: true, Doc: "Reads Gen2 tags." + readDoc,
		NeedsAdmin: func(args wire.Object) bool { return readsSecrets(args) || args.Has("des_key") },
		Args: slices.Concat(fields{antennas, continuous}, gen2Search, fields{
			wire.F("qt_peek", only).Tagged(0x06).Doc("read a Monza QT tag's private memory"),
			wire.F("magnus_s3", only).Tagged(0x07), wire.F("em_sensor", only).Tagged(0x08), wire.F("epc_bank", wordRange).Tagged(0x09),
			wire.F("monza", wire.Group(wire.F("fast_id", flag).Default(wire.V(false)), wire.F("tag_focus", flag).Default(wire.V(false)))).Tagged(0x0A),
			wire.F("ctesius", wire.U8.Words("", "ltu27", "ltu31")).Tagged(0x12),
			wire.F("des_key", wire.HexOf(1)).Tagged(0x14).Secret().Doc("the last byte of a key that encrypts uploads; the agent does not decrypt them"),
			wire.F("quanray", only).Tagged(0x16), readLimit,
			wire.F("also_6b", wire.Len16.Of(wire.Group(content6B, wire.F("user", byteRange).Optional(), uid.Optional()))).Tagged(0xE0),
		}),
		Result: readResult,
	}
	writeEPC = &wire.Message{
		Name: "nrp.write_epc", Section: "5.2.24", Code: 0x0211, Level: operate, NeedsAdmin: risky, Idle: true, Timeout: 12 * time.Second,
		Check: func(args wire.Object) error { return cmp.Or(namesTag(args), commands.CheckWriteOffset(args)) },
		Doc:   "Writes a Gen2 tag's memory. The reserved bank needs `admin`." + selectDoc,
		Args: slices.Concat(fields{antennas, wire.F("bank", wire.U8.Words("reserved", "epc", "tid", "user")), commands.WriteOffset(wire.U16.Int()), wordData, anyTag, gen2Selection},
			tagged(0x02, password, wire.F("block_words", wire.U8.Int()).Doc("words per block write; 0 writes word by word"),
				keepCarrier, wire.F("refresh_display", flag).Doc("of an e-paper tag"), sm7)),
		Result: fields{status(badAntenna, badSelection, "the write parameters are wrong", badCRC, lowPower, outOfRange, locked, badPassword, tagError, tagLost, sendError)},
	}
	lockEPC = &wire.Message{
		Name: "nrp.lock_epc", Section: "5.2.26", Code: 0x0212, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc: "Locks or unlocks one of a Gen2 tag's banks or passwords.",
		Args: fields{
			antennas, wire.F("bank", wire.U8.Words("kill_password", "access_password", "epc", "tid", "user")),
			wire.F("action", wire.U8.Words("unlock", "lock", "permanent_unlock", "permanent_lock")), anyTag, gen2Selection, password.Tagged(0x02),
		},
		Result: fields{status(badAntenna, badSelection, "the lock parameters are wrong", badCRC, lowPower, outOfRange, locked, badPassword, tagError, tagLost, sendError)},
	}
	killEPC = &wire.Message{
		Name: "nrp.kill_epc", Section: "5.2.27", Code: 0x0213, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc:    "Silences a Gen2 tag for ever.",
		Args:   fields{antennas, password, anyTag, gen2Selection},
		Result: fields{status(badAntenna, badSelection, badCRC, lowPower, badPassword, tagError, tagLost, sendError)},
	}
	qtResult    = status(badAntenna, badSelection, "the QT parameters are wrong", badCRC, lowPower, badPassword, tagError, tagLost, sendError)
	superWord   = fields{wire.F("address", wire.U16.Int()), wire.F("password", wire.HexOf(2)).Secret().Doc("the chip maker's code")}
	superResult = status(badAntenna, "the reader could not do it")
)

var gen2Access = []*wire.Message{
	readEPC, writeEPC, lockEPC, killEPC,
	{
		Name: "nrp.get_qt", Section: "5.2.28", Code: 0x0214, Level: operate, Idle: true, Timeout: tagTimeout, Doc: "Reads a Monza QT tag's mode.",
		Args: fields{antennas, asking, gen2Selection, password.Tagged(0x02)}, Result: fields{qtResult, qtSettings.Tagged(0x01)},
	},
	{
		Name: "nrp.set_qt", Section: "5.2.28", Code: 0x0214, Level: operate, NeedsAdmin: risky, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc:  "Sets a Monza QT tag's mode. A selection of under 64 bits, or `any_tag`, needs `admin`.",
		Args: fields{antennas, setting, anyTag, gen2Selection, password.Tagged(0x02), qtSettings.Tagged(0x03).Required()}, Result: fields{qtResult},
	},
	{
		Name: "nrp.super_read", Section: "5.2.29", Code: 0x021A, Level: admin, Idle: true, Timeout: tagTimeout,
		Doc:  "Reads a word with a chip maker's own command, from whichever tag answers.",
		Args: slices.Concat(fields{antennas, asking}, superWord), Result: fields{superResult, wire.F("data", wire.HexOf(2)).Tagged(0x01)},
	},
	{
		Name: "nrp.super_write", Section: "5.2.29", Code: 0x021A, Level: admin, Idle: true, Timeout: tagTimeout,
		Doc:    "Writes a word with a chip maker's own command. It cannot name a tag, so `any_tag` must be true.",
		Args:   slices.Concat(fields{antennas, setting}, superWord, fields{anyTag, wire.F("data", wire.HexOf(2)).Tagged(0x01).Required()}),
		Result: fields{superResult},
		Check: func(args wire.Object) error {
			if !args.Get("any_tag").Bool() {
				return wire.In("any_tag", errors.New("must be true: this command writes to whichever tag answers"))
			}
			return nil
		},
	},
}
