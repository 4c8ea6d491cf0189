package a0

import (
	"errors"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	statusOK           = 0x10
	statusFailed       = 0x11
	statusCustomDone   = 0x12
	statusPollingDone  = 0x13
	statusNoAntenna    = 0x22
	statusNoTag        = 0x36
	statusEmpty        = 0x38
	statusBadParameter = 0x41
	statusBadAntenna   = 0x47
)

// failures is the manual's table (3), and the codes that shipped readers add.
var failures = map[int]string{
	0x11: "the command failed",
	0x20: "the processor could not be reset",
	0x21: "the carrier could not be switched on",
	0x22: "the antenna is missing",
	0x23: "the flash could not be written",
	0x24: "the flash could not be read",
	0x25: "the power could not be set (it may be above this model's maximum)",
	0x31: "the inventory failed",
	0x32: "the tag could not be read",
	0x33: "the tag could not be written (its memory may be locked)",
	0x34: "the tag could not be locked",
	0x35: "the tag could not be killed",
	0x36: "no tag answered",
	0x37: "the tag was found but could not be accessed",
	0x38: "the buffer is empty",
	0x40: "the tag refused access, or the password is wrong",
	0x41: "a parameter is invalid",
	0x42: "too many words",
	0x43: "no such memory bank",
	0x44: "no such lock area",
	0x45: "no such lock action",
	0x46: "the reader address is invalid",
	0x47: "the reader has no such antenna",
	0x48: "the power is out of range",
	0x49: "no such region",
	0x4A: "no such baud rate",
	0x4B: "no such beeper mode",
	0x4C: "the EPC to match is too long",
	0x4D: "the length of the EPC to match is wrong",
	0x4E: "no such EPC match mode",
	0x4F: "the frequency range is invalid",
	0x50: "the tag sent no RN16",
	0x51: "no such dense-reader mode",
	0x52: "the frequency synthesiser did not lock",
	0x53: "the radio chip does not respond",
	0x54: "the reader cannot reach the set power",
	0x55: "the firmware's licence check failed",
	0x56: "the spectrum is set wrongly",
	0x57: "the power is too low",
	0x67: "the address is wrong",
	0xEE: "the return loss could not be measured",
}

// aboutTags reports whether a status says something of the tags in sight, and nothing of the reader.
func aboutTags(status byte) bool {
	const firstTagError, lastTagError, wrongPassword, noRN16 = 0x32, 0x37, 0x40, 0x50
	return status >= firstTagError && status <= lastTagError || status == wrongPassword || status == noRN16
}

// finishes reports whether a status is the good end of a ucchip inventory.
func finishes(status byte) bool { return status == statusCustomDone || status == statusPollingDone }

func failsInventory(status byte) bool {
	return status > statusOK && !finishes(status) && !aboutTags(status)
}

func refusal(status byte) error { return wire.Refusal(int(status), failures) }

// refusedWith reports whether err is the device's refusal with this status.
func refusedWith(err error, status int) bool {
	refused, ok := errors.AsType[*event.Error](err)
	return ok && refused.DeviceCode == event.Some(status)
}

// misfit is the error for a reply that no layout explains.
func misfit(data []byte) error {
	return event.Errorf(event.DeviceError, "a reply of %d bytes does not fit the manual; is the dialect right?", len(data))
}
