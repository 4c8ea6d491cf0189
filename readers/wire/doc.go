// Package wire describes a device's messages as data. One description drives
// validation, encoding, decoding, the command listing and the reference pages.
//
// A [Message] lists its arguments and results as fields. A [Field] has a name
// and a [Type], which pairs a human value with its bytes. Most types are a
// [Width] (a number on the wire) or a [Span] (a run of bytes) with a meaning:
//
//	wire.F("format", wire.U8.Words("26", "34", "66"))
//	wire.F("hold", wire.U16.Duration(10*time.Millisecond)).Tagged(0x01)
//	wire.F("ssid", wire.Len16.Text(1, 32))
//
// Widths are in bits and need not fill a byte, so a bit field is a run of
// ordinary fields, highest bits first.
package wire
