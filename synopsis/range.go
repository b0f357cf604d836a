package synopsis

import (
	"math"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
	"github.com/wavesum/wavesum/synopsis/internal/workload"
)

// BoundKind says whether a bound admits its own value.
type BoundKind uint8

// The kinds of bound.
const (
	Unbounded BoundKind = iota // the value is ignored
	Inclusive
	Exclusive
)

// Bound is one end of a Range.
type Bound struct {
	Value float64
	Kind  BoundKind
}

// Range is a predicate on the column. NaN equals itself and lies above +Inf, as in SQL. The zero
// Range admits every value.
type Range struct{ Low, High Bound }

// nonFinite lists, in order, the values that are counted apart from the sketch.
var nonFinite = [3]float64{math.Inf(-1), math.Inf(1), math.NaN()}

func less(a, b float64) bool { return a < b || (math.IsNaN(b) && !math.IsNaN(a)) }

// startsAfter reports whether x is too low for the range.
func (r Range) startsAfter(x float64) bool {
	return (r.Low.Kind == Inclusive && less(x, r.Low.Value)) || (r.Low.Kind == Exclusive && !less(r.Low.Value, x))
}

// endsBefore reports whether x is too high for the range.
func (r Range) endsBefore(x float64) bool {
	return (r.High.Kind == Inclusive && less(r.High.Value, x)) || (r.High.Kind == Exclusive && !less(x, r.High.Value))
}

// cuts returns the stretch [low, high) of the axis that holds the range's finite values.
func (r Range) cuts(grid sketch.Grid) (low, high float64) {
	return r.Low.cut(grid, Exclusive, -1), r.High.cut(grid, Inclusive, 1)
}

func (b Bound) cut(grid sketch.Grid, after BoundKind, side int) float64 {
	switch {
	case b.Kind != Inclusive && b.Kind != Exclusive:
		return math.Inf(side)
	case math.IsNaN(b.Value):
		return math.Inf(1)
	}
	return grid.Cut(b.Value, b.Kind == after)
}

func (r Range) key() workload.Key {
	var k workload.Key
	if r.Low.Kind == Inclusive || r.Low.Kind == Exclusive {
		k.Low, k.LowKind = math.Float64bits(r.Low.Value), uint8(r.Low.Kind)
	}
	if r.High.Kind == Inclusive || r.High.Kind == Exclusive {
		k.High, k.HighKind = math.Float64bits(r.High.Value), uint8(r.High.Kind)
	}
	return k
}

func rangeOf(k workload.Key) Range {
	return Range{Bound{math.Float64frombits(k.Low), BoundKind(k.LowKind)}, Bound{math.Float64frombits(k.High), BoundKind(k.HighKind)}}
}
