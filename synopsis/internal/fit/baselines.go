package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// Haar keeps the largest coefficients of the plain transform, whatever the workload.
func Haar(data []float64, size int) haar.Series {
	coefficients := haar.Transform(data)
	basis := largest(coefficients, size)
	values := make([]float64, len(basis))
	for i, k := range basis {
		values[i] = coefficients[k]
	}
	return haar.NewSeries(len(data), false, basis, values, nil)
}

// WWav is Matias and Urieli's method: it stretches the halves of each wavelet until the basis is
// orthonormal under the weights, and keeps the largest coefficients in that basis.
func WWav(data, weights []float64, size int) haar.Series {
	n := len(data)
	mass, moment := haar.PyramidOf(weights), haar.NewPyramid(n)
	for i, w := range weights {
		moment.Bins()[i] = w * data[i]
	}
	moment.Refresh(0, n)
	if mass[1] == 0 {
		return Haar(data, size)
	}
	coefficients, lefts := make([]float64, n), make([]float64, n)
	coefficients[0], lefts[0] = moment[1]/math.Sqrt(mass[1]), moment[1]/mass[1]
	for k := 1; k < n; k++ {
		if left, right := mass[2*k], mass[2*k+1]; left > 0 && right > 0 {
			step := moment[2*k]/left - moment[2*k+1]/right
			coefficients[k], lefts[k] = step*math.Sqrt(left*right/mass[k]), step*right/mass[k]
		}
	}
	basis := largest(coefficients, size)
	values, tilts := make([]float64, len(basis)), make([]float64, len(basis))
	for i, k := range basis {
		values[i], tilts[i] = lefts[k]/haar.At(n, k).Height, 1
		if k > 0 {
			tilts[i] = mass[2*k] / mass[2*k+1]
		}
	}
	return haar.NewSeries(n, false, basis, values, tilts)
}

// largest returns the indexes of at most count scores of the largest magnitude, leaving out those
// that are only rounding.
func largest(scores []float64, count int) []int {
	peak := 0.0
	for _, s := range scores {
		peak = max(peak, math.Abs(s))
	}
	order := make([]int, 0, count+1)
	bar := 1e-12 * peak
	for k, s := range scores {
		if math.Abs(s) <= bar {
			continue
		}
		at, _ := slices.BinarySearchFunc(order, s, func(other int, s float64) int {
			return cmp.Or(cmp.Compare(math.Abs(s), math.Abs(scores[other])), -1)
		})
		if order = slices.Insert(order, at, k); len(order) > count {
			bar, order = math.Abs(scores[order[count]]), order[:count]
		}
	}
	return order
}
