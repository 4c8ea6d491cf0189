package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// enoughProblems ends the search for what was meant, which compares a name with every known one.
// The settings are refused by then, whatever else it would find.
const enoughProblems = 25

// checkUnknown refuses a near miss of a known variable. Any other gets a warning,
// as the environment may hold another program's.
func (l *loader) checkUnknown(listed []string) {
	known := slices.DeleteFunc(slices.Sorted(maps.Keys(l.known)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
	reported := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(l.given)) {
		if l.known[name] {
			continue
		}
		owner, meant := readerNames.owner(name), ""
		start := ReaderPrefix(owner)
		whole := l.has(start+"_PROTOCOL") && l.has(start+"_LINK") && !l.known[start+"_LINK"]
		uplink := UplinkPrefix(uplinkNames.owner(name)) + "_URL"
		rule := variablePrefix("RULE", ruleNames.owner(name)) + "_DO"
		if reported[owner] || reported[uplink] || reported[rule] {
			continue
		}
		unlisted := l.has(rule) && !l.known[rule] || l.has(uplink) && !l.known[uplink]
		if !whole && !unlisted && len(l.problems) < enoughProblems {
			meant = nearMiss(name, known)
		}
		switch {
		case l.has(rule) && !l.known[rule]:
			l.warn(rule, "has no effect, as RFID_RULES does not list %q", ruleNames.owner(name))
			reported[rule] = true
		case l.has(uplink) && !l.known[uplink]:
			l.warn(uplink, "has no effect, as RFID_UPLINKS does not list %q", uplinkNames.owner(name))
			reported[uplink] = true
		case whole && len(listed) > 0:
			// Taking a name off the list is how a reader is switched off.
			l.warn(start+"_LINK", "has no effect, as RFID_READERS does not list %q", owner)
			reported[owner] = true
		case meant != "":
			l.fail(name, "is not a setting (did you mean %s?)", meant)
		case owner != "":
			l.fail(name, "is for a reader %q, which RFID_READERS does not list", owner)
			reported[owner] = true
		case strings.HasPrefix(name, prefix+"_READER_"):
			l.fail(name, "is not a setting; a reader's end in %s", strings.Join(readerNames.suffixes, ", "))
		case strings.HasPrefix(name, prefix+"_UPLINK_") && l.has("RFID_UPLINKS"):
			l.fail(name, "is no setting of an uplink that RFID_UPLINKS lists; those end in %s", strings.Join(uplinkNames.suffixes, ", "))
		case strings.HasPrefix(name, prefix+"_RULE_") && l.has("RFID_RULES"):
			l.fail(name, "is no setting of a rule that RFID_RULES lists; those end in %s", strings.Join(ruleNames.suffixes, ", "))
		default:
			l.warn(name, "is not a setting of rfid-edge, and is ignored")
		}
	}
}

// nearMiss returns the known variable that was probably meant, or "".
func nearMiss(name string, known []string) string {
	if nearest, edits := spelling.Nearest(name, known); edits <= 2 {
		return nearest
	}
	// A word is cut short, left out or added: RFID_BROKER_USER, RFID_WINDOW, RFID_BROKER_URL.
	words := strings.Split(strings.TrimPrefix(name, prefix+"_"), "_")
	var alike []string
	for _, k := range known {
		knownWords := strings.Split(k, "_")[1:]
		if strings.HasPrefix(k, name) && len(name) > len(prefix)+3 || lacksOneOf(words, knownWords) || slices.Equal(words, knownWords) {
			alike = append(alike, k)
		}
	}
	for _, k := range known {
		if len(alike) == 0 && lacksOneOf(strings.Split(k, "_")[1:], words) && strings.HasPrefix(name, prefix) {
			return k
		}
	}
	nearest, _ := spelling.Nearest(name, alike)
	return nearest
}

// lacksOneOf reports whether short is long with one word left out.
func lacksOneOf(short, long []string) bool {
	for i := range long {
		if len(short) == len(long)-1 && slices.Equal(short[:i], long[:i]) && slices.Equal(short[i:], long[i+1:]) {
			return true
		}
	}
	return false
}
