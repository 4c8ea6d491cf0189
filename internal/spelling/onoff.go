package spelling

import "strings"

var switchWords = map[string]bool{
	"on": true, "yes": true, "y": true, "true": true, "1": true, "enabled": true,
	"off": false, "no": false, "n": false, "false": false, "0": false, "disabled": false,
}

// OnOff reads a switch in any letter case: in a setting, a link or a command's argument.
func OnOff(text string) (on, ok bool) {
	on, ok = switchWords[strings.ToLower(text)]
	return on, ok
}
