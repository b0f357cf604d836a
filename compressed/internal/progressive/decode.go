package progressive

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
)

// Summary describes a column of a segment. Min, Max, Mean and Deviation leave out the literals; all but Depth
// are in the units of Column.Accuracy, times counting from 1970.
type Summary struct {
	Min, Max, Mean, Deviation float64
	// Depth is the number of bits in a value's code.
	Depth int
	// Bound is the most by which a value at the decoded level differs from the one given to Encode.
	Bound float64
}

// Decode returns a segment's rows at a level. It reads only that level's prefix of data; a level past the last means the last.
func Decode(data []byte, level int) ([][]Cell, []Summary, error) {
	switch {
	case level < 0:
		return nil, nil, fmt.Errorf("level %d is negative", level)
	case !bytes.HasPrefix([]byte(magic), data[:min(len(data), len(magic))]):
		return nil, nil, errors.New("not a progressive segment")
	case len(data) <= len(magic):
		return nil, nil, errors.New("progressive segment is truncated in level 0")
	case data[len(magic)] != version:
		return nil, nil, fmt.Errorf("progressive segment has version %d; this program reads version %d", data[len(magic)], version)
	}
	r, at, err := section(data, len(magic)+1, 0)
	if err != nil {
		return nil, nil, err
	}
	columns, levels := r.header(), 0
	for _, column := range columns {
		levels = max(levels, column.levels())
	}
	for next := 1; next <= min(level, levels) && r.finish() == nil; next++ {
		if r, at, err = section(data, at, next); err != nil {
			return nil, nil, err
		}
		for _, column := range columns {
			r.planes(column.codes, column.unread(next-1), column.unread(next))
		}
	}
	if err := r.finish(); err != nil {
		return nil, nil, err
	}
	cells, summaries := make([]Cell, len(columns)*len(columns[0].codes)), make([]Summary, len(columns))
	for c, column := range columns {
		unread, last := column.unread(level), Cell{}
		summaries[c] = column.summary(unread)
		for i, state := range column.states {
			if state > 0 {
				last = column.literals[state-1]
			} else if i == 0 || column.states[i-1] > 0 || column.codes[i] != column.codes[i-1] {
				last = Cell{Text: column.format(column.point(column.codes[i], unread))}
			}
			cells[i*len(columns)+c] = last
		}
	}
	return slices.Collect(slices.Chunk(cells, len(columns))), summaries, nil
}

func (h head) summary(unread int) Summary {
	s := Summary{Mean: h.mean, Deviation: h.deviation, Depth: h.depth(), Bound: h.accuracy}
	if h.form == noGrid {
		return s
	}
	s.Min, s.Max = float64(h.base)*h.size(), float64(h.base+h.span*h.step)*h.size()
	if unread > 0 {
		s.Bound += math.Ldexp(float64(h.step), unread-1) * h.size()
	}
	// Floats and their text are a hair apart, and the difference of two is rounded too.
	if s.Bound > 0 && (h.kind.float() || unread > 0 && h.kind == Decimal) {
		hair := 0x1p-50
		if h.kind == Float32 {
			hair = 0x1p-22
		}
		s.Bound += hair * (max(-s.Min, s.Max) + s.Bound)
	}
	return s
}

// section checks the level at an offset, and returns a reader of its body and the offset after it.
func section(data []byte, at, level int) (*reader, int, error) {
	size, n := binary.Uvarint(data[at:])
	if n <= 0 || size > uint64(len(data)) || at+n+int(size)+checksumSize > len(data) {
		return nil, 0, fmt.Errorf("progressive segment is truncated in level %d", level)
	}
	covered, end := at-checksumSize, at+n+int(size)
	if level == 0 {
		covered = 0
	}
	if sum := sha256.Sum256(data[covered:end]); !bytes.HasPrefix(data[end:], sum[:checksumSize]) {
		return nil, 0, fmt.Errorf("progressive segment is damaged: level %d fails its checksum", level)
	}
	return &reader{rest: data[at+n : end]}, end + checksumSize, nil
}

// reader takes fields off a level's body. After the first failure it returns zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(cause string) {
	if r.err == nil {
		r.rest, r.err = nil, errors.New("progressive segment is damaged: "+cause)
	}
}

func (r *reader) finish() error {
	if len(r.rest) > 0 {
		r.fail("a level has bytes left over")
	}
	return r.err
}

func (r *reader) take(size int) (taken []byte) {
	if size < 0 || size > len(r.rest) {
		r.fail("a level ends early")
		return nil
	}
	taken, r.rest = r.rest[:size], r.rest[size:]
	return taken
}

func (r *reader) number() uint64 {
	number, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail("a level ends early")
		return 0
	}
	r.rest = r.rest[n:]
	return number
}

func (r *reader) count(most int) int {
	number := r.number()
	if number > uint64(most) {
		r.fail("a number is out of range")
		return 0
	}
	return int(number)
}

func (r *reader) signed() int64 {
	number := r.number()
	return int64(number>>1) ^ -int64(number&1)
}

func (r *reader) float() float64 { return math.Float64frombits(bits.ReverseBytes64(r.number())) }

func (r *reader) header() (columns []coded) {
	rows := r.count(MaxRows)
	width := r.count(MaxCells / max(rows, 1))
	if rows == 0 || width == 0 {
		r.fail("it has no values")
	}
	for len(columns) < width {
		h := r.head(rows)
		if r.err != nil {
			return nil
		}
		column := coded{head: h, codes: make([]uint64, rows), states: make([]uint64, rows)}
		r.planes(column.states, h.stateBits(), 0)
		if slices.Max(column.states) > uint64(len(h.literals)) || h.form == noGrid && slices.Min(column.states) == 0 {
			r.fail("a row has no value")
		}
		columns = append(columns, column)
	}
	return columns
}

func (r *reader) head(rows int) (h head) {
	h.kind, h.form, h.exponent = Kind(r.count(int(Text))), form(r.count(int(binaryForm))), int(r.signed())
	h.base, h.step, h.span, h.bitsPerLevel = r.signed(), int64(r.number()), int64(r.number()), r.count(64)
	h.accuracy, h.mean, h.deviation = r.float(), r.float(), r.float()
	lowest := 1 - h.limit()
	if h.kind == Boolean {
		lowest = 0
	}
	if h.kind == 0 || !h.valid() || h.bitsPerLevel == 0 || h.base < lowest || h.base >= h.limit() ||
		h.span < 0 || h.step < 0 || h.span > (h.limit()-1-h.base)/max(h.step, 1) {
		r.fail("a column has an impossible grid")
	}
	if r.count(1) == 1 {
		h.literals = append(h.literals, Cell{Null: true})
	}
	h.literals = r.literals(h.literals, r.count(rows))
	return h
}
