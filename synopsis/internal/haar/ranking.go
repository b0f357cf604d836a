package haar

import "math"

// negligible is the share of the largest coefficient below which another is only rounding.
const negligible = 1e-12

// Ranking finds the largest coefficients of a changing vector without visiting the others.
type Ranking struct {
	sums Pyramid
	peak []float64 // the largest magnitude among wavelet k and those below it
}

// NewRanking returns the ranking of n zeros.
func NewRanking(n int) *Ranking { return &Ranking{NewPyramid(n), make([]float64, n)} }

// Bins returns the vector itself. Call Refresh after writing to it.
func (r *Ranking) Bins() []float64 { return r.sums.Bins() }

// Refresh recomputes the coefficients that bins [from, to) affect.
func (r *Ranking) Refresh(from, to int) {
	r.sums.Refresh(from, to)
	n := len(r.peak)
	for lo, hi := (n+from)/2, (n+to-1)/2; lo > 0; lo, hi = lo/2, hi/2 {
		for k := lo; k <= hi; k++ {
			r.peak[k] = math.Abs(r.sums.Coefficient(k))
			if 2*k < n {
				r.peak[k] = max(r.peak[k], r.peak[2*k], r.peak[2*k+1])
			}
		}
	}
}

// Largest returns the wavelets of the count largest coefficients, largest first, leaving out zeros.
func (r *Ranking) Largest(count int) []int {
	n := len(r.peak)
	frontier := []candidate{{0, false, math.Abs(r.sums.Coefficient(0))}}
	if n > 1 {
		frontier = push(frontier, candidate{1, true, r.peak[1]})
	}
	floor := negligible * frontier[len(frontier)-1].size
	var chosen []int
	for len(chosen) < count && len(frontier) > 0 {
		best := frontier[len(frontier)-1]
		frontier = frontier[:len(frontier)-1]
		k := best.wavelet
		switch {
		case best.size <= floor:
			return chosen
		case !best.subtree:
			chosen = append(chosen, k)
		default:
			if 2*k < n {
				frontier = push(frontier, candidate{2*k + 1, true, r.peak[2*k+1]})
				frontier = push(frontier, candidate{2 * k, true, r.peak[2*k]})
			}
			frontier = push(frontier, candidate{k, false, math.Abs(r.sums.Coefficient(k))})
			// Each candidate yields a wavelet of its size, so only the best few can still be chosen.
			frontier = frontier[max(0, len(frontier)-(count-len(chosen))):]
		}
	}
	return chosen
}

// candidate is one wavelet, or all those in its subtree.
type candidate struct {
	wavelet int
	subtree bool
	size    float64
}

// push inserts c in a list that ascends by size.
func push(list []candidate, c candidate) []candidate {
	list = append(list, c)
	i := len(list) - 1
	for ; i > 0 && list[i-1].size > c.size; i-- {
		list[i] = list[i-1]
	}
	list[i] = c
	return list
}
