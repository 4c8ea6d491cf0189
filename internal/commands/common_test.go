package commands

import (
	"testing"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func TestAWriteToTheEPCBankMustSayWhere(t *testing.T) {
	write, args := Find(Common, "write_tag"), wire.Object{wire.M("epc", "3000"), wire.M("bank", "epc"), wire.M("data", "1111")}
	for want, args := range map[string]wire.Object{"refused": args, "at 2": args.With(wire.M("offset", 2)), "user": args.With(wire.M("bank", "user"))} {
		if _, err := write.Parse(args); (err != nil) != (want == "refused") {
			t.Errorf("%s: %v", want, err)
		}
	}
}
