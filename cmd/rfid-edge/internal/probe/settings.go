package probe

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Settings returns the lines of an env file for an agent with this one reader.
// They also work when pasted into a shell.
func Settings(c readers.Config) string { return "RFID_READERS=" + c.Name + "\n" + variables(c) }

func variables(c readers.Config) (text string) {
	add := func(setting, value string) {
		if strings.ContainsAny(value, "&?#[ \\") {
			value = "'" + value + "'"
		}
		if value != "" {
			text += fmt.Sprintf("%s_%s=%s\n", config.ReaderPrefix(c.Name), setting, value)
		}
	}
	add("PROTOCOL", c.Protocol.Name)
	link := c.Link.String()
	if plain, err := readers.ParseLink(c.Link.Address, c.Protocol); err == nil && plain == c.Link {
		link, _, _ = strings.Cut(link, "?")
	}
	add("LINK", link)
	if c.Address.Set {
		add("ADDRESS", fmt.Sprint(c.Address.Value))
	}
	for _, file := range [][2]string{{"CA", c.TLS.CA}, {"CERT", c.TLS.Cert}, {"KEY", c.TLS.Key}} {
		if path, err := filepath.Abs(file[1]); err == nil && file[1] != "" {
			add(file[0], path)
		}
	}
	add("DIALECT", c.Dialect)
	add("ANTENNAS", terminal.Numbers(c.Antennas))
	return text
}

func (f Found) heading() string {
	radio := f.Radio
	radio.Antennas = nil // all of them, as none is chosen yet
	ports := ""
	if radio.Ports > 0 {
		ports = fmt.Sprintf(", antenna ports: %d", radio.Ports)
	}
	return fmt.Sprintf("# %s: %s\n# region: %s, power: %s%s\n", f.Config.Protocol.Name, terminal.Device(f.Device),
		terminal.Line(cmp.Or(radio.Region, "not told")), cmp.Or(terminal.Power(radio), "not told"), ports)
}

// suggestions are the settings that a site should decide on, as comments. Those that the protocol lacks are left out.
func (f Found) suggestions() (text string) {
	suggest := func(setting, value, advice string, with readers.Config) {
		if len(readers.Validate([]readers.Config{with})) == 0 {
			text += fmt.Sprintf("# %s\n#%s_%s=%s\n", advice, config.ReaderPrefix(f.Config.Name), setting, value)
		}
	}
	antennas, region := f.Config, f.Config
	antennas.Antennas, region.Region = []int{1, 2}, "etsi"
	if f.Radio.Ports != 1 {
		suggest("ANTENNAS", fmt.Sprint("1-", cmp.Or(f.Radio.Ports, 2)), "Only antenna 1 is read, unless you list the ports that have an antenna:", antennas)
	}
	// No value is offered: the one that the device has may be unlawful here, and so may any other.
	suggest("REGION", "", "The region must be your country's, such as etsi in Europe or fcc in North America:", region)
	return text
}
