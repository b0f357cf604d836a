package layout

import (
	"math"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// Prior returns count queries of total weight 1 that stand for those not asked yet. Most start at
// a row and some anywhere in the domain. Half borrow the width of an observed query, since new data
// is likely to be read as the old was. Different phases give different queries.
func Prior(c *Column, observed []Query, count int, phase float64) []Query {
	if c.Empty() {
		return nil
	}
	mass := c.Mass
	low, high := mass.X[0], mass.X[len(mass.X)-1]
	spread := mass.Reach(0.95*mass.Whole()) - mass.Reach(0.05*mass.Whole())
	if spread <= c.Grid.Step {
		spread = high - low
	}
	queries := make([]Query, 0, count)
	for i := range count {
		// Multiples of irrational numbers cover the square more evenly than random points.
		_, place := math.Modf(phase + float64(i)*0.7548776662466927)
		_, scale := math.Modf(phase + float64(i)*0.5698402909980532)
		start := mass.Reach(place * mass.Whole())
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
		queries = append(queries, Query{c.Grid.Cut(start, false), c.Grid.Cut(start+width, true), 1 / float64(count)})
	}
	return queries
}
