package intake

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/readers"
)

// maxRetired is how many readers' devices are remembered after the settings have dropped them.
const maxRetired = 16

// device is what is known of the records of one device. On disk it goes by the
// reader's name, and by its link in case the name changes.
type device struct {
	link    uint64 // a linkKey; 0 in older files
	repeats *dedup.Repeats
	runs    dedup.Runs
	memo    []byte
	carried [][]byte // deltas for a joiner, held while no reader has the name
	last    int      // rises with each record that is restored
}

// linkKey is stored in deltas, and so is part of the disk format.
func linkKey(c readers.Config) uint64 {
	return max(xxhash.Sum64String(fmt.Sprintln(c.Link.Scheme, c.Link.Address, c.Link.Path, c.Address.Or(-1), c.Serial)), 1)
}

func (in *Intake) newDevice() *device {
	return &device{repeats: dedup.NewRepeats(max(sharedRepeats/max(len(in.config.Readers), 1), fewestRepeats))}
}

// stored returns the device that went by a name, for restoring.
func (in *Intake) stored(name string) *device {
	d := in.retired[name]
	if rd := in.readers[name]; rd != nil {
		d = rd.device
	} else if d == nil {
		d = in.newDevice()
		in.retired[name] = d
	}
	in.restored++
	d.last = in.restored
	return d
}

func (d *device) learnIdentities(from *device) {
	for id := range from.repeats.Latest(dedup.MaxRepeats) {
		d.repeats.Add(id)
	}
	d.runs.Learn(&from.runs)
}

// followRenames gives each reader what was stored under another name for its
// link, so that records which the device sends again are still known.
func (in *Intake) followRenames() {
	for _, rd := range in.readers {
		link := linkKey(rd.Config)
		for _, other := range in.readers {
			if other != rd && other.link == link && rd.link != link {
				rd.learnIdentities(other.device) // two readers have swapped names, or links
			}
		}
		for name, d := range in.retired {
			if d.link == link {
				rd.adopt(d)
				delete(in.retired, name)
			}
		}
	}
	for _, rd := range in.readers {
		rd.link = linkKey(rd.Config)
		for _, d := range in.retired {
			if rd.last == 0 {
				rd.learnIdentities(d) // a new name may stand for a device whose link is not known, or has changed too
			}
		}
	}
	newest := slices.SortedFunc(maps.Keys(in.retired), func(a, b string) int { return cmp.Compare(in.retired[b].last, in.retired[a].last) })
	for i, name := range newest {
		if in.retired[name].carried = nil; i >= maxRetired {
			delete(in.retired, name)
		}
	}
}

// adopt takes over a device from the name that it had before.
func (rd *reader) adopt(d *device) {
	if d.last < rd.last {
		// The old name's records are still in the log, behind those of the new one.
		d.learnIdentities(rd.device)
		rd.repeats, rd.runs = d.repeats, d.runs
		return
	}
	rd.learnIdentities(d)
	rd.memo, rd.last = d.memo, d.last
	for _, delta := range d.carried {
		if rd.joiner != nil {
			rd.joiner.Restore(delta)
		}
	}
}

// snapshotIdentities gives the newest identities, several to a delta.
func (d *device) snapshotIdentities(most int, add func([]byte)) {
	const perDelta = 50
	var ids []byte
	for id := range d.repeats.Latest(most) {
		if ids = binary.BigEndian.AppendUint64(ids, id); len(ids) == 8*perDelta {
			add(ids)
			ids = ids[:0]
		}
	}
	add(ids)
}
