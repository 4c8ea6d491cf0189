package llrpsim

import (
	"errors"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

const maxAccessSpecs = 16

type accessSpec struct {
	id, roSpec int64
	antenna    int
	enabled    bool
	body       []byte // after the ROSpec's id, as it was added
	runsLeft   int    // 0 is no limit
	patterns   parameters
	operations parameters
}

func (d *Device) onAccessSpec(kind int, request *in) (body out, failure *refusal) {
	switch kind {
	case 40:
		return nil, d.addAccessSpec(request.params().need(207, request.broken))
	case 44:
		for _, a := range d.access {
			body = body.param(207, out{}.n32(a.id).n16(a.antenna).n8(1).flag(a.enabled).n32(a.roSpec).raw(a.body))
		}
		return body, nil
	}
	id := request.n32()
	named := func(a *accessSpec) bool { return !*request.broken && (id == 0 || a.id == id) }
	if id != 0 && !slices.ContainsFunc(d.access, named) {
		return nil, refuse(101, "no AccessSpec %d", id)
	}
	for _, a := range d.access {
		if named(a) {
			a.enabled = kind == 42
		}
	}
	if kind == 41 {
		d.access = slices.DeleteFunc(d.access, named)
	}
	return nil, nil
}

func (d *Device) addAccessSpec(body *in) *refusal {
	a := &accessSpec{id: body.n32(), antenna: body.n16()}
	body.n8()
	a.enabled, a.roSpec = body.flag(), body.n32()
	a.body = body.data
	parts := body.params()
	if stop := parts.need(208, body.broken); stop.n8() == 1 {
		a.runsLeft = stop.n16()
	}
	command := parts.need(209, body.broken).params()
	a.patterns = command.need(338, body.broken).params()
	a.operations = slices.DeleteFunc(command, func(p parameter) bool { return p.kind == 338 })
	switch {
	case *body.broken:
	case a.id == 0 || a.enabled || slices.ContainsFunc(d.access, func(old *accessSpec) bool { return old.id == a.id }):
		return refuse(300, "an AccessSpec needs an id of its own, and is added disabled")
	case slices.ContainsFunc(a.operations, func(p parameter) bool { return p.kind < 341 || p.kind > 344 }):
		return refuse(209, "only read, write, kill and lock are supported")
	case len(d.access) == maxAccessSpecs:
		return refuse(401, "there is no room for another AccessSpec")
	default:
		d.access = append(d.access, a)
	}
	return nil
}

func (a *accessSpec) matches(r *roSpec, spot sim.Spot) bool {
	if !a.enabled || a.roSpec != 0 && a.roSpec != r.id || a.antenna != 0 && a.antenna != spot.Antenna {
		return false
	}
	bit := func(data []byte, i int) bool { return i/8 < len(data) && data[i/8]>>(7-i%8)&1 != 0 }
	for _, p := range a.patterns {
		head, start := p.n8(), p.n16()
		count, mask := p.bits()
		_, data := p.bits()
		memory := spot.Memory(sim.Bank(head >> 6))
		same := start+count <= 8*len(memory)
		for i := range count {
			same = same && (!bit(mask, i) || bit(data, i) == bit(memory, start+i))
		}
		if same != (head&0x20 != 0) {
			return false
		}
	}
	return true
}

// operate runs the oldest AccessSpec that matches, up to its first failure.
func (d *Device) operate(r *roSpec, spot sim.Spot) (id int64, results out) {
	i := slices.IndexFunc(d.access, func(a *accessSpec) bool { return a.matches(r, spot) })
	if i < 0 {
		return 0, nil
	}
	a := d.access[i]
	for _, p := range a.operations {
		kind, result := perform(p, spot.Tag)
		if results = results.param(kind, result); result[0] != 0 {
			break
		}
	}
	if a.runsLeft == 1 {
		d.access = slices.Delete(d.access, i, i+1)
	}
	a.runsLeft = max(a.runsLeft-1, 0)
	return a.id, results
}

func perform(p parameter, tag *sim.Tag) (kind int, result out) {
	id, password := p.n16(), p.take(4)
	head := func(err error, overrun, locked, wrongPassword int) out {
		code := 0
		switch {
		case errors.Is(err, sim.ErrOverrun):
			code = overrun
		case errors.Is(err, sim.ErrLocked):
			code = locked
		case err != nil:
			code = wrongPassword
		}
		return out{}.n8(code).n16(id)
	}
	switch p.kind {
	case 341:
		bank, start, words := sim.Bank(p.n8()>>6), p.n16(), p.n16()
		if words == 0 {
			words = len(tag.Memory(bank))/2 - start
		}
		data, err := tag.Read(bank, start, words, password)
		return 349, head(err, 1, 1, 2).n16(len(data) / 2).raw(data)
	case 342:
		bank, start, words := sim.Bank(p.n8()>>6), p.n16(), p.n16()
		err := tag.Write(bank, start, p.take(2*words), password)
		if err != nil {
			words = 0
		}
		return 350, head(err, 1, 2, 5).n16(words)
	case 343:
		if [4]byte(password) == [4]byte{} {
			return 351, out{}.n8(1).n16(id)
		}
		return 351, head(tag.Kill(password), 3, 3, 4)
	}
	var err error
	for _, item := range p.params() {
		lock := [...]sim.Lock{sim.Locked, sim.PermanentlyLocked, sim.PermanentlyUnlocked, sim.Unlocked}[item.n8()&3]
		err = errors.Join(err, tag.SetLock(sim.Area(item.n8()), lock, password))
	}
	return 352, head(err, 2, 2, 3)
}
