package a0

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var (
	dbmType     = wire.U8.Range(0, maxPower)
	channelType = func() wire.Type {
		table := map[int]float64{}
		for channel := range channels {
			table[channel] = float64(channelKHz(channel))
		}
		t := wire.U8.Choice(table)
		t.Hint = "865000 to 868000 or 902000 to 928000, in steps of 500"
		parse, hint := t.Parse, t.Hint
		t.Parse = func(v wire.Value) (wire.Value, error) {
			if _, err := parse(v); err != nil {
				return v, errors.New("must be a channel in kHz: " + hint)
			}
			return v, nil
		}
		return t
	}()
)

// antennaField is an antenna as a dialect's commands number it.
func antennaField(spoken dialect) wire.Field {
	switch spoken {
	case ucchip:
		return wire.F("antenna", wire.U8.Range(1, maxAntennas))
	case draft:
		return wire.F("antenna", wire.U8.FromOne(maxDraftAntennas))
	}
	return wire.F("antenna", wire.U8.FromOne(antennasPerGroup)).Doc("within the selected group")
}

// radioMessages are the commands about antennas, power and frequencies.
func radioMessages() []*message {
	var all []*message
	for _, spoken := range []dialect{draft, ucchip, r2000} {
		all = append(all,
			command(spoken, codeSetAntenna, "set_work_antenna", event.LevelOperate,
				"Selects the antenna for native commands. While it reads, the agent selects its own again.", antennaField(spoken)),
			query(spoken, codeGetAntenna, "get_work_antenna", "Reads which antenna is selected.", antennaField(spoken)).upTo(statusOK),
		)
		all = append(all, profileMessages(spoken)...)
	}
	group := wire.F("group", wire.U8.Range(0, 1)).Doc("0 is antennas 1 to 8, and 1 is 9 to 16")
	detector := wire.F("threshold_db", wire.U8.Range(0, 0x40)).Doc("the least return loss of a connected antenna; 0 is off, and old firmware takes any other as on")
	enabled, on := wire.F("enabled", wire.U8.Bool()), wire.F("on", wire.U8.Bool())
	return slices.Concat(all, powerMessages(), regionMessages(), []*message{
		command(r2000, codeSetGroup, "set_antenna_group", event.LevelOperate, "Selects one half of a 16-port reader.", group).in(r2000Only),
		query(r2000, codeGetGroup, "get_antenna_group", "Reads which half of a 16-port reader is selected.", group).upTo(1).in(r2000Only),
		command(r2000, 0x62, "set_antenna_detector", event.LevelOperate, "Sets how a missing antenna is detected.", detector).in(r2000Only),
		query(r2000, 0x63, "get_antenna_detector", "Reads how a missing antenna is detected.", detector).upTo(0x40).in(r2000Only),
		command(r2000, 0x7C, "set_dense_reader_mode", event.LevelOperate, "Switches dense-reader mode.", enabled).in(r2000Only),
		query(r2000, 0x7D, "get_dense_reader_mode", "Reads whether dense-reader mode is on.", enabled).upTo(1).in(r2000Only),
		command(r2000, 0x7E, "get_return_loss", event.LevelAdmin, "Sends a bare carrier to measure the work antenna's return loss.",
			wire.F("frequency_khz", channelType)).answered(byValue, fields(wire.F("return_loss_db", wire.U8.Int()))).upTo(0x40).in(r2000Only),
		command(ucchip, codeSetCarrier, "set_carrier", event.LevelAdmin,
			"Switches a bare carrier, for measurements. Reading pauses while it is on, and `start`, `stop` or a command on tags ends it.", on,
			wire.F("duration", unsent(wire.U32.DurationRange(time.Millisecond, 10*time.Millisecond, time.Hour))).
				Default(wire.V("1m")).Doc("the agent switches it off after this long")).in(ucchipOnly),
		query(ucchip, codeGetCarrier, "get_carrier", "Reads whether the bare carrier is on.", on).upTo(1).in(ucchipOnly),
	})
}

func profileMessages(spoken dialect) []*message {
	profile := wire.F("profile", wire.U8.Linear(1, -firstProfile, 0, 12)).
		Doc("1 is FM0 at 200 kHz, 8 at 640 kHz and 9 at 40 kHz; 10 to 12 are for GB tags; see the module's data sheet for the rest")
	if words := map[dialect][]string{
		draft: {"fm0_40khz", "fm0_200khz", "miller4_250khz", "fm0_640khz"},
		r2000: {"fm0_40khz", "miller4_250khz", "miller4_300khz", "fm0_400khz"},
	}[spoken]; words != nil {
		profile = wire.F("profile", wire.U8.Words(append(make([]string, firstProfile), words...)...))
	}
	get := query(spoken, codeGetProfile, "get_rf_link_profile", "Reads the coding and speed between reader and tag.", profile)
	get.lone = func(b byte) bool { return failures[int(b)] == "" }
	return []*message{
		command(spoken, codeSetProfile, "set_rf_link_profile", event.LevelOperate,
			"Saves the coding and speed between reader and tag, and restarts the reader.", profile),
		get,
	}
}

func powerMessages() []*message {
	dbm := wire.F("dbm", dbmType)
	each := func(fewest, most int) wire.Field {
		return wire.F("antennas_dbm", wire.Rest.List(dbmType, fewest, most)).Doc("a value for each antenna, from the first")
	}
	get := func(spoken dialect, code int, name, doc string) *message {
		return query(spoken, code, name, doc).answered(byValue, fields(dbm.Doc("if all antennas have the same")), fields(each(4, 8))).upTo(maxPower)
	}
	temporary := func(spoken dialect, lowest int64) *message {
		return command(spoken, codeTempPower, "set_temporary_output_power", event.LevelOperate,
			"Sets the power of all antennas without writing to flash.", wire.F("dbm", wire.U8.Range(lowest, maxPower)))
	}
	return []*message{
		command(anyDialect, codeSetPower, "set_output_power", event.LevelOperate,
			"Sets the power of all antennas. Except on ucchip this writes to flash every time; `set_power` avoids that.", dbm),
		get(anyDialect, codeGetPower, "get_output_power", "Reads the power."),
		temporary(draft, lowestTempPower),
		temporary(ucchip|r2000, 0),
		command(r2000, codeSetPower, "set_output_power_4", event.LevelOperate, "Saves the power of each of four antennas.", each(4, 4)).in(r2000Only),
		command(r2000, codeSetPower, "set_output_power_8", event.LevelOperate, "Saves the power of each of eight antennas.", each(8, 8)).in(r2000Only),
		get(r2000, codeGetPower8, "get_output_power_8", "Reads the power of a reader with eight antennas.").in(r2000Only),
		command(ucchip, codePower4, "set_output_power_4", event.LevelOperate, "Sets the power of each of four antennas.", each(4, 4)).in(ucchipOnly),
		command(ucchip, codePower8, "set_output_power_8", event.LevelOperate, "Sets the power of each of eight antennas.", each(8, 8)).in(ucchipOnly),
	}
}

func regionMessages() []*message {
	edge := func(i int) func(wire.Object) wire.Value {
		return func(args wire.Object) wire.Value {
			band, _ := findBand(args.Get("region").Text())
			return wire.V(channelKHz(int(band[i])))
		}
	}
	standard := fields(
		wire.F("region", wire.U8.Words(append([]string{""}, regionNames...)...)),
		wire.F("start_khz", channelType).DefaultFrom(edge(1)).Doc("the lowest channel; by default the region's"),
		wire.F("end_khz", channelType).DefaultFrom(edge(2)).Doc("the highest channel; by default the region's"),
	)
	inBand := func(args wire.Object) error {
		lowest, highest := edge(1)(args).Int(), edge(2)(args).Int()
		for _, name := range []string{"start_khz", "end_khz"} {
			if !args.Has(name) {
				continue
			}
			if khz := args.Get(name).Int(); khz < lowest || khz > highest {
				return wire.In(name, fmt.Errorf("must be from %d to %d", lowest, highest))
			}
			lowest = args.Get(name).Int()
		}
		return nil
	}
	spectrum := func(spacing wire.Type) []wire.Field {
		return fields(wire.F("spacing_khz", spacing), wire.F("channels", wire.U8.Range(1, 255)), wire.F("start_khz", wire.U24.Range(lowestKHz, highestKHz)))
	}
	coarse, fine := spectrum(wire.U8.Linear(10, 0, 0, 2550)), spectrum(wire.U16.Int())
	custom := func(spoken dialect, layout []wire.Field) *message {
		return command(spoken, codeSetRegion, "set_custom_spectrum", event.LevelAdmin, "Sets evenly spaced channels of your own in place of a region.",
			append(fields(wire.Const(customRegion)), layout...)...).in("2, cmd_set_frequency_region").checked(func(args wire.Object) error {
			if args.Get("start_khz").Int()+(args.Get("channels").Int()-1)*args.Get("spacing_khz").Int() > highestKHz {
				return wire.In("channels", fmt.Errorf("would reach past %d kHz", highestKHz))
			}
			return nil
		})
	}
	named := fields(wire.F("region", wire.U8.Enum(map[int]string{customRegion: "custom"})))
	get := query(anyDialect, codeGetRegion, "get_frequency_region", "Reads the region and its channels, or the custom spectrum.").
		answered(byValue, standard, slices.Concat(named, coarse), slices.Concat(named, fine))
	get.Result[0] = wire.F("region", wire.U8.Words(slices.Concat([]string{""}, regionNames, []string{"custom"})...))
	get.Result[1] = wire.F("start_khz", wire.U24.Range(lowestKHz, highestKHz))
	return []*message{
		command(anyDialect, codeSetRegion, "set_frequency_region", event.LevelAdmin,
			"Sets the region, and the part of its band to hop over. Equal channels fix the frequency.", standard...).checked(inBand),
		custom(narrow, coarse),
		custom(ucchip, fine),
		get,
	}
}
