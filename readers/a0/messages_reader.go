package a0

import (
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	identifierSize   = 12
	codeFactoryReset = 0x4B
)

// readerMessages are the commands about the reader itself.
func readerMessages() []*message {
	baud := func(spoken dialect, rates map[int]float64) *message {
		return command(spoken, codeSetBaud, "set_uart_baudrate", event.LevelAdmin,
			"Saves the serial speed and restarts the reader. A serial link follows until the agent restarts, so change LINK too.",
			wire.F("baud", wire.U8.Choice(rates)))
	}
	version := fields(wire.F("major", wire.U8.Int()), wire.F("minor", wire.U8.Int()))
	identifier := wire.F("identifier", wire.HexOf(identifierSize))
	heartbeat := fields(
		wire.F("enabled", wire.U8.Bool()),
		wire.F("period", wire.U16.Int()).Doc("in units of 1 or 10 ms; the vendor's manual says both"),
	)
	return []*message{
		command(anyDialect, codeReset, "reset", event.LevelOperate, "Restarts the reader, which forgets what it has not saved.").answered(byRestart),
		baud(draft, map[int]float64{4: 115200}),
		baud(ucchip, map[int]float64{
			0: 1200, 1: 2400, 2: 4800, 3: 9600, 4: 14400, 5: 19200, 6: 38400, 7: 57600, 8: 76800, 9: 115200, 10: 128000, 11: 230400, 12: 256000, 13: 460800,
		}),
		baud(r2000, map[int]float64{1: 9600, 2: 19200, 3: 38400, 4: 115200}),
		query(anyDialect, codeVersion, "get_firmware_version", "Reads the firmware's version.",
			append(version, wire.F("model", wire.U8.Int()).Optional().Doc("ucchip only: 1 is the UCM601"))...),
		command(anyDialect, codeSetAddress, "set_reader_address", event.LevelAdmin,
			"Changes the reader's bus address. The agent follows until it restarts, so change ADDRESS too.",
			wire.F("address", wire.U8.Range(0, 254))),
		query(anyDialect, 0x7B, "get_reader_temperature", "Reads the reader's own temperature.", wire.F("temperature_c", signedDegrees())),

		command(r2000, 0x7A, "set_beeper_mode", event.LevelOperate, "Saves when the beeper sounds. A beep per tag slows reading.",
			wire.F("mode", wire.U8.Words("off", "round", "tag"))).in(r2000Only),
		query(r2000, 0x60, "read_gpio", "Reads the two input pins.",
			wire.F("gpio1", wire.U8.Bool()), wire.F("gpio2", wire.U8.Bool())).in(r2000Only),
		command(r2000, 0x61, "write_gpio", event.LevelOperate, "Switches an output pin.",
			wire.F("pin", wire.U8.Range(3, 4)), wire.F("high", wire.U8.Bool())).in(r2000Only),
		command(r2000, 0x67, "set_reader_identifier", event.LevelOperate, "Saves 12 bytes of your own in the reader.", identifier).in(r2000Only),
		query(r2000, codeGetID, "get_reader_identifier", "Reads the 12 saved bytes.", identifier).in(r2000Only),

		command(ucchip, 0x4A, "save_settings", event.LevelOperate, "Writes the present settings to flash, so that they outlast a power cut.").in(ucchipOnly),
		command(ucchip, codeFactoryReset, "factory_reset", event.LevelAdmin,
			"Restores the factory's settings. The agent then tries address 0 and 115200 baud.").answered(byRestart).in(ucchipOnly),
		command(ucchip, 0x4E, "set_heartbeat", event.LevelOperate, "Sets the heartbeat that the reader sends while it reads. The agent needs none.", heartbeat...).in(ucchipOnly),
		query(ucchip, 0x4F, "get_heartbeat", "Reads the heartbeat setting.", heartbeat...).in(ucchipOnly),
	}
}

// signedDegrees is a sign byte, 1 above zero and 0 below, and a magnitude.
func signedDegrees() wire.Type {
	return wire.S16.Range(-255, 255).Via(wire.U16.Int(),
		func(v wire.Value) wire.Value {
			if v.Int() < 0 {
				return wire.V(-v.Int())
			}
			return wire.V(0x100 | v.Int())
		},
		func(raw wire.Value) wire.Value {
			if raw.Int() < 0x100 {
				return wire.V(-raw.Int())
			}
			return wire.V(raw.Int() & 0xFF)
		})
}
