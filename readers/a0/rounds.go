package a0

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// A request takes no less than this, so a reader that answers at once costs little.
	shortestEmptyRound = 40 * time.Millisecond
	shortestRound      = 10 * time.Millisecond
	roundSilence       = 1500 * time.Millisecond
	longestEmptyRound  = 200 * time.Millisecond
	longestRound       = 5 * time.Second
	// summarySize is the rate or the duration, and the total of reads.
	summarySize = 7

	// In a field that has been empty for emptyAfter, a pass over all antennas
	// takes emptyPass. That saves requests, and a command waits no longer.
	emptyAfter = time.Second
	emptyPass  = 200 * time.Millisecond
	// longestPass bounds the time until an antenna has its turn again.
	longestPass = 1100 * time.Millisecond
	// maxRepeat bounds a request during which an empty field fills with tags.
	maxRepeat = 15

	// afterTagStatus is the silence which shows that a status about tags ended its round.
	afterTagStatus = 300 * time.Millisecond
	// Such a status is taken for an ending once it has been one trustAfter times
	// running, and is waited out again once in verifyEvery.
	trustAfter, verifyEvery = 2, 500

	// maxMisses is how often in a row a reader must ignore a command for it to be given up.
	maxMisses = 3
)

// rounds is the state of inventories that end by themselves.
type rounds struct {
	extended   support       // ucchip: any of them; r2000: the one with a session
	fastSwitch support       // r2000
	longSwitch bool          // it has refused the form for four ports
	latency    time.Duration // of the last query
	lastRead   time.Time
	lastWords  map[byte]int // by status about tags: how often in a row nothing has followed it
	cutShort   bool         // the last round was left at such a status
}

// support is what a connection has shown of an inventory that not every model has.
type support struct {
	misses int // before it first worked
	proven bool
}

func (s *support) lacking() bool { return s.misses >= maxMisses }

// outcome is how a request for rounds went.
type outcome struct {
	err         error
	heard, read bool // any frame of it came; any tag
}

func (o outcome) lost() bool { return errors.Is(o.err, readers.ErrTimeout) }

// missed reports whether an outcome speaks against the command, and not against an antenna.
func (s *support) missed(o outcome) bool {
	s.proven = s.proven || o.err == nil || o.read
	if s.proven || !o.lost() && !refusedWith(o.err, statusFailed) && !refusedWith(o.err, statusBadParameter) {
		return false
	}
	s.misses++
	return true
}

// readRounds gives an antenna its turn, and returns the pause before the next.
func (d *driver) readRounds(a *antenna) time.Duration {
	began, before := time.Now(), d.reads
	if together := d.switchable(a); len(together) > 1 {
		d.readTogether(together)
	} else {
		d.readAlone(a)
	}
	if d.s.Shared() {
		_ = d.resync() // a late summary must not fall into another reader's turn
	}
	if d.reads == before {
		return max(0, shortestEmptyRound-time.Since(began))
	}
	d.lastRead = time.Now()
	return max(0, shortestRound-time.Since(began))
}

func (d *driver) readAlone(a *antenna) {
	turn, number := []*antenna{a}, byte(a.number)
	code, data, repeat, lacks := byte(codeCustom), []byte{number, 1, 1, tidSize / 2}, byte(1), ""
	switch {
	case d.dialect == r2000:
		if err := d.switchTo(a.number); err != nil {
			d.fail(a, err)
			return
		}
		repeat = d.repeatFor(turn, min(len(d.antennas), 2))
		code, data = d.plainInventory(repeat)
		lacks = "the reader does not run the inventory that takes a session and target, so it reads with its own"
	case d.config.ReadTID:
		lacks = "the reader does not run the inventory that reads TIDs, so reads come without one"
	default:
		// One antenna, with a stay of 1 and no interval.
		repeat = d.repeatFor(turn, 1)
		code, data = codePolling, slices.Concat([]byte{1, number, 1, 0}, d.gen2.over(d.hasGen2), []byte{repeat})
	}
	switch o := d.runRounds(turn, repeat, roundSilence, code, data); {
	case code != codeRealTime && d.extended.missed(o):
		if d.extended.lacking() && lacks != "" {
			d.s.Fault("inventory", lacks)
		}
	case o.lost() && o.heard:
		d.works(a) // only the closing frame is missing
	default:
		d.judge(a, o.err)
	}
}

// switchable returns the antennas that an r2000 reader can go through by itself, together with this one.
// The fast switch has a form with a session too, but a reader that ignored the session would not show it.
func (d *driver) switchable(a *antenna) (together []*antenna) {
	if d.dialect != r2000 || !a.working || d.fastSwitch.lacking() || d.gen2.chosen() {
		return nil
	}
	for i := range d.antennas {
		if other := &d.antennas[i]; other.working && other.group() == a.group() {
			together = append(together, other)
			other.served = other != a
		}
	}
	return together
}

// readTogether runs the fast antenna switch. After a failure each antenna is tried alone.
func (d *driver) readTogether(turn []*antenna) {
	o := outcome{err: d.switchGroup(turn[0].group())}
	if o.err == nil {
		repeat, silence := byte(1), optionalTimeout
		if d.fastSwitch.proven {
			repeat, silence = d.repeatFor(turn, 1), roundSilence
		}
		d.selected = 0
		o = d.runRounds(turn, repeat, silence, codeFastSwitch, d.switchRequest(turn, repeat))
		if d.fastSwitch.proven = d.fastSwitch.proven || o.err == nil; !d.fastSwitch.proven {
			d.fastSwitch.misses++
			d.longSwitch = d.longSwitch || !o.lost() // a reader with eight ports may take only the long form
		}
	}
	for _, a := range turn {
		a.working = a.working && o.err == nil
	}
}

// switchRequest gives each antenna a stay of 1, with no interval.
func (d *driver) switchRequest(turn []*antenna, repeat byte) []byte {
	const shortForm, unused = 4, 0xFF
	slots := shortForm
	if turn[len(turn)-1].port() >= shortForm || d.longSwitch {
		slots = antennasPerGroup
	}
	data := slices.Repeat([]byte{unused, 0}, slots)
	for i, a := range turn {
		data[2*i], data[2*i+1] = a.port(), 1
	}
	return append(data, 0, repeat)
}

// repeatFor returns how many rounds to ask for on each antenna of a turn that
// takes so many requests. The line's delay should be a small part of the turn.
func (d *driver) repeatFor(turn []*antenna, requests int) byte {
	turns := time.Duration((len(d.antennas) + len(turn) - 1) / len(turn))
	want := 4 * time.Duration(requests) * d.latency
	if time.Since(d.lastRead) > emptyAfter {
		want = max(want, emptyPass/turns)
	}
	if turns > 1 {
		want = min(want, longestPass/turns-time.Duration(requests-1)*d.latency)
	}
	for _, end := range d.pulseEnds {
		if left := time.Until(end); left > 0 {
			want = min(want, left)
		}
	}
	once := roundTime(turn)
	if once == 0 || d.s.Shared() {
		return 1
	}
	return byte(min(max((want+once-1)/once, 1), maxRepeat))
}

func roundTime(turn []*antenna) (sum time.Duration) {
	for _, a := range turn {
		sum += a.roundTime
	}
	return sum
}

// runRounds sends one request, and waits until the reader has done.
func (d *driver) runRounds(turn []*antenna, repeat byte, silence time.Duration, code byte, data []byte) outcome {
	began, reads, heard := time.Now(), d.reads, d.heard
	count := time.Duration(len(turn) * int(repeat))
	silence += min(time.Duration(repeat)*roundTime(turn), count*longestEmptyRound)
	closing, err := d.round(build(d.address, code, data), silence, count*longestRound, true)
	if d.dialect == ucchip {
		if d.cutShort && d.heard == heard && len(closing) == 1 && finishes(closing[0]) {
			// This ended the round before, which we left too soon.
			clear(d.lastWords)
			closing, err = d.round(nil, silence, count*longestRound, true)
		}
		closing, err = d.passTagStatuses(closing, err, began.Add(count*longestRound))
	}
	o := outcome{err: closingError(closing, err), heard: d.heard > heard, read: d.reads > reads}
	switch {
	case code == codeFastSwitch && len(closing) > summarySize:
		o.err = misfit(closing) // the oldest firmware, which takes the request for other antennas
	case len(closing) == summarySize && !o.heard && summaryReads(code, closing) > 0:
		d.s.BadFrame() // the summary counts reads, and nothing that came looked like one
	}
	for _, a := range turn {
		if o.err == nil {
			a.roundTime = time.Since(began) / count
		}
	}
	d.dirty = d.dirty || o.lost() // the reader may have restarted
	return o
}

func summaryReads(code byte, summary []byte) uint32 {
	if code == codeFastSwitch {
		return bigEndian(summary[:3])
	}
	return bigEndian(summary[3:])
}

// passTagStatuses waits for the true end of a ucchip round. Its manual does not say
// whether one goes on after "no tag" or a tag's failure, so that is learnt for each status.
func (d *driver) passTagStatuses(closing []byte, err error, end time.Time) ([]byte, error) {
	for d.cutShort = false; len(closing) == 1 && aboutTags(closing[0]); {
		status, heard := closing[0], d.heard
		d.lastWords[status]++
		if n := d.lastWords[status]; n > trustAfter && n%verifyEvery != 0 {
			d.cutShort = true
			break
		}
		closing, err = d.round(nil, afterTagStatus, time.Until(end), true)
		if err == nil || d.heard > heard {
			delete(d.lastWords, status)
		}
		if errors.Is(err, readers.ErrTimeout) && time.Now().Before(end) {
			d.streaming, d.unsure = false, false
			return nil, nil
		}
	}
	return closing, err
}
