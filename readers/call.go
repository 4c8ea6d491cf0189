package readers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// busyAfter is how long a command waits for a device that is online and not
// yet free, as while its cache is drained.
const busyAfter = 30 * time.Second

// Command is something that a device can be asked to do.
type Command struct {
	*wire.Message
	// Run gets parsed arguments, on the driver's goroutine. It may return an
	// [event.Error], [ErrTimeout], or the link's error.
	Run func(args wire.Object) (wire.Object, error)
}

// Find returns the command with the given name.
func Find(commands []Command, name string) (Command, bool) {
	i := slices.IndexFunc(commands, func(c Command) bool { return c.Name == name })
	if i < 0 {
		return Command{}, false
	}
	return commands[i], true
}

// Commands lists what a device of this protocol can do, with no device at hand.
func (p *Protocol) Commands(dialect string) []Command {
	return detachedReader(Config{Protocol: p, Dialect: dialect}, nil).Commands()
}

// Commands lists what the device can do.
func (r *Reader) Commands() []Command {
	if commands := r.commands.Load(); commands != nil {
		return *commands
	}
	return nil
}

// call is a command on its way to the driver's goroutine.
type call struct {
	command Command
	args    wire.Object
	result  wire.Object
	err     error
	done    chan struct{}
}

func (c *call) fail(err error) {
	if c != nil {
		c.err = err
		close(c.done)
	}
}

// Do runs one of the reader's commands with parsed arguments. Once it has
// started, ctx no longer stops it. An error is always an [event.Error].
func (r *Reader) Do(ctx context.Context, command Command, args wire.Object) (wire.Object, error) {
	c := &call{command: command, args: args, done: make(chan struct{})}
	for giveUp := time.Now().Add(busyAfter); time.Now().Before(giveUp); {
		if status := r.health.down(); status != nil && status.State == event.Fault {
			return nil, event.Errorf(event.DeviceOffline, "reader %q is not the device on its link: %s", r.config.Name, status.Reason)
		} else if status != nil {
			return nil, event.Errorf(event.DeviceOffline, "reader %q is offline: %s", r.config.Name, status.Reason)
		}
		select {
		case r.calls <- c:
			<-c.done
			return c.result, c.err
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.DeadlineExceeded) {
				return nil, event.Errorf(event.Expired, "the command expired while it waited for the device")
			}
			return nil, event.Errorf(event.Busy, "the agent is stopping; the command did not run")
		}
	}
	return nil, event.Errorf(event.Busy, "reader %q is still starting up or sending stored reads", r.config.Name)
}

func (s *Session) execute(c *call) {
	defer close(c.done)
	// The commands of a device whose dialect was just learnt may have changed.
	command, ok := Find(s.reader.Commands(), c.command.Name)
	if !ok {
		c.err = event.Errorf(event.Unsupported, "this device cannot do %s", c.command.Name)
		return
	}
	args, err := command.Parse(c.args)
	if err == nil {
		c.err = event.Errorf(event.Interrupted, "the driver failed while it ran the command") // stands if Run panics
		s.commanded = true
		c.result, err = command.Run(args)
		s.commanded = false
		s.surveyDue = s.surveyDue || command.Level > event.LevelRead && radioCommand.MatchString(command.Name)
	}
	c.err = commandError(command.Name, err, s.err)
}

func commandError(name string, err, linkErr error) error {
	refusal, typed := errors.AsType[*event.Error](err)
	switch {
	case err == nil:
		return nil
	case typed:
		return &event.Error{Code: refusal.Code, Message: fmt.Sprintf("%s: %v", name, err), DeviceCode: refusal.DeviceCode}
	case errors.Is(err, ErrTimeout):
		return event.Errorf(event.Timeout, "%s: %v; it may have run all the same", name, err)
	case linkErr != nil:
		return event.Errorf(event.Interrupted, "%s: the link dropped, and the command may have run: %v", name, linkErr)
	}
	return event.Errorf(event.DeviceError, "%s: %v", name, err)
}
