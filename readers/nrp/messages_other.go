package nrp

import (
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Chapter 5: operations on ISO 18000-6B and 6D, GB, GJB and GB/T 25340 tags.

const (
	notPermitted = "the password does not permit this"
	notAuthentic = "authentication failed"
)

var (
	uid        = wire.F("uid", wire.HexOf(8))
	content6B  = wire.F("content", wire.U8.Words("uid", "uid_and_user", "user")).Default(wire.V("uid"))
	byteOffset = wire.F("byte_offset", wire.U8.Int())
	byteRange  = wire.Group(byteOffset, wire.F("bytes", wire.U8.Range(1, 255)))
	sixBSearch = fields{content6B, wire.F("user", byteRange).Tagged(0x01), uid.Tagged(0x02).Doc("only this tag")}

	gbBanks = func() wire.Type {
		names := map[int]string{0x00: "tid", 0x10: "epc", 0x20: "security"}
		for area := range 16 {
			names[0x30+area] = fmt.Sprintf("user%d", area)
		}
		return wire.U8.Enum(names)
	}()
	gjbBanks = wire.U8.Words("tid", "epc", "security", "user")
	gbSearch = fields{
		selection(gbBanks), tidLength,
		wire.F("user", wire.Group(wire.F("area", wire.U8.Linear(1, -0x30, 0, 15)).Default(wire.V(0)), wordOffset, wordCount)).Tagged(0x03),
		password.Tagged(0x05),
	}
	gjbSearch = fields{selection(gjbBanks), tidLength, wire.F("user", wordRange).Tagged(0x03), password.Tagged(0x05)}
	gbExtras  = fields{sm7.Tagged(0x06), wire.F("epc_bank", wire.Group(wordOffset, wire.F("words", wire.U16.Range(1, 255)))).Tagged(0x09), readLimit}

	gjbRights     = map[int]string{0: "read_write", 1: "read_only", 2: "write_only", 3: "none"}
	gbRights      = map[int]string{0: "read_write", 1: "read_only", 2: "write_only", 3: "none", 0x11: "open", 0x12: "authenticated", 0x13: "encrypted"}
	gbCredentials = tagged(0x02, password, sm7)
	gbKillResult  = fields{status(badAntenna, badSelection, badCRC, lowPower, badPassword, notPermitted, notAuthentic, tagError, tagLost, sendError)}
	gbResults     = fields{status(badAntenna, badSelection, "a parameter is wrong", badCRC, lowPower, outOfRange, locked, badPassword,
		notPermitted, notAuthentic, tagError, tagLost, sendError)}
	plainRead = fields{antennas, continuous, readLimit}
)

func nested(id byte, standard string, search fields) wire.Field {
	return wire.F(standard, wire.Len16.Of(wire.Group(search...))).Tagged(id)
}

var (
	read6B = &wire.Message{
		Name: "nrp.read_6b", Section: "5.2.32", Code: 0x0240, Level: operate, Idle: true, Doc: "Reads ISO 18000-6B tags." + readDoc,
		Args:   slices.Concat(fields{antennas, continuous}, sixBSearch, fields{readLimit}),
		Result: fields{status(badAntenna, "the content is wrong", "the user memory parameters are wrong", "the reader could not do it")},
	}
	readGB = &wire.Message{
		Name: "nrp.read_gb", Section: "5.2.36", Code: 0x0250, Level: operate, NeedsAdmin: readsSecrets, Idle: true, Doc: "Reads GB/T 29768 tags." + readDoc,
		Args: slices.Concat(fields{antennas, continuous}, gbSearch, gbExtras), Result: readResult,
	}
	readGJB = &wire.Message{
		Name: "nrp.read_gjb", Section: "5.2.40", Code: 0x0260, Level: operate, NeedsAdmin: readsSecrets, Idle: true, Doc: "Reads GJB tags." + readDoc,
		Args: slices.Concat(fields{antennas, continuous}, gjbSearch, gbExtras), Result: readResult,
	}
	readGB25340 = &wire.Message{
		Name: "nrp.read_gb25340", Section: "5.2.44", Code: 0x0270, Level: operate, Idle: true, Doc: "Reads GB/T 25340 tags." + readDoc,
		Args: plainRead, Result: readResult,
	}
	read6D = &wire.Message{
		Name: "nrp.read_6d", Section: "5.2.45", Code: 0x0275, Level: operate, Idle: true, Doc: "Reads ISO 18000-6D tags." + readDoc,
		Args: plainRead, Result: fields{status(badAntenna, "a parameter is wrong")},
	}
	authenticate = &wire.Message{
		Name: "nrp.authenticate", Section: "5.2.46", Code: 0x02F0, Level: admin, Check: needsOne,
		Doc: "Gives the reader a key or token for an SM7 exchange with a tag. The reader's own messages in that exchange are not passed on.",
		Args: tagged(0x01,
			wire.F("token1", wire.HexOf(8)).Secret(), wire.F("token2", wire.U8.Words("passed", "failed")),
			wire.F("encrypted", wire.Len16.Hex(2, 512)).Secret().Doc("two bytes that count its bits, then the data"),
			wire.F("key", wire.Len16.Hex(1, 64)).Secret()),
		Result: fields{done},
	}
	readCombined = &wire.Message{
		Name: "nrp.read_combined", Section: "5.2.47", Code: 0x02A0, Level: operate, NeedsAdmin: readsSecrets, Idle: true,
		Doc: "Reads tags of each air protocol that is given, if only as `{}`." + readDoc,
		Args: fields{
			antennas, continuous, nested(0x01, gen2, gen2Search), nested(0x02, sixB, sixBSearch), nested(0x03, gb, gbSearch), nested(0x04, gjb, gjbSearch),
		},
		Result: fields{status("a parameter is wrong")},
		Check:  func(args wire.Object) error { return needsOne(args.Without("antennas", "continuous")) },
	}
	stop = &wire.Message{
		Name: "nrp.stop", Section: "5.2.48", Code: 0x02FF, Level: operate, Doc: "Stops reading, as `stop` does.", Result: fields{status("a system error")},
	}
)

var otherAccess = []*wire.Message{
	read6B,
	{
		Name: "nrp.write_6b", Section: "5.2.33", Code: 0x0241, Level: operate, Idle: true, Timeout: tagTimeout, Doc: "Writes a 6B tag's memory.",
		Args:   fields{antennas, uid, byteOffset, wire.F("data", wire.Len16.Hex(1, 255))},
		Result: fields{status(badAntenna, "the write parameters are wrong", "the tag was not written")},
	},
	{
		Name: "nrp.lock_6b", Section: "5.2.34", Code: 0x0242, Level: admin, Idle: true, Timeout: tagTimeout, Doc: "Locks one byte of a 6B tag for ever.",
		Args: fields{antennas, uid, byteOffset}, Result: fields{status("the byte was not locked")},
	},
	{
		Name: "nrp.get_6b_lock", Section: "5.2.35", Code: 0x0243, Level: operate, Idle: true, Timeout: tagTimeout, Doc: "Reads whether a byte of a 6B tag is locked.",
		Args: fields{antennas, uid, byteOffset}, Result: fields{done, wire.F("locked", flag).Tagged(0x01)},
	},
	readGB,
	{
		Name: "nrp.write_gb", Section: "5.2.37", Code: 0x0251, Level: operate, NeedsAdmin: risky, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc: "Writes a GB tag's memory. The security bank needs `admin`." + selectDoc,
		Args: slices.Concat(fields{antennas, wire.F("bank", gbBanks), wordOffset, wordData, anyTag, selection(gbBanks)}, gbCredentials,
			tagged(0x04, wire.F("leave_init_mode", flag).Doc("of a Fudan chip; needs `admin`"), keepCarrier)),
		Result: gbResults,
	},
	{
		Name: "nrp.lock_gb", Section: "5.2.38", Code: 0x0252, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc:    "Sets the rights to a GB tag's bank. `open`, `authenticated` and `encrypted` are modes of the security bank.",
		Args:   append(fields{antennas, wire.F("bank", gbBanks), wire.F("rights", wire.U8.Enum(gbRights)), anyTag, selection(gbBanks)}, gbCredentials...),
		Result: gbResults,
	},
	{
		Name: "nrp.kill_gb", Section: "5.2.39", Code: 0x0253, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc: "Silences a GB tag for ever.", Args: append(fields{antennas, anyTag, selection(gbBanks)}, gbCredentials...), Result: gbKillResult,
	},
	readGJB,
	{
		Name: "nrp.write_gjb", Section: "5.2.41", Code: 0x0261, Level: operate, NeedsAdmin: risky, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc: "Writes a GJB tag's memory. The security bank needs `admin`." + selectDoc,
		Args: slices.Concat(fields{antennas, wire.F("bank", gjbBanks), wordOffset, wordData, anyTag, selection(gjbBanks)}, gbCredentials,
			tagged(0x05, keepCarrier)),
		Result: gbResults,
	},
	{
		Name: "nrp.lock_gjb", Section: "5.2.42", Code: 0x0262, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc:    "Sets the rights to a GJB tag's bank.",
		Args:   append(fields{antennas, wire.F("bank", gjbBanks), wire.F("rights", wire.U8.Enum(gjbRights)), anyTag, selection(gjbBanks)}, gbCredentials...),
		Result: gbResults,
	},
	{
		Name: "nrp.kill_gjb", Section: "5.2.43", Code: 0x0263, Level: admin, Idle: true, Timeout: tagTimeout, Check: namesTag,
		Doc: "Silences a GJB tag for ever.", Args: append(fields{antennas, anyTag, selection(gjbBanks)}, gbCredentials...), Result: gbKillResult,
	},
	readGB25340,
	{
		Name: "nrp.read_gb25340_alt", Section: "5.2.44", Code: 0x0271, Level: operate, Idle: true, Args: plainRead, Result: readResult,
		Doc: "Reads GB/T 25340 tags with the second of two command numbers; the manual does not say how they differ." + readDoc,
	},
	read6D, authenticate, readCombined, stop,
}
