package fit

import "math"

// separable weighs range [from, to) as u[to] - v[from]. Then for p <= q,
//
//	M[p, q] = (p+1) * U[q] - V[p] * (n-q),  U[q] = sum of u after q,  V[p] = sum of v up to p,
//
// so a few vectors stand in for the prefix table.
type separable struct {
	u, v []float64
	// M[p, q] is the sum over both terms of left[p] * right[q].
	left, right       [2][]float64
	leftSum, rightSum [2][]float64
	square            []float64 // corner(x, x)
}

// Uniform weighs all ranges alike, in O(n).
func Uniform(n int) Table { return UniformLength(n, 1, 0) }

// UniformLength weighs a range of one bin as first, and adds step for each further bin, in O(n).
func UniformLength(n int, first, step float64) Table {
	u, v := make([]float64, n+1), make([]float64, n+1)
	for cut := range u {
		u[cut], v[cut] = first+step*float64(cut-1), step*float64(cut)
	}
	return newSeparable(u, v)
}

// Hierarchical weighs a range as the sum of the weights of its bins, in O(n).
func Hierarchical(weights []float64) Table {
	sums := prefixSums(weights)
	return newSeparable(sums, sums)
}

func newSeparable(u, v []float64) *separable {
	n := len(u) - 1
	s := &separable{u: u, v: v, square: make([]float64, n+1)}
	uSum, vSum := prefixSums(u), prefixSums(v)
	for t := range 2 {
		s.left[t], s.right[t] = make([]float64, n), make([]float64, n)
	}
	for p := range n {
		s.left[0][p], s.right[0][p] = float64(p+1), uSum[n+1]-uSum[p+1]
		s.left[1][p], s.right[1][p] = -vSum[p+1], float64(n-p)
	}
	for t := range 2 {
		s.leftSum[t], s.rightSum[t] = prefixSums(s.left[t]), prefixSums(s.right[t])
	}
	for p := range n {
		s.square[p+1] = s.square[p]
		for t := range 2 {
			s.square[p+1] += (2*s.leftSum[t][p] + s.left[t][p]) * s.right[t][p]
		}
	}
	return s
}

func (s *separable) Weight(from, to int) float64 { return s.u[to] - s.v[from] }

func (s *separable) corner(x, y int) float64 {
	sum := s.square[x]
	for t := range 2 {
		sum += s.leftSum[t][x] * (s.rightSum[t][y] - s.rightSum[t][x])
	}
	return sum
}

func (s *separable) apply(data []float64) []float64 {
	result := make([]float64, len(data))
	for t := range 2 {
		before, after := 0.0, 0.0
		for p, value := range data {
			before += s.left[t][p] * value
			result[p] += before * s.right[t][p]
		}
		for p := len(data) - 1; p >= 0; p-- {
			result[p] += after * s.left[t][p]
			after += s.right[t][p] * data[p]
		}
	}
	return result
}

// roots stays O(n) by splitting the ranges at a cut into a few groups and giving each range the mean
// weight of its group. That is exact for uniform weights and close for the others; it affects only
// which wavelets are chosen.
func (s *separable) roots() (starts, ends []float64) {
	n := len(s.u) - 1
	starts, ends = make([]float64, n+1), make([]float64, n+1)
	uSum, vSum := prefixSums(s.u), prefixSums(s.v)
	const groups = 8
	for cut := range n + 1 {
		for g := range groups {
			lo, hi := cut+1+(n-cut)*g/groups, cut+1+(n-cut)*(g+1)/groups
			count := float64(hi - lo)
			starts[cut] += math.Sqrt(max(0, count*(uSum[hi]-uSum[lo]-count*s.v[cut])))
			lo, hi = cut*g/groups, cut*(g+1)/groups
			count = float64(hi - lo)
			ends[cut] += math.Sqrt(max(0, count*(count*s.u[cut]-(vSum[hi]-vSum[lo]))))
		}
	}
	return starts, ends
}
