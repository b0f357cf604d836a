package haar

import "math/bits"

// Pyramid holds a vector and, at index k, its sum under wavelet k. Sums are always recomputed from
// their two halves, so a pyramid that was updated equals a new one bit for bit.
type Pyramid []float64

// NewPyramid returns the pyramid of n zeros.
func NewPyramid(n int) Pyramid { return make(Pyramid, 2*n) }

// PyramidOf returns the pyramid of a copy of data.
func PyramidOf(data []float64) Pyramid {
	p := NewPyramid(len(data))
	copy(p.Bins(), data)
	p.Refresh(0, len(data))
	return p
}

// Bins returns the vector itself. Call Refresh after writing to it.
func (p Pyramid) Bins() []float64 { return p[len(p)/2:] }

// Refresh recomputes the sums above bins [from, to) in O(to - from + log n).
func (p Pyramid) Refresh(from, to int) {
	n := len(p) / 2
	for lo, hi := (n+from)/2, (n+to-1)/2; lo > 0; lo, hi = lo/2, hi/2 {
		for k := lo; k <= hi; k++ {
			p[k] = p[2*k] + p[2*k+1]
		}
	}
}

// Set changes one bin.
func (p Pyramid) Set(bin int, value float64) {
	p.Bins()[bin] = value
	p.Refresh(bin, bin+1)
}

// Coefficient returns the inner product of the vector and wavelet k.
func (p Pyramid) Coefficient(k int) float64 {
	depth := bits.TrailingZeros(uint(len(p)))
	if k == 0 {
		return p[1] * heights[depth-1]
	}
	return (p[2*k] - p[2*k+1]) * heights[depth-bits.Len(uint(k))]
}

// Sum returns the sum of bins [from, to).
func (p Pyramid) Sum(from, to int) float64 {
	n, sum := len(p)/2, 0.0
	for lo, hi := n+from, n+to; lo < hi; lo, hi = (lo+1)/2, hi/2 {
		if lo&1 == 1 {
			sum += p[lo]
		}
		if hi&1 == 1 {
			sum += p[hi-1]
		}
	}
	return sum
}
