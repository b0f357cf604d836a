package layout

import (
	"math"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// Prior returns count queries that stand for those not yet asked of a region, and share its weight.
// Most start at a row and some anywhere in it. Half borrow the width of an observed query, since new
// data is likely to be read as the old was. Different phases give different queries.
func Prior(c *Column, region Query, observed []Query, count int, phase float64) []Query {
	if c.Empty() {
		return nil
	}
	mass := c.Mass
	low, high := max(region.Low, mass.X[0]), min(region.High, mass.X[len(mass.X)-1])
	first, last := mass.Before(low), mass.Before(high)
	quantile := func(p float64) float64 { return mass.Reach(sketch.Between(first, last, p)) }
	spread := quantile(0.95) - quantile(0.05)
	if spread <= c.Grid.Step {
		spread = high - low
	}
	queries := make([]Query, 0, count)
	for i := range count {
		// Multiples of irrational numbers cover the square more evenly than random points.
		_, place := math.Modf(phase + float64(i)*0.7548776662466927)
		_, scale := math.Modf(phase + float64(i)*0.5698402909980532)
		start := quantile(place)
		if i%5 == 0 {
			start = sketch.Between(low, high, place)
		}
		width := spread * math.Pow(10, -2.5*scale)
		if i%2 == 0 && len(observed) > 0 {
			if q := observed[int(scale*float64(len(observed)))]; !math.IsInf(q.High-q.Low, 0) {
				width = q.High - q.Low
			}
		}
		if i%3 == 0 {
			start = max(start-width, -math.MaxFloat64)
		}
		queries = append(queries, Query{c.Grid.Cut(start, false), c.Grid.Cut(start+width, true), region.Weight / float64(count)})
	}
	return queries
}
