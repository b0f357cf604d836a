package stream

import (
	"encoding/binary"
	"slices"
)

// dictionary stores the distinct codes in order, and a nested stream of positions among them.
// It suits a few values spread over a wide range, such as a calibrated converter's readings.
type dictionary struct {
	count   int
	entries packed
	indexes *Reader
}

type dictionaryEncoder struct {
	distinct       numbering
	entries, ranks []uint64
	indexes        []int64
	nested         *Encoder
}

// append gives up, returning nil, when there are more than limit distinct codes.
func (e *dictionaryEncoder) append(dst []byte, codes []uint64, limit int, effort Effort) []byte {
	e.distinct.reset(limit + 1)
	e.indexes = Resize(e.indexes, len(codes))
	for i, code := range codes {
		n, _ := e.distinct.number(code)
		if int(n) > limit {
			return nil
		}
		e.indexes[i] = int64(n - 1)
	}
	e.entries = append(e.entries[:0], e.distinct.keys...)
	slices.Sort(e.entries)
	e.ranks = Resize(e.ranks, len(e.entries))
	for rank, code := range e.entries {
		n, _ := e.distinct.number(code)
		e.ranks[n-1] = uint64(rank)
	}
	for i, n := range e.indexes {
		e.indexes[i] = int64(e.ranks[n])
	}
	if e.nested == nil {
		e.nested = &Encoder{nested: true}
	}
	dst = appendPacked(binary.AppendUvarint(dst, uint64(len(e.entries))), e.entries)
	return append(dst, e.nested.Encode(e.indexes, effort)...)
}

func (d *dictionary) open(c *Cursor, n int) {
	d.count = c.Count(n)
	d.entries.open(c, d.count)
	if d.indexes == nil {
		d.indexes = new(Reader)
	}
	nested := c.rest()
	c.Require(len(nested) > 0 && codecID(nested[0]) != dictionaryID && d.indexes.open(nested, n))
}

func (d *dictionary) verify(dst []uint64) bool {
	if !d.indexes.verify() {
		return false
	}
	for _, index := range d.indexes.Values(0, len(dst)) {
		if uint64(index) >= uint64(d.count) {
			return false
		}
	}
	d.decode(0, dst)
	return true
}

func (d *dictionary) decode(from int, dst []uint64) {
	for i, index := range d.indexes.Values(from, from+len(dst)) {
		dst[i] = d.entries.at(int(index))
	}
}

func (d *dictionary) fold(from, to int, _ bool) tally {
	t := emptyTally
	for _, index := range d.indexes.Values(from, to) {
		code := d.entries.at(int(index))
		t = t.plus(tally{code, code, code})
	}
	return t
}
