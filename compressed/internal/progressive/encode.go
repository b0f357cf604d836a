package progressive

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/stat"
)

const (
	magic        = "WSPS"
	version      = 1
	checksumSize = 4

	// MaxRows and MaxCells bound a segment, and so the memory that decoding one takes.
	MaxRows  = 1 << 16
	MaxCells = 1 << 22
)

// head is what level 0 says of a column.
type head struct {
	grid
	bitsPerLevel              int
	accuracy, mean, deviation float64
	// literals are the values off the grid: NULL first, then the others in order.
	literals []Cell
}

// coded is a column ready to be written. A row's state is 0 if it is on the grid, else its literal's number.
type coded struct {
	head
	codes, states []uint64
}

// stateBits is 1 when NULL is the only literal: the validity bit.
func (h head) stateBits() int { return bits.Len(uint(len(h.literals))) }

// unread is the number of a code's bits that lie beyond a level.
func (h head) unread(level int) int { return max(0, h.depth()-min(level, 64)*h.bitsPerLevel) }

func (h head) levels() int { return (h.depth() + h.bitsPerLevel - 1) / h.bitsPerLevel }

// Encode codes rows in the order that packs best, and returns for each level the length of the prefix that it needs.
// clock is the column along which the rows of one sensor change smoothly.
func Encode(columns []Column, rows [][]Cell, clock int) (data []byte, levelEnds []int, err error) {
	if len(rows) == 0 || len(rows) > MaxRows || len(rows)*len(columns) > MaxCells {
		return nil, nil, fmt.Errorf("a segment holds 1 to %d rows and at most %d values", MaxRows, MaxCells)
	}
	if clock < 0 || clock >= len(columns) {
		return nil, nil, fmt.Errorf("the clock is column %d of %d", clock, len(columns))
	}
	all, cells, levels := make([]coded, len(columns)), make([]Cell, len(rows)), 0
	for c, column := range columns {
		if err := column.Validate(); err != nil {
			return nil, nil, fmt.Errorf("column %d: %w", c, err)
		}
		round := column.Rounder()
		for i, row := range rows {
			if len(row) != len(columns) {
				return nil, nil, fmt.Errorf("row %d has %d values for %d columns", i, len(row), len(columns))
			}
			if cells[i] = round(row[c]); !validText(cells[i].Text) {
				return nil, nil, fmt.Errorf("row %d, column %d: the text is not UTF-8 or has a zero byte", i, c)
			}
		}
		all[c] = codeColumn(column, cells)
		levels = max(levels, all[c].levels())
	}
	arrange(all, clock)

	body := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(len(rows))), uint64(len(columns)))
	for _, column := range all {
		body = appendPlanes(column.appendHead(body), column.states, column.stateBits(), 0)
	}
	data = appendSection(append([]byte(magic), version), 0, body)
	levelEnds = append(levelEnds, len(data))
	for level := 1; level <= levels; level++ {
		body = body[:0]
		for _, column := range all {
			body = appendPlanes(body, column.codes, column.unread(level-1), column.unread(level))
		}
		data = appendSection(data, len(data)-checksumSize, body)
		levelEnds = append(levelEnds, len(data))
	}
	return data, levelEnds, nil
}

func codeColumn(column Column, cells []Cell) coded {
	g, codes := fit(column, cells)
	out := coded{
		head:  head{grid: g, bitsPerLevel: max(1, column.BitsPerLevel), accuracy: column.Accuracy},
		codes: make([]uint64, len(cells)), states: make([]uint64, len(cells)),
	}
	numbers, places := map[Cell]uint64{}, []float64{}
	for i, code := range codes {
		if cells[i].Null {
			cells[i].Text = ""
		}
		if code == offGrid {
			numbers[cells[i]] = 0
		} else {
			out.codes[i], places = uint64(code), append(places, float64(code))
		}
	}
	if len(places) > 0 {
		mean, deviation := stat.PopMeanStdDev(places, nil)
		out.mean = (float64(g.base) + mean*float64(g.step)) * g.size()
		out.deviation = deviation * float64(g.step) * g.size()
	}
	out.literals = slices.SortedFunc(maps.Keys(numbers), func(a, b Cell) int {
		if a.Null != b.Null {
			return cmp.Compare(oneIf(b.Null), oneIf(a.Null))
		}
		return cmp.Compare(a.Text, b.Text)
	})
	for i, literal := range out.literals {
		numbers[literal] = uint64(i + 1)
	}
	for i, code := range codes {
		if code == offGrid {
			out.states[i] = numbers[cells[i]]
		}
	}
	return out
}

func oneIf(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

func (h head) appendHead(dst []byte) []byte {
	nulls := oneIf(len(h.literals) > 0 && h.literals[0].Null)
	dst = append(dst, byte(h.kind), byte(h.form))
	dst = binary.AppendVarint(binary.AppendVarint(dst, int64(h.exponent)), h.base)
	for _, number := range []uint64{
		uint64(h.step), uint64(h.span), uint64(h.bitsPerLevel),
		floatNumber(h.accuracy, 53), floatNumber(h.mean, 53), floatNumber(h.deviation, 21),
		uint64(nulls), uint64(len(h.literals) - nulls),
	} {
		dst = binary.AppendUvarint(dst, number)
	}
	return appendLiterals(dst, h.literals[nulls:])
}

// floatNumber keeps some significant bits of a float, and turns its bytes round so that a varint drops the zeros.
func floatNumber(value float64, precision int) uint64 {
	return bits.ReverseBytes64(math.Float64bits(value) &^ (1<<(53-precision) - 1))
}

// appendSection adds a level. Its checksum covers the bytes from offset covered on, which chains it to the one before.
func appendSection(data []byte, covered int, body []byte) []byte {
	data = append(binary.AppendUvarint(data, uint64(len(body))), body...)
	sum := sha256.Sum256(data[covered:])
	return append(data, sum[:checksumSize]...)
}
