package progressive

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
	"strings"
)

// grid is the points base, base + step, ..., base + span × step of a unit.
type grid struct {
	unit
	base, step, span int64
}

// depth is the number of halvings that single out one of span + 1 points.
func (g grid) depth() int { return bits.Len64(uint64(g.span)) }

// point is the middle of the points whose codes agree with code above the unread bits.
func (g grid) point(code uint64, unread int) int64 {
	return g.base + int64(min(code+1<<unread>>1, uint64(g.span)))*g.step
}

// offGrid is the code of a value that the grid does not hold.
const offGrid = -1

// candidate is a unit to try, and the number that its integers must be multiples of.
type candidate struct {
	unit
	multiple int64
}

// fit chooses the grid that codes the cells in the fewest bits, and returns their codes on it.
func fit(column Column, cells []Cell) (grid, []int64) {
	var floats []float64
	if column.Kind.float() {
		floats = make([]float64, len(cells))
		for i, cell := range cells {
			floats[i] = column.Position(cell)
		}
	}
	best, bestCodes, bestCost := grid{unit: unit{kind: column.Kind}}, slices.Repeat([]int64{offGrid}, len(cells)), math.MaxInt
	for _, c := range candidates(column, cells, floats) {
		g, codes, cost := c.lay(cells, floats)
		if g.form != noGrid && cost < bestCost {
			best, bestCodes, bestCost = g, codes, cost
		}
	}
	return best, bestCodes
}

// lay spans a grid over the cells that the candidate holds, and estimates the bits that all of them take.
func (c candidate) lay(cells []Cell, floats []float64) (g grid, codes []int64, cost int) {
	const literalBits = 160
	codes, held := make([]int64, len(cells)), make([]bool, len(cells))
	literals := map[string]bool{}
	low, high := int64(math.MaxInt64), int64(math.MinInt64)
	for i, cell := range cells {
		if cell.Null {
			continue
		}
		if floats != nil {
			codes[i], held[i] = c.fromFloat(floats[i])
		} else {
			codes[i], held[i] = c.parse(cell.Text)
		}
		if held[i] = held[i] && codes[i]%c.multiple == 0; held[i] {
			low, high = min(low, codes[i]), max(high, codes[i])
		} else {
			literals[cell.Text] = true
			// Level 0 carries which literal each row has, so these bits count double.
			cost += 2 * (8 + bits.Len(uint(len(literals))))
		}
	}
	if low > high {
		return grid{}, nil, 0
	}
	g = grid{unit: c.unit, base: low}
	for i, n := range codes {
		for distance := n - low; held[i] && distance != 0; {
			g.step, distance = distance, g.step%distance
		}
	}
	g.step = max(g.step, 1)
	g.span = (high - low) / g.step
	for i, n := range codes {
		if codes[i] = offGrid; held[i] {
			codes[i] = (n - low) / g.step
			cost += g.depth()
		}
	}
	return g, codes, cost + len(literals)*literalBits
}

// candidates lists the units worth trying: that of the rounding, and the commonest among the values.
func candidates(column Column, cells []Cell, floats []float64) []candidate {
	var list []candidate
	if u, step := column.rounding(); step > 0 {
		list = append(list, candidate{u, step})
	}
	add := func(f form, exponent int) {
		if u := (unit{column.Kind, f, exponent}); u.valid() {
			list = append(list, candidate{u, 1})
		}
	}
	if column.Kind != Decimal && !column.Kind.float() {
		add(decimalForm, 0)
		return list
	}
	scales := map[int]int{}
	for i, cell := range cells {
		text := cell.Text
		if floats != nil && strings.ContainsRune(text, 'e') {
			text = plain(floats[i], column.Kind)
		}
		if _, fraction, _ := strings.Cut(text, "."); !cell.Null && len(fraction) <= maxScale {
			scales[len(fraction)]++
		}
	}
	common := slices.SortedFunc(maps.Keys(scales), func(a, b int) int { return cmp.Or(scales[b]-scales[a], a-b) })
	for rank, scale := range common {
		if rank < 4 || scale == slices.Max(common) {
			if add(decimalForm, -scale); column.Kind == Decimal && len(common) > 1 {
				add(trimmedForm, -scale)
			}
		}
	}
	for _, exponent := range binaryExponents(floats, column.Kind) {
		add(binaryForm, exponent)
	}
	return list
}

// binaryExponents returns powers of two that divide all of the values, nearly all, or the large ones.
func binaryExponents(floats []float64, kind Kind) []int {
	var lowest, highest []int
	for _, value := range floats {
		if value != 0 && !math.IsNaN(value-value) {
			fraction, exponent := math.Frexp(math.Abs(value))
			lowest = append(lowest, exponent-53+bits.TrailingZeros64(uint64(fraction*(1<<53))))
			highest = append(highest, exponent)
		}
	}
	if len(lowest) == 0 {
		return nil
	}
	slices.Sort(lowest)
	slices.Sort(highest)
	fitsLarge := highest[len(highest)*99/100] - 62
	if kind == Float32 {
		fitsLarge = max(fitsLarge, -126)
	}
	return slices.Compact([]int{max(lowest[0], fitsLarge), max(lowest[len(lowest)/100], fitsLarge)})
}
