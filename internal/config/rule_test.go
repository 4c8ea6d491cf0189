package config

import (
	"strings"
	"testing"
)

func TestARuleThatCouldNotWorkIsRefused(t *testing.T) {
	t.Parallel()
	const rule = dock + "RFID_RULES=a\nRFID_RULE_A_TYPE=tag\nRFID_RULE_A_DO='dock beep; _gateway list_clear name=x;'\n"
	if s := mustLoad(t, rule); len(s.Bridge.Rules[0].Do) != 2 {
		t.Errorf("got %+v", s.Bridge.Rules)
	}
	for line, want := range map[string]string{
		"DO='dok beep'": `unknown reader "dok" (did you mean "dock"?)`, "DO='dock bep'": `did you mean "beep"`, "DO=dock": "a reader, a command",
		"DO='dock set_output prot=1 on=true'": `unknown argument "prot"`, "DO='dock set_output port=1'": "on", "DO=": "is missing",
		"DO='dock kill_tag epc=AAAA password=5EC2E700'": "needs the level admin", "DO='_gateway reload'": "no command",
		"TYPE=rule": "is not one of", "READER=exit": "unknown reader", "ZONE=yard": "unknown zone", "PORT=1": "does not apply to tag events",
		"OCCUPANCY_ABOVE=5": "needs a gate", "NOT_ON=sold": "did you mean RFID_RULE_A_NOT_IN",
	} {
		if _, err := load(t, rule+"RFID_RULE_A_"+line); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "5EC2E7") {
			t.Errorf("%s: %v", line, err)
		}
	}
}
