package rollup

import (
	"math"

	"github.com/wavesum/wavesum/compressed/internal/series"
)

// Save writes a rollup that Update made. One that is overlaid is written as the zero Rollup.
func (r *Rollup) Save(out *series.Output) {
	if r.overlaid() {
		r = &Rollup{}
	}
	out.Number(int64(r.layout))
	out.Number(int64(r.chosenCount))
	out.Number(r.chosenRows)
	for _, wide := range r.wide {
		if wide {
			out.Number(1)
		} else {
			out.Number(0)
		}
	}
	out.Series(r.kinds, &r.series)
}

// Restore reads the rollup that was saved with some members.
func Restore(in *series.Input, m *Members) Rollup {
	r := Rollup{layout: layout(in.Number(int64(eachRow), math.MaxInt64))}
	r.chosenCount, r.chosenRows = int(in.Number(0, math.MaxInt32)), in.Number(0, math.MaxInt64)
	switch r.layout {
	case none:
	case eachRow:
		r.kinds = m.Kinds
	default:
		r.kinds, r.wide = Chosen.laneKinds(m.Kinds), make([]bool, len(m.Kinds))
	}
	for column := range r.wide {
		r.wide[column] = in.Number(0, 1) == 1
	}
	r.series = in.Series(r.kinds)
	w := writers.Get().(*writer)
	defer writers.Put(w)
	w.buildTiers(m, &r)
	return r
}
