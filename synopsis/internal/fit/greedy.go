package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// Greedy adds, one at a time, the wavelet that most lowers the error on the ranges once all
// coefficients are solved again (orthogonal least squares). Later changes move the coefficients
// but keep the basis.
//
// It runs a Cholesky factorisation of the P of all n wavelets, choosing each pivot by that gain,
// in O(size * (ranges + n * size)).
func Greedy(data []float64, workload Workload, size int) *Ranges {
	r := newRanges(data, workload, size, false)
	diagonal := r.diagonal()
	// What is left of each wavelet's norm, and of its product with the data, beside those chosen.
	norm, gradient := slices.Clone(diagonal), r.pull(data)
	if r.table != nil {
		for k := range gradient {
			gradient[k] += r.table.pull.Coefficient(k)
		}
	}
	var basis []int
	var factors [][]float64
	floor := 0.0
	for len(basis) < size {
		best, gain := -1, floor
		for k, g := range gradient {
			if norm[k] > 1e-10*diagonal[k] && g*g > gain*norm[k] {
				best, gain = k, g*g/norm[k]
			}
		}
		if best < 0 {
			break
		}
		floor = max(floor, 1e-20*gain)
		column := r.column(best)
		for _, factor := range factors {
			floats.AddScaled(column, -factor[best], factor)
		}
		pivot := math.Sqrt(norm[best])
		floats.Scale(1/pivot, column)
		floats.AddScaled(gradient, -gradient[best]/pivot, column)
		for k, c := range column {
			norm[k] -= c * c
		}
		norm[best] = 0
		basis, factors = append(basis, best), append(factors, column)
	}
	r.use(basis)
	return r
}

// diagonal returns P[k, k] for every wavelet.
func (r *Ranges) diagonal() []float64 {
	n := len(r.data.Bins())
	diagonal := make([]float64, n)
	for _, q := range r.listed {
		add := func(k int) {
			v := r.effect(haar.At(n, k), q)
			diagonal[k] += q.Weight * v * v
		}
		add(0)
		for a, b := (n+q.From)/2, (n+q.To-1)/2; a > 0; a, b = a/2, b/2 {
			if add(a); b != a {
				add(b)
			}
		}
	}
	if r.table != nil {
		for k := range diagonal {
			shape := r.runs(haar.At(n, k))
			diagonal[k] += inner(r.table.Table, shape, shape)
		}
	}
	return diagonal
}

// column returns P[k, l] for every wavelet l.
func (r *Ranges) column(k int) []float64 {
	n := len(r.data.Bins())
	wavelet := haar.NewSeries(n, false, []int{k}, []float64{1}, nil)
	column := r.pull(wavelet.Expand())
	if r.table != nil {
		shape := r.runs(haar.At(n, k))
		for l := range column {
			column[l] += inner(r.table.Table, shape, r.runs(haar.At(n, l)))
		}
	}
	return column
}

// pull returns the listed ranges' share of Q for every wavelet, were data the vector to fit.
func (r *Ranges) pull(data []float64) []float64 {
	prefix, steps := prefixSums(data), make([]float64, len(data)+1)
	for _, q := range r.listed {
		pull := q.Weight * (prefix[q.To] - prefix[q.From])
		steps[q.From] += pull
		steps[q.To] -= pull
	}
	return haar.Transform(floats.CumSum(steps, steps)[:len(data)])
}
