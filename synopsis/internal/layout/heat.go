package layout

import (
	"math"
	"slices"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// heat holds, for the stretch after each knot of a curve, the relative error that the workload
// suffers for each row misplaced there. Only the ends of a range matter: what lies well inside it
// is counted wherever it is put.
type heat []float64

func newHeat(mass sketch.Curve, queries []Query, floor float64) heat {
	stretches := len(mass.X) - 1
	h := make(heat, stretches)
	// Densities differ by many orders of magnitude, so they are added up in a tree, never subtracted.
	density := make([]float64, 2*stretches)
	locate := func(x float64) int {
		i, _ := slices.BinarySearch(mass.X, x)
		return min(max(i-1, 0), stretches-1)
	}
	spread := func(low, high, amount float64) {
		first, last := locate(low), locate(high)
		share := func(i int) float64 {
			return sketch.Fraction(mass.X[i+1], low, high) - sketch.Fraction(mass.X[i], low, high)
		}
		if h[first] += amount * share(first); last == first {
			return
		}
		h[last] += amount * share(last)
		perUnit := min(amount/(high-low), 1e300)
		for lo, hi := stretches+first+1, stretches+last; lo < hi; lo, hi = (lo+1)/2, hi/2 {
			if lo&1 == 1 {
				density[lo] += perUnit
			}
			if hi&1 == 1 {
				density[hi-1] += perUnit
			}
		}
	}
	weight := 0.0
	for _, q := range queries {
		weight += q.Weight
		amount := q.Weight / (mass.Within(q.Low, q.High) + floor)
		for _, end := range [2]float64{q.Low, q.High} {
			if math.IsInf(end, 0) {
				continue
			}
			// The next query will end near this one rather than on it, unless this one recurs.
			at := locate(end)
			low, high := end-(q.High-q.Low)/2, end+(q.High-q.Low)/2
			if math.IsInf(high-low, 0) {
				low, high = mass.X[max(at-32, 0)], mass.X[min(at+32, stretches)]
			}
			spread(low, high, amount)
			if q.Weight > 1 && mass.X[at] <= end && end <= mass.X[at+1] {
				h[at] += amount * (1 - 1/q.Weight)
			}
		}
	}
	for k := 2; k < len(density); k++ {
		density[k] += density[k/2]
	}
	whole := mass.Whole() + floor
	for i := range h {
		h[i] += density[stretches+i] * min(mass.X[i+1]-mass.X[i], math.MaxFloat64)
		// No rows are wholly cold.
		h[i] += weight * (mass.Total[i+1] - mass.Total[i]) / whole / whole
	}
	return h
}
