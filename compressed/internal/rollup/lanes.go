package rollup

import (
	"math"

	"github.com/wavesum/wavesum/compressed/internal/series"
	"github.com/wavesum/wavesum/compressed/internal/value"
)

const (
	rowsLane = iota
	// mergesLane counts the times that an entry's float sums were added to, and so rounded.
	mergesLane
	firstColumnLane
)

// The lanes of each column, in order.
var laneWants = [...]value.Want{value.WantCount, value.WantSum, value.WantMin, value.WantMax}

// A float sum may move by snapTolerance of its magnitudes each time that it is stored. After
// maxMerges it is computed afresh, which keeps it within 1e-13.
const snapTolerance, maxMerges = 1.5e-15, 48

// width is how many of those lanes each column has.
func (f Form) width() int {
	if f == Sums {
		return 2
	}
	return len(laneWants)
}

func (f Form) laneKinds(kinds []value.Kind) []value.Kind {
	lanes := []value.Kind{value.Int, value.Int}
	for _, kind := range kinds {
		sum := kind
		if value.IsFloat(kind) {
			sum = value.Float64
		}
		lanes = append(lanes, value.Int, sum, kind, kind)[:len(lanes)+f.width()]
	}
	return lanes
}

// appendLaneMeasures appends the measures of lanes that add up to a measure of the members.
func (f Form) appendLaneMeasures(dst []series.Measure, m series.Measure) []series.Measure {
	for i, want := range laneWants[:f.width()] {
		if m.Want&want != 0 {
			if want == value.WantCount {
				want = value.WantTally
			}
			dst = append(dst, series.Measure{Column: firstColumnLane + f.width()*m.Column + i, Want: want, Out: m.Out})
		}
	}
	return dst
}

// appendLanes appends a column's part of an entry. If the sum does not fit, it sets wide.
func appendLanes(dst []value.Value, kind value.Kind, s *value.Stats, wide *bool) []value.Value {
	null := value.Value{Tag: value.Null}
	if s.Count == 0 {
		return append(dst, value.Value{}, null, null, null)
	}
	sum, fits := laneSum(kind, s)
	if *wide = *wide || !fits; *wide {
		sum = null
	}
	return append(dst, value.Value{Bits: s.Count}, sum, s.Min, s.Max)
}

func laneSum(kind value.Kind, s *value.Stats) (sum value.Value, fits bool) {
	if value.IsFloat(kind) {
		x := s.Float()
		largest := max(math.Abs(value.ToFloat(s.Min)), math.Abs(value.ToFloat(s.Max)))
		overflowed := x-x != 0 && largest-largest == 0
		return value.OfFloat(snap(x, max(math.Abs(x), largest))), !overflowed
	}
	hi, lo, scale := s.Sum()
	if scale > value.MaxScale {
		return value.Value{Tag: scale}, scale != value.Opaque || s.Min.Tag == value.Opaque
	}
	return value.Value{Bits: int64(lo), Tag: scale}, hi == int64(lo)>>63
}

// snap returns the short decimal that a sum of short decimals has just missed, if there is one.
// Such a lane takes a quarter of the bytes, and can be summed without being decoded.
func snap(sum, magnitude float64) float64 {
	const longest = 1e11
	for _, power := range value.Pow10 {
		unit := float64(power)
		if sum == 0 || !(magnitude*unit < longest) {
			break
		}
		if short := float64(int64(math.RoundToEven(sum*unit))) / unit; math.Abs(short-sum) <= snapTolerance*magnitude {
			return short
		}
	}
	return sum
}
