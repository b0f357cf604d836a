package synopsis

import (
	"cmp"
	"slices"
	"time"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// Query is one distinct range of the workload.
type Query struct {
	Range    Range
	Weight   float64 // each observation adds 1, which halves every Options.HalfLife
	LastSeen time.Time
}

// Workload returns the remembered ranges, a few thousand at most, heaviest first.
func (s *Synopsis) Workload() []Query {
	s.logLock.Lock()
	entries := s.log.Entries()
	s.logLock.Unlock()
	queries, now := make([]Query, len(entries)), s.now()
	for i, e := range entries {
		queries[i] = Query{rangeOf(e.Key), s.log.WeightAt(e, now), time.Unix(0, e.Seen)}
	}
	slices.SortStableFunc(queries, func(a, b Query) int { return cmp.Compare(b.Weight, a.Weight) })
	return queries
}

// Slice is one stretch [Low, High) of a profile.
type Slice struct {
	Low, High float64
	Truth     float64 // by the sketch
	Estimate  float64 // by the Model
	Heat      float64 // the share of the workload's weight that touches the stretch
}

// Profile cuts the column's finite values into at most count stretches of equal width, for a plot.
// Values on a grid are cut at whole steps, so that the plot shows no false comb.
func (s *Synopsis) Profile(count int) []Slice {
	now, model := s.snapshot(false), s.Model()
	if now.column.Empty() || count < 1 {
		return nil
	}
	knots, grid := now.column.Amount.X, now.column.Grid
	low, high := knots[0], knots[len(knots)-1]
	if grid.Step > 0 {
		steps := int((high-low)/grid.Step + 0.5)
		each := max(1, (steps+count-1)/count)
		count = (steps + each - 1) / each
		high = low + float64(count*each)*grid.Step
	}
	queries, weight := now.queries(now.entries), 0.0
	for _, q := range queries {
		weight += q.Weight
	}
	profile := make([]Slice, count)
	for i := range profile {
		p := Slice{Low: sketch.Between(low, high, float64(i)/float64(count)), High: high}
		if i+1 < count {
			p.High = sketch.Between(low, high, float64(i+1)/float64(count))
		}
		r := Range{Bound{p.Low, Inclusive}, Bound{p.High, Exclusive}}
		p.Truth, p.Estimate = now.truth(r), model.Estimate(r)
		for _, q := range queries {
			if q.Low < p.High && p.Low < q.High {
				p.Heat += q.Weight / weight
			}
		}
		profile[i] = p
	}
	return profile
}
