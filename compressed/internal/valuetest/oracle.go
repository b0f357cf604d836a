package valuetest

import (
	"fmt"
	"math"

	"github.com/wavesum/wavesum/compressed/internal/value"
)

// Oracle aggregates values one by one, to check a quicker way against.
type Oracle struct {
	stats     value.Stats
	magnitude float64
}

// Add includes a value.
func (o *Oracle) Add(kind value.Kind, v value.Value) {
	o.stats.Add(kind, v)
	o.magnitude += math.Abs(value.ToFloat(v))
}

// Check returns an error unless the count and the wanted aggregates of got are right.
func (o *Oracle) Check(kind value.Kind, want value.Want, got *value.Stats) error {
	if got.Count != o.stats.Count ||
		want&value.WantMin != 0 && got.Min != o.stats.Min ||
		want&value.WantMax != 0 && got.Max != o.stats.Max ||
		want&value.WantSum != 0 && !o.sameSum(kind, got) {
		return fmt.Errorf("aggregates %04b of kind %d:\n got %+v\nwant %+v", want, kind, *got, o.stats)
	}
	return nil
}

func (o *Oracle) sameSum(kind value.Kind, got *value.Stats) bool {
	if !value.IsFloat(kind) {
		hi, lo, scale := got.Sum()
		wantHi, wantLo, wantScale := o.stats.Sum()
		return hi == wantHi && lo == wantLo && scale == wantScale
	}
	x, y := got.Float(), o.stats.Float()
	if o.magnitude == 0 {
		return math.Float64bits(x) == math.Float64bits(y)
	}
	return x == y || math.IsNaN(x) && math.IsNaN(y) || !math.IsInf(y, 0) && math.Abs(x-y) <= 1e-13*o.magnitude
}
