package a0

import (
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var (
	sessionField = wire.F("session", wire.U8.Words(sessionNames...)).Default(wire.V("s0"))
	targetField  = wire.F("target", wire.U8.Words(targetNames...)).Default(wire.V("a"))
	readsField   = wire.F("reads", wire.U32.Int())
	tagCount     = wire.F("tag_count", wire.U16.Int()).Doc("different tags in the reader's buffer")
)

const (
	bufferedDoc = "Collects tags in the reader's buffer; they make no events. Other tag commands empty the buffer, so send `stop` first."
	realTimeDoc = "Runs one inventory. Its reads become events."
	sessionDoc  = "Runs one inventory with a Gen2 session and target. Its reads become events."
)

// inventoryMessages are the inventories, and the commands on the buffer that one of them fills.
func inventoryMessages() []*message {
	return slices.Concat(r2000Inventories(), endlessInventories(), bufferMessages(draft), bufferMessages(ucchip), bufferMessages(r2000), []*message{
		query(anyDialect, 0x92, "get_inventory_buffer_tag_count", "Counts the tags in the reader's buffer.", tagCount),
		command(anyDialect, 0x93, "reset_inventory_buffer", event.LevelAdmin, "Empties the reader's buffer."),
	})
}

func r2000Inventories() []*message {
	// With 255, one report says, a round never ends.
	repeat := wire.F("repeat", wire.U8.Range(1, 254)).Default(wire.V(1))
	antenna, rate := antennaField(r2000), wire.F("reads_per_second", wire.U16.Int())
	summary := [][]wire.Field{{antenna, rate, readsField}, {antenna, readsField}}
	took := wire.F("duration", wire.U32.Duration(time.Millisecond))
	switchSummary := [][]wire.Field{{wire.F("reads", wire.U24.Int()), took}, {readsField, took}}
	interval := wire.F("interval", wire.U8.Duration(time.Millisecond)).Default(wire.V("0s")).Doc("the rest between antennas")
	fastSwitch := func(name, doc string, args ...wire.Field) *message {
		return command(r2000, codeFastSwitch, name, event.LevelOperate, doc+" Its reads become events.", args...).
			answered(byInventory, switchSummary...).in(r2000Only)
	}
	fastTID := wire.F("fast_tid", wire.U8.Enum(map[int]string{0: "off", fastTIDOn: "on"}))
	getFastTID := query(r2000, codeGetFastTID, "get_fast_tid", "Reads whether FastTID is on.", fastTID).in(r2000Only)
	getFastTID.lone = func(b byte) bool { return b == 0 || b == fastTIDOn }
	return []*message{
		command(r2000, codeBuffered, "inventory", event.LevelOperate, bufferedDoc, repeat).answered(byInventory, fields(antenna, tagCount, rate, readsField)),
		command(r2000, codeRealTime, "real_time_inventory", event.LevelOperate, realTimeDoc, repeat).answered(byInventory, summary...),
		command(r2000, codeSession, "customized_session_target_inventory", event.LevelOperate, sessionDoc, sessionField, targetField,
			repeat).answered(byInventory, summary[0]),
		command(r2000, codeSession, "selected_inventory", event.LevelOperate, "Runs one inventory of the tags with a given SL flag. Its reads become events.",
			sessionField, targetField, wire.F("selected", wire.U8.Words("all", "", "no", "yes")), repeat).answered(byInventory, summary[0]).in(r2000Only),
		fastSwitch("fast_switch_inventory", "Runs an inventory over the antennas of a 4-port reader.", antennaSlots(4), interval, repeat),
		fastSwitch("fast_switch_inventory_8", "Runs an inventory over the antennas of an 8-port reader.", antennaSlots(8), interval, repeat),
		fastSwitch("fast_switch_session_inventory", "Runs an inventory over up to eight antennas, with a Gen2 session and target.",
			antennaSlots(8), interval, wire.Reserved(40), sessionField, targetField, wire.Reserved(32), repeat),
		command(r2000, codeSetFastTID, "set_fast_tid", event.LevelOperate, "Has Impinj tags send their TID with their EPC, until the reader restarts.", fastTID).in(r2000Only),
		command(r2000, 0x8D, "save_fast_tid", event.LevelOperate, "Sets FastTID and saves it to flash.", fastTID).in(r2000Only),
		getFastTID,
	}
}

func stay(antenna wire.Field) wire.Type {
	return wire.Group(antenna, wire.F("stay", wire.U8.Range(1, 255)).Default(wire.V(1)).Doc("rounds on this antenna"))
}

// antennaSlots is a fixed number of antenna and stay pairs, where antenna 0xFF is an unused one.
func antennaSlots(n int) wire.Field {
	list := wire.Rest.List(stay(wire.F("antenna", wire.U8.FromOne(n))), 1, n)
	t := list
	t.Encode = func(w *wire.Writer, v wire.Value) error {
		err := list.Encode(w, v)
		w.Bytes(slices.Repeat([]byte{0xFF, 0}, n-len(v.List())))
		return err
	}
	t.Decode = func(r *wire.Reader) (wire.Value, error) {
		v, err := wire.Fixed(2 * n).Of(list).Decode(r)
		return wire.V(slices.DeleteFunc(v.List(), func(slot wire.Value) bool { return slot.Object().Get("antenna").Int() > n })), err
	}
	return wire.F("antennas", t)
}

func endlessInventories() []*message {
	duration := wire.F("duration", unsent(wire.U16.DurationRange(time.Millisecond, 10*time.Millisecond, 10*time.Second))).
		Default(wire.V("1s")).Doc("the agent stops the reader after this long")
	run := func(spoken dialect, code int, name, doc string, args ...wire.Field) *message {
		m := command(spoken, code, name, event.LevelOperate, doc, append(args, duration)...).answered(byInventory)
		if m.Result = fields(readsField); code == codeBuffered {
			m.answered(byInventory, fields(tagCount))
		}
		return m
	}
	antenna := antennaField(ucchip).Default(wire.V(1))
	return []*message{
		run(draft, codeBuffered, "inventory", bufferedDoc, wire.F("antennas", antennaFlags()).Default(wire.V([]int{1}))),
		run(ucchip, codeBuffered, "inventory", bufferedDoc, antenna),
		run(endless, codeRealTime, "real_time_inventory", realTimeDoc, antenna),
		run(endless, codeSession, "customized_session_target_inventory", sessionDoc, sessionField, targetField, antenna),
		run(ucchip, codePolling, "polling_inventory", "Runs an inventory over several antennas. Its reads become events.",
			wire.F("antennas", wire.Counted(wire.U8, 16).List(stay(antennaField(ucchip)), 1, maxAntennas)),
			wire.F("interval", wire.U8.Duration(time.Millisecond)).Default(wire.V("0s")).Doc("the rest between antennas"),
			sessionField, targetField, wire.F("repeat", wire.U8.Range(1, 255)).Default(wire.V(1))).in(ucchipOnly),
		run(ucchip, codeCustom, "custom_inventory", "Runs an inventory that also reads the start of a bank. Its reads become events.",
			antenna, wire.F("rounds", wire.U8.Range(1, 255)).Default(wire.V(1)).Doc("255 has no end"),
			wire.F("read", wire.U8.Words("none", "tid", "epc", "user")).Default(wire.V("none")),
			wire.F("words", wire.U8.Range(0, 32)).Default(wire.V(tidSize/2))).in(ucchipOnly),
		command(endless, codeStop, "stop_inventory", event.LevelOperate, "Stops reading, as `stop` does.").in(ucchipOnly),
		command(ucchip, codeSetGen2, "set_session_target", event.LevelOperate, "Sets the Gen2 session and target, also of the agent's inventory.", sessionField, targetField).in(ucchipOnly),
		query(ucchip, codeGetGen2, "get_session_target", "Reads the Gen2 session and target.", sessionField, targetField).in(ucchipOnly),
	}
}

// antennaFlags is a list of antennas that travels as a byte for each of four.
func antennaFlags() wire.Type {
	return wire.Rest.List(wire.U8.Range(1, maxDraftAntennas), 1, maxDraftAntennas).Via(wire.HexOf(maxDraftAntennas),
		func(v wire.Value) wire.Value {
			flags := make([]byte, maxDraftAntennas)
			for _, antenna := range v.Ints() {
				flags[antenna-1] = 1
			}
			return wire.V(flags)
		},
		func(raw wire.Value) wire.Value {
			var antennas []int
			for i, flag := range raw.Bytes() {
				if flag != 0 {
					antennas = append(antennas, i+1)
				}
			}
			return wire.V(antennas)
		})
}

func bufferMessages(spoken dialect) []*message {
	dbm := wire.F("rssi_dbm", unsent(wire.S8.Int())).Optional()
	reads := wire.F("reads", wire.U8.Int()).Doc("255 stands for more")
	reply := byRecords
	layout := slices.Concat(tagIdentity(), fields(wire.F("rssi_raw", wire.U32.Int()), dbm, wire.F("frequency_khz", wire.U24.Int()), antennaField(ucchip), reads))
	if spoken == r2000 {
		reply = byTags
		layout = slices.Concat(fields(wire.Reserved(16)), tagIdentity(), fields(wire.F("rssi_raw", wire.U8.Int()), dbm, packedAntenna(), reads))
	}
	all := []*message{
		command(spoken, 0x90, "get_inventory_buffer", event.LevelRead, "Lists the tags that `a0.inventory` collected."),
		command(spoken, 0x91, "get_and_reset_inventory_buffer", event.LevelAdmin, "Lists the collected tags, and empties the buffer."),
	}
	for _, m := range all {
		m.answered(reply, layout).listed("tags").finish = func(record wire.Object) wire.Object { return convertRSSI(spoken, record) }
	}
	return all
}

// convertRSSI adds the dBm of a buffer record, where its dialect's formula gives one.
func convertRSSI(spoken dialect, record wire.Object) wire.Object {
	raw := uint32(record.Get("rssi_raw").Int64())
	var dbm event.Optional[float64]
	switch spoken {
	case r2000:
		dbm = event.Some(float64(raw&0x7F) - 129)
		record = record.With(wire.M("antenna", record.Get("antenna").Int()+4*int(raw>>7)))
	case ucchip:
		dbm = ucchipDBm(raw, len(record.Get("epc").Bytes()))
	default:
		return record // its formula needs the link profile of the time
	}
	if dbm.Set {
		record = record.With(wire.M("rssi_dbm", dbm.Value))
	}
	return record
}

// tagIdentity is a length, and the PC, EPC and CRC that start what it counts.
func tagIdentity() []wire.Field {
	pcAndEPC := wire.Rest.HexWords(0, 31)
	pcAndEPC.Decode = func(r *wire.Reader) (wire.Value, error) {
		pc, err := r.Bytes(2)
		if err != nil {
			return wire.Value{}, err
		}
		epc, err := r.Bytes(epcSize(pc[0]))
		return wire.V(epc), err
	}
	return fields(wire.Reserved(8), wire.F("pc", peekPC()), wire.F("epc", pcAndEPC), wire.F("crc", wire.HexOf(2)))
}

// peekPC shows the PC and leaves it to be read again, with the EPC whose length it holds.
func peekPC() wire.Type {
	t := wire.HexOf(2)
	decode := t.Decode
	t.Decode = func(r *wire.Reader) (wire.Value, error) {
		ahead := *r
		return decode(&ahead)
	}
	return t
}

// packedAntenna is a channel in six bits and an antenna, from 0, in two.
func packedAntenna() wire.Field {
	return wire.F("antenna", wire.U8.Range(1, maxAntennas).Via(wire.U8.Int(),
		func(v wire.Value) wire.Value { return wire.V(v.Int() - 1) },
		func(raw wire.Value) wire.Value { return wire.V(raw.Int()&3 + 1) }))
}
