// Package workload remembers the recent range predicates on a column, with weights that decay, in
// bounded memory.
package workload

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

// Capacity is the most distinct ranges that a Log holds.
const Capacity = 4096

// Key is a range: the bits of its bounds, and their kinds.
type Key struct {
	Low, High         uint64
	LowKind, HighKind uint8
}

// HeldOut reports whether a range is among the quarter that trials keep out of the fit. It depends
// on the range alone, so a query that recurs is never on both sides.
func (k Key) HeldOut() bool {
	const odd = 0x9e3779b97f4a7c15
	h := (k.Low ^ k.Low>>32) * odd
	h = (h ^ h>>29 ^ k.High ^ k.High>>32) * odd
	return (h^h>>32)*odd>>62 == 0
}

// Entry is one distinct range.
type Entry struct {
	Key    Key
	Weight float64 // as of Seen
	Seen   int64   // Unix nanoseconds
	// First and Last number the observations that added it and last repeated it.
	First, Last uint64
	Fresh       uint32 // observations since the last Settle
}

// Log is not safe for concurrent use.
type Log struct {
	HalfLife time.Duration
	entries  []Entry
	position map[Key]int
	count    uint64
}

// Count returns how many observations there have been.
func (l *Log) Count() uint64 { return l.count }

// Observe adds 1 to the weight of a range.
func (l *Log) Observe(key Key, now time.Time) {
	l.count++
	at, found := l.position[key]
	if !found {
		if l.position == nil || len(l.entries) >= Capacity {
			l.evict(now)
		}
		at = len(l.entries)
		l.position[key], l.entries = at, append(l.entries, Entry{Key: key, First: l.count})
	}
	e := &l.entries[at]
	e.Weight, e.Seen, e.Last, e.Fresh = l.WeightAt(*e, now)+1, now.UnixNano(), l.count, e.Fresh+1
}

// WeightAt returns what is left of an entry's weight at some time.
func (l *Log) WeightAt(e Entry, now time.Time) float64 {
	return e.Weight * math.Exp2(-max(0, float64(now.UnixNano())-float64(e.Seen))/float64(l.HalfLife))
}

// evict makes room by dropping the lightest quarter. The latest quarter is spared, or a new
// workload could never displace a heavy old one.
func (l *Log) evict(now time.Time) {
	if len(l.entries) >= Capacity {
		SortByAge(l.entries)
		older := l.entries[:len(l.entries)-Capacity/4]
		weights := make([]float64, len(older))
		for i, e := range older {
			weights[i] = l.WeightAt(e, now)
		}
		bar := slices.Sorted(slices.Values(weights))[Capacity/4-1]
		kept := l.entries[:0]
		for i, e := range l.entries {
			if i >= len(older) || weights[i] > bar || i-len(kept) == Capacity/4 {
				kept = append(kept, e)
			}
		}
		l.entries = kept
	}
	l.index()
}

func (l *Log) index() {
	l.position = make(map[Key]int, len(l.entries))
	for i, e := range l.entries {
		l.position[e.Key] = i
	}
}

// SortByAge puts the least recently seen entry first.
func SortByAge(entries []Entry) {
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Last, b.Last) })
}

// Entries returns a copy of the entries.
func (l *Log) Entries() []Entry { return slices.Clone(l.entries) }

// Settle sets every Fresh to zero.
func (l *Log) Settle() {
	for i := range l.entries {
		l.entries[i].Fresh = 0
	}
}

// Bytes returns about how much memory is held.
func (l *Log) Bytes() int { return 64*cap(l.entries) + 48*len(l.position) }

// Encode writes the entries.
func (l *Log) Encode(w io.Writer) error {
	return errors.Join(
		binary.Write(w, binary.LittleEndian, uint32(len(l.entries))),
		binary.Write(w, binary.LittleEndian, l.entries))
}

// Decode reads and checks what Encode wrote.
func Decode(r io.Reader, halfLife time.Duration) (Log, error) {
	var size uint32
	if err := binary.Read(r, binary.LittleEndian, &size); err != nil {
		return Log{}, err
	}
	if size > Capacity {
		return Log{}, fmt.Errorf("%d ranges, at most %d expected", size, Capacity)
	}
	l := Log{HalfLife: halfLife, entries: make([]Entry, size)}
	if err := binary.Read(r, binary.LittleEndian, l.entries); err != nil {
		return Log{}, err
	}
	for i, e := range l.entries {
		if sane := e.Weight >= 1 && e.Weight < 1e18 && e.First <= e.Last; !sane {
			return Log{}, fmt.Errorf("range %d has an impossible weight or age", i)
		}
		l.count = max(l.count, e.Last)
	}
	if l.index(); len(l.position) != len(l.entries) {
		return Log{}, errors.New("a range is listed twice")
	}
	return l, nil
}
