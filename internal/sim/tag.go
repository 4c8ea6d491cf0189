package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"sync"
)

// Bank is one of a Gen2 tag's memory banks, numbered as on the air.
type Bank int

// The banks. Reserved holds the kill password and then the access password.
const (
	Reserved Bank = iota
	EPC
	TID
	User
)

// Area is what a lock applies to.
type Area int

// The areas, in the order of a Gen2 lock command.
const (
	KillPassword Area = iota
	AccessPassword
	EPCArea
	TIDArea
	UserArea
)

// Lock is an area's lock state.
type Lock int

// The lock states.
const (
	Unlocked Lock = iota
	Locked
	PermanentlyUnlocked
	PermanentlyLocked
)

// Why a tag refuses an operation.
var (
	ErrOverrun  = errors.New("past the end of the bank")
	ErrLocked   = errors.New("memory is locked")
	ErrPassword = errors.New("wrong password")
)

// Tag is a Gen2 tag with memory, locks and passwords. It is safe for concurrent use.
//
// As on a real tag, one whose access password is zero counts as secured, so a
// plain lock stops nobody until a password is written.
type Tag struct {
	mu     sync.Mutex
	banks  [4][]byte
	locks  [5]Lock
	killed bool
}

// NewTag returns a tag with this EPC, a TID made from it, and 32 words of user memory.
func NewTag(epc []byte) *Tag {
	t := &Tag{}
	t.banks[Reserved] = make([]byte, 8)
	t.banks[EPC] = make([]byte, 4+62)
	t.banks[EPC][2] = byte(len(epc) / 2 << 3)
	copy(t.banks[EPC][4:], epc)
	t.banks[TID] = binary.BigEndian.AppendUint32([]byte{0xE2, 0x80, 0x11, 0x60, 0x20, 0, 0, 0}, crc32.ChecksumIEEE(epc))
	t.banks[User] = make([]byte, 64)
	t.locks[TIDArea] = PermanentlyLocked
	t.seal()
	return t
}

// DropUserMemory makes the tag one with none, as many chips are.
func (t *Tag) DropUserMemory() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.banks[User] = nil
}

// seal stores the CRC-16/GENIBUS of the PC and EPC in the bank's first word.
func (t *Tag) seal() {
	crc := uint16(0xFFFF)
	for _, b := range t.banks[EPC][2 : 4+t.epcLen()] {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	binary.BigEndian.PutUint16(t.banks[EPC], ^crc)
}

func (t *Tag) epcLen() int { return 2 * int(t.banks[EPC][2]>>3) }

// Memory returns a copy of a whole bank, whatever its locks.
func (t *Tag) Memory(bank Bank) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.banks[bank])
}

// EPC returns as much of the EPC as the PC declares.
func (t *Tag) EPC() []byte {
	bank := t.Memory(EPC)
	return bank[4 : 4+2*int(bank[2]>>3)]
}

// PC returns the two protocol control bytes.
func (t *Tag) PC() []byte { return t.Memory(EPC)[2:4:4] }

// CRC returns the two checksum bytes over the PC and EPC.
func (t *Tag) CRC() []byte { return t.Memory(EPC)[:2:2] }

// Killed reports whether the tag has been silenced.
func (t *Tag) Killed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.killed
}

// Matches reports whether the bank holds the first bits of mask from a bit address on.
func (t *Tag) Matches(bank Bank, address, bits int, mask []byte) bool {
	if bank < Reserved || bank > User {
		return false
	}
	memory := t.Memory(bank)
	if address < 0 || address+bits > 8*len(memory) || bits > 8*len(mask) {
		return false
	}
	for i := range bits {
		if at := address + i; memory[at/8]>>(7-at%8)&1 != mask[i/8]>>(7-i%8)&1 {
			return false
		}
	}
	return true
}

// secured takes a password of all zeros, or none, as no attempt at access.
func (t *Tag) secured(password []byte) (bool, error) {
	own := t.banks[Reserved][4:]
	if zero(password) {
		return zero(own), nil
	}
	if !bytes.Equal(password, own) {
		return false, ErrPassword
	}
	return true, nil
}

func zero(b []byte) bool { return len(bytes.Trim(b, "\x00")) == 0 }

// reach checks an access to size bytes from a word address, and returns them.
// Locks guard a write anywhere, and a read only of the passwords.
func (t *Tag) reach(bank Bank, word, size int, password []byte, guarded func(Area) bool) ([]byte, error) {
	secured, err := t.secured(password)
	if err != nil {
		return nil, err
	}
	if bank < Reserved || bank > User || word < 0 || size < 0 || 2*word+size > len(t.banks[bank]) {
		return nil, ErrOverrun
	}
	for at := 2 * word; at < 2*word+size; at++ {
		area := Area(bank) + 1
		if bank == Reserved {
			area = Area(at / 4)
		}
		if lock := t.locks[area]; guarded(area) && (lock == PermanentlyLocked || lock == Locked && !secured) {
			return nil, ErrLocked
		}
	}
	return t.banks[bank][2*word:][:size], nil
}

// Read returns words from a bank.
func (t *Tag) Read(bank Bank, word, words int, password []byte) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	data, err := t.reach(bank, word, 2*words, password, func(a Area) bool { return a <= AccessPassword })
	return slices.Clone(data), err
}

// Write stores data in a bank.
func (t *Tag) Write(bank Bank, word int, data, password []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	target, err := t.reach(bank, word, len(data), password, func(Area) bool { return true })
	copy(target, data)
	t.seal()
	return err
}

// SetLock changes an area's lock.
func (t *Tag) SetLock(area Area, lock Lock, password []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if secured, _ := t.secured(password); !secured {
		return ErrPassword
	}
	if area < KillPassword || area > UserArea {
		return ErrOverrun
	}
	if t.locks[area] >= PermanentlyUnlocked && t.locks[area] != lock {
		return ErrLocked
	}
	t.locks[area] = lock
	return nil
}

// Kill silences the tag. A kill password of all zeros never works.
func (t *Tag) Kill(password []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if zero(password) || !bytes.Equal(password, t.banks[Reserved][:4]) {
		return ErrPassword
	}
	t.killed = true
	return nil
}
