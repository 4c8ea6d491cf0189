package selftest

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
)

// shownDetail is how many characters of a passed check's detail the table has. The recording has them all.
const shownDetail = 100

// report writes the table and the recording, a line at a time, so that a test that is killed leaves both.
type report struct {
	out, file io.Writer
	failure   error // of the file
	began     time.Time

	counts   map[inspect.Traffic]int
	verdicts map[inspect.Verdict]int
	asked    time.Time     // zero once the last request was answered
	lastTrip time.Duration // from that request to the next frame
}

func newReport(o Options, out, file io.Writer) *report {
	r := &report{out: out, file: file, began: time.Now(), counts: map[inspect.Traffic]int{}, verdicts: map[inspect.Verdict]int{}}
	c := o.Config
	link := string(c.Link.Scheme)
	if c.Link.Scheme == readers.Serial {
		link += fmt.Sprintf(" (%d baud, parity %s)", c.Link.Baud, c.Link.Parity)
	}
	r.line("# " + terminal.Line(o.Source))
	r.line(fmt.Sprintf("# A self-test over %s, at %s.", link, r.began.UTC().Format(time.RFC3339)))
	r.line("# Passwords and keys are left out: +N counts hidden bytes. EPCs, serial numbers and network settings are not.")
	option := func(name, value string, given bool) {
		if given {
			r.line(inspect.Option{Name: name, Value: value}.Line())
		}
	}
	option("protocol", c.Protocol.Name, true)
	option("dialect", c.Dialect, c.Dialect != "")
	option("address", fmt.Sprint(c.Address.Value), c.Address.Set)
	option("antennas", strings.ReplaceAll(strings.Trim(fmt.Sprint(o.Antennas), "[]"), " ", ","), len(o.Antennas) > 0)
	option("write", fmt.Sprintf("%X", o.Write), o.Write != nil)
	r.row("RESULT", "CHECK", "DETAIL")
	return r
}

func (r *report) line(text string) {
	if r.failure == nil {
		_, r.failure = io.WriteString(r.file, text+"\n")
	}
}

func (r *report) frame(f inspect.Frame) {
	r.counts[f.Kind]++
	if f.Kind == inspect.Sent {
		r.asked = time.Now()
	} else if f.Kind == inspect.Received && !r.asked.IsZero() {
		r.lastTrip, r.asked = time.Since(r.asked), time.Time{}
	}
	f.At = time.Since(r.began)
	r.line(f.Line())
}

func (r *report) note(text string) {
	r.line("# " + text)
	r.row("", "", text)
}

func (r *report) add(verdict inspect.Verdict, name, detail string) {
	r.verdicts[verdict]++
	detail = terminal.Line(detail)
	r.line(inspect.Result{Verdict: verdict, Name: name, Detail: detail}.Line())
	if letters := []rune(detail); verdict == inspect.Pass && len(letters) > shownDetail {
		detail = string(letters[:shownDetail-1]) + "…"
	}
	r.row(string(verdict), name, detail)
}

func (r *report) row(verdict, name, detail string) {
	fmt.Fprintln(r.out, strings.TrimRight(fmt.Sprintf("%-11s  %-35s  %s", verdict, name, detail), " "))
}

func (r *report) finish(interrupted bool) error {
	var sums []string
	for _, v := range []inspect.Verdict{inspect.Pass, inspect.Fail, inspect.NotOffered, inspect.NotTried} {
		if r.verdicts[v] > 0 {
			sums = append(sums, fmt.Sprintf("%d %s", r.verdicts[v], v))
		}
	}
	fmt.Fprintf(r.out, "\n%s\n", strings.Join(sums, ", "))
	var errs []error
	if n := r.verdicts[inspect.Fail]; n > 0 {
		errs = append(errs, fmt.Errorf("%d of the checks failed", n))
	}
	if interrupted {
		r.line("# The test was interrupted.")
		errs = append(errs, errors.New("the test was interrupted"))
	}
	if r.failure != nil {
		errs = append(errs, fmt.Errorf("the recording is incomplete: %w", r.failure))
	}
	return errors.Join(errs...)
}
