package agent

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// fixed is the variables that hold until the agent is restarted.
var fixed = strings.Fields("RFID_GATEWAY RFID_DATA_DIR RFID_BUFFER_SIZE RFID_BUFFER_FULL RFID_COMMIT_INTERVAL RFID_REPEAT_DELAY " +
	"RFID_HTTP RFID_LOG_LEVEL RFID_LOG_FORMAT RFID_EMBEDDED_MQTT RFID_EMBEDDED_NATS")

func (a *Agent) commands() []readers.Command {
	all := []readers.Command{{Message: commands.GetSettings, Run: a.getSettings}}
	if a.source == nil {
		return all
	}
	return append(all,
		readers.Command{Message: commands.Reload, Run: func(wire.Object) (wire.Object, error) { return a.reload() }},
		readers.Command{Message: commands.SetSettings, Run: a.setSettings})
}

func (a *Agent) getSettings(wire.Object) (wire.Object, error) {
	settings := []wire.Object{}
	for _, v := range a.settings.Load().Effective {
		if v.Text != "" {
			settings = append(settings, wire.Object{wire.M("variable", v.Variable), wire.M("value", v.Text), wire.M("source", v.Source)})
		}
	}
	return wire.Object{wire.M("settings", settings)}, nil
}

// reload reads the env file again, and logs what comes of it.
func (a *Agent) reload() (wire.Object, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	s, err := a.source.Load()
	if err == nil && s.Bridge.DataDir != a.started.Bridge.DataDir {
		s, err = a.source.With(a.settings.Load().Remote) // those of the folder that is in use
	}
	if err != nil {
		a.started.Bridge.Log.Error("the settings were not reloaded, and stay as they were", "error", oneLine(err))
		return nil, event.Errorf(event.BadRequest, "%s", oneLine(err))
	}
	return a.apply(s)
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }

// setSettings reads the env file again too, as it is the two together that must be without fault.
func (a *Agent) setSettings(args wire.Object) (wire.Object, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	remote := config.Remote{}
	maps.Copy(remote, a.settings.Load().Remote)
	for _, name := range args.Get("unset").List() {
		delete(remote, name.Text())
	}
	for _, m := range args.Get("set").Object() {
		if remote[m.Name] = strings.TrimSpace(m.Value.Text()); !m.Value.IsText() && m.Value.Present() {
			remote[m.Name] = strings.Trim(m.Value.String(), "[]") // a number, true or false, or a list of numbers
		}
	}
	s, err := a.source.With(remote)
	if err != nil {
		return nil, event.Errorf(event.BadRequest, "%s", oneLine(err))
	}
	if err := remote.Save(a.started.Bridge.DataDir); err != nil {
		return nil, event.Errorf(event.Busy, "nothing was changed, as the settings cannot be stored: %v", err)
	}
	return a.apply(s)
}

// apply puts in force all that needs no restart.
func (a *Agent) apply(s config.Settings) (wire.Object, error) {
	old, log := a.settings.Load(), a.started.Bridge.Log
	waits := func(variable string) bool { return slices.Contains(fixed, variable) }
	var needsRestart []string
	if s.Embedded != nil && !a.brokerSuits(s) {
		b, was := &s.Bridge, &old.Bridge
		b.Uplink, b.UplinkOff, b.Uplinks, s.OnEmbedded = was.Uplink, was.UplinkOff, was.Uplinks, old.OnEmbedded
		waits = func(variable string) bool {
			return slices.Contains(fixed, variable) || slices.ContainsFunc(ofUplinks, func(start string) bool { return strings.HasPrefix(variable, start) })
		}
		needsRestart = append(needsRestart, "the embedded broker")
	}
	var changed []string
	for _, variable := range differing(old.Effective, s.Effective) {
		if waits(variable) {
			needsRestart = append(needsRestart, variable)
		} else {
			changed = append(changed, variable)
		}
	}
	s.Effective = slices.Concat(
		slices.DeleteFunc(slices.Clone(s.Effective), func(v config.Value) bool { return waits(v.Variable) }),
		slices.DeleteFunc(slices.Clone(old.Effective), func(v config.Value) bool { return !waits(v.Variable) }))
	restarted, err := a.Bridge.Reload(a.bridgeConfig(s))
	if err != nil {
		log.Error("the settings were not reloaded", "error", err)
		return nil, err
	}
	a.settings.Store(&s)
	for _, warning := range s.Warnings {
		log.Warn(warning.String())
	}
	if log.Info("settings reloaded", "changed", strings.Join(changed, ","), "restarted", strings.Join(restarted, ",")); len(needsRestart) > 0 {
		log.Warn("some changes need a restart of the agent", "variables", strings.Join(needsRestart, ","))
	}
	return wire.Object{wire.M("changed", list(changed)), wire.M("restarted", list(restarted)), wire.M("needs_restart", list(needsRestart))}, nil
}

// ofUplinks start the variables that wait with the embedded broker.
var ofUplinks = []string{"RFID_BROKER", "RFID_UPLINK", "RFID_TOPIC_PREFIX", "RFID_STREAM", "RFID_PROXY", "RFID_RETAIN"}

// brokerSuits reports whether the embedded broker that runs is the one that these settings call for, but for its ports.
func (a *Agent) brokerSuits(s config.Settings) bool {
	if a.Broker == nil {
		return false
	}
	wanted := *s.Embedded
	wanted.MQTT, wanted.NATS = a.started.Embedded.MQTT, a.started.Embedded.NATS
	return reflect.DeepEqual(wanted, *a.started.Embedded)
}

// differing returns the variables whose values differ. It leaves out those that only come or go with their default.
func differing(old, now []config.Value) (variables []string) {
	sides := map[string][2]config.Value{}
	for i, values := range [][]config.Value{old, now} {
		for _, v := range values {
			pair := sides[v.Variable]
			pair[i] = v
			sides[v.Variable] = pair
		}
	}
	for _, variable := range slices.Sorted(maps.Keys(sides)) {
		a, b := sides[variable][0], sides[variable][1]
		if (a.Text != b.Text || a.Digest != b.Digest) && (a.Text != "" && !a.Default || b.Text != "" && !b.Default) {
			variables = append(variables, variable)
		}
	}
	return variables
}

func list(names []string) []wire.Value {
	values := make([]wire.Value, len(names))
	for i, name := range names {
		values[i] = wire.V(name)
	}
	return values
}
