// Package haar is the orthonormal Haar basis over a power-of-two number of bins.
//
// Wavelets are numbered as a binary heap: 0 is the constant, 1 spans all bins, and the halves of k
// are spanned by 2k and 2k+1. A wavelet is positive on its left half.
package haar

import (
	"math"
	"math/bits"
)

// Wavelet is Height on bins [Start, Middle) and -Height on [Middle, End).
type Wavelet struct {
	Start, Middle, End int
	Height             float64
}

// heights[i] is the height of a wavelet that spans 2^i bins.
var heights = func() (h [63]float64) {
	for i := range h {
		h[i] = 1 / math.Sqrt(math.Ldexp(1, i))
	}
	return h
}()

// At returns wavelet k of n.
func At(n, k int) Wavelet {
	if k == 0 {
		return Wavelet{0, n, n, heights[bits.TrailingZeros(uint(n))]}
	}
	level := bits.Len(uint(k)) - 1
	width := n >> level
	start := (k - 1<<level) * width
	return Wavelet{start, start + width/2, start + width, heights[bits.TrailingZeros(uint(width))]}
}

// Value returns the wavelet's value in one bin.
func (w Wavelet) Value(bin int) float64 {
	switch {
	case bin < w.Start || bin >= w.End:
		return 0
	case bin < w.Middle:
		return w.Height
	}
	return -w.Height
}

// Prefix returns the sum of the wavelet over the bins before cut.
func (w Wavelet) Prefix(cut int) float64 {
	if cut <= w.Start || cut > w.End {
		return 0
	}
	return w.Height * float64(min(cut-w.Start, 2*w.Middle-w.Start-cut))
}

// Transform returns all coefficients of data in O(n).
func Transform(data []float64) []float64 {
	sums := PyramidOf(data)
	coefficients := make([]float64, len(data))
	for k := range coefficients {
		coefficients[k] = sums.Coefficient(k)
	}
	return coefficients
}
