package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const (
	// FromAfar is the source of a value that the command of this name has set.
	FromAfar = "set_settings"
	// remoteFile is in the data folder.
	remoteFile   = "settings.json"
	maxRemoteSet = 2000
)

// Remote is the variables that have been set from afar. They win over the file and the environment. An empty value stands for the default.
type Remote map[string]string

// What may be set from afar is named one by one, so that a new setting cannot cut a gateway off or widen its rights by oversight.
var (
	remoteOfGateway = strings.Fields("DEDUP DEDUP_WINDOW LEAVE_AFTER DIGITAL_LINK COUNT_INTERVAL DAY_STARTS TIMEZONE RULES")
	remoteOfReader  = strings.Fields("ANTENNAS POWER REGION SESSION TARGET MODE READ_TID STANDARDS SENSOR TRIGGER " +
		"MIN_RSSI MIN_RSSI_RAW EPC_PREFIXES EPC_FORMAT ZONES CARRY_WINDOW AREA REVERSED")
)

func mayBeRemote(variable string) bool {
	name, ours := strings.CutPrefix(variable, prefix+"_")
	if reader := readerNames.owner(variable); reader != "" {
		return slices.Contains(remoteOfReader, strings.TrimPrefix(variable, ReaderPrefix(reader)+"_"))
	}
	return ours && slices.Contains(remoteOfGateway, name) || ruleNames.owner(variable) != ""
}

// With reads the settings as they would be with these from afar. Its error is always [Problems].
func (src Source) With(remote Remote) (Settings, error) {
	var problems Problems
	for _, name := range slices.Sorted(maps.Keys(remote)) {
		if !mayBeRemote(name) {
			problems = append(problems, Problem{Variable: fmt.Sprintf("%.100s", name),
				Text: "cannot be set from afar, which is only for how devices read, filters, zones, deduplication, counts and rules"})
		}
	}
	if len(remote) > maxRemoteSet {
		problems = Problems{{Variable: FromAfar, Text: fmt.Sprintf("may hold at most %d variables", maxRemoteSet)}}
	}
	if len(problems) > 0 {
		return Settings{}, problems
	}
	return src.load(remote, []string{prefix})
}

// addRemote leaves out what no longer suits the file, as that must not keep the agent from starting.
func (src Source) addRemote(base Settings) Settings {
	path := filepath.Join(base.Bridge.DataDir, remoteFile)
	data, err := os.ReadFile(path)
	var remote Remote
	if err == nil {
		err = json.Unmarshal(data, &remote)
	}
	var warnings Problems
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		warnings = Problems{{Place: path, Text: fmt.Sprintf("any settings from afar are left out: %v", err)}}
	}
	for len(remote) > 0 {
		s, err := src.With(remote)
		problems, faulty := errors.AsType[Problems](err)
		if !faulty {
			base = s
			break
		}
		before := len(remote)
		for _, p := range problems {
			p.Text += "; what was set from afar is left out"
			warnings = append(warnings, p)
			delete(remote, p.Variable)
		}
		if len(remote) < before {
			continue
		}
		// The fault shows in another variable, such as a rule that is now without its commands.
		if _, listed := remote["RFID_RULES"]; !listed {
			break
		}
		maps.DeleteFunc(remote, func(name, _ string) bool { return strings.HasPrefix(name, prefix+"_RULE") })
	}
	base.Warnings = append(base.Warnings, warnings...)
	return base
}

// Save replaces the file in one step, and syncs it.
func (r Remote) Save(dataDir string) error {
	path := filepath.Join(dataDir, remoteFile)
	data, _ := json.MarshalIndent(r, "", "  ") // it holds only strings
	draft, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = draft.Write(data)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if dir, openErr := os.Open(dataDir); openErr == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // some systems cannot
	}
	return err
}
