package config

import (
	"strings"
	"testing"
)

func TestArgumentsAreTypedByTheCommand(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		`dock info`:                                 `{}`,
		`dock set_power antenna=1 dbm=25.5`:         `{"antenna":1,"dbm":25.5}`,
		`dock write_tag epc=1234 data=0012`:         `{"epc":"1234","data":"0012"}`,
		`dock set_output port=1 on=yes duration=1s`: `{"port":1,"on":true,"duration":"1s"}`,
		`dock set_power dbm=loud`:                   `{"dbm":"loud"}`,
		`dock read_tag {"epc":"30"} words=2`:        `{"epc":"30","words":2}`,
		`_gateway replay from_seq=7`:                `{"from_seq":7}`,
		`dock newer a.b=1 a.c=x=y d=[1,2]`:          `{"a":{"b":1,"c":"x=y"},"d":[1,2]}`,
	} {
		words := strings.Fields(line)
		if got, err := Arguments(nil, words[0], words[1], words[2:]); err != nil || got.String() != want {
			t.Errorf("%s gives %s, %v; want %s", line, got, err, want)
		}
	}
}

func TestBadArgumentsAreRefusedWithoutTheirValues(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		`DEADBEEF`:                     "argument 1 is not key=value or a JSON object (the command takes epc=, password=)",
		`=DEADBEEF`:                    "argument 1 is not key=value",
		`password=DEADBEEF password=1`: `"password" is given twice`,
		`epc=30 epc.x=DEADBEEF`:        `"epc.x" is given twice`,
		`epc=30 {"epc":"DEADBEEF"}`:    `"epc" is given twice`,
		`{"password":"DEADBEEF"`:       "the JSON arguments",
	} {
		_, err := Arguments(nil, "dock", "kill_tag", strings.Fields(line))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "DEADBEEF") {
			t.Errorf("%s gives %v; want %s", line, err, want)
		}
	}
}
