package haar

import (
	"cmp"
	"slices"
)

// Series approximates a vector by a few wavelets.
type Series struct {
	Bins int
	// Cumulative says that the wavelets add up to the running total of the vector, not to the vector.
	Cumulative bool
	Indexes    []int32 // ascending
	Values     []float64
	// Tilts multiply the right halves in a weighted basis; nil in the plain one.
	Tilts []float64
}

// NewSeries copies and sorts the terms; tilts may be nil.
func NewSeries(bins int, cumulative bool, indexes []int, values, tilts []float64) Series {
	order := make([]int, len(indexes))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(indexes[a], indexes[b]) })
	s := Series{Bins: bins, Cumulative: cumulative, Indexes: make([]int32, len(order)), Values: make([]float64, len(order))}
	if tilts != nil {
		s.Tilts = make([]float64, len(order))
	}
	for i, from := range order {
		s.Indexes[i], s.Values[i] = int32(indexes[from]), values[from]
		if tilts != nil {
			s.Tilts[i] = tilts[from]
		}
	}
	return s
}

// Term returns the i-th wavelet, and what it adds to each bin of its left and right halves.
func (s *Series) Term(i int) (w Wavelet, left, right float64) {
	w = At(s.Bins, int(s.Indexes[i]))
	left = s.Values[i] * w.Height
	if s.Tilts != nil {
		return w, left, -left * s.Tilts[i]
	}
	return w, left, -left
}

// Prefix returns the approximate sum of the bins before position, with the bin that position cuts
// counted in proportion. It reads only the log n wavelets above that bin.
func (s *Series) Prefix(position float64) float64 {
	if position <= 0 {
		return 0
	}
	bin := min(int(position), s.Bins-1)
	part := position - float64(bin)
	value, before := s.descend(bin)
	if !s.Cumulative {
		return before + part*value
	}
	previous := 0.0
	if bin > 0 {
		previous, _ = s.descend(bin - 1)
	}
	return previous + part*(value-previous)
}

// descend returns the sum of the terms in one bin, and in all bins before it.
func (s *Series) descend(bin int) (value, before float64) {
	if s.Tilts != nil {
		// Tilted wavelets do not sum to zero, so those left of the bin count too.
		for i := range s.Indexes {
			v, b := s.termAt(i, bin)
			value, before = value+v, before+b
		}
		return value, before
	}
	rest := s.Indexes
	for k := (s.Bins + bin) / 2; ; k /= 2 {
		i, found := slices.BinarySearch(rest, int32(k))
		if found {
			v, b := s.termAt(i, bin)
			value, before = value+v, before+b
		}
		if rest = rest[:i]; i == 0 {
			return value, before
		}
	}
}

func (s *Series) termAt(i, bin int) (value, before float64) {
	w, left, right := s.Term(i)
	switch {
	case bin < w.Start:
		return 0, 0
	case bin < w.Middle:
		return left, left * float64(bin-w.Start)
	case bin < w.End:
		value = right
	}
	return value, left*float64(w.Middle-w.Start) + right*float64(min(bin, w.End)-w.Middle)
}

// Expand returns the approximate vector.
func (s *Series) Expand() []float64 {
	data := make([]float64, s.Bins)
	for i := range s.Indexes {
		w, left, right := s.Term(i)
		for bin := w.Start; bin < w.Middle; bin++ {
			data[bin] += left
		}
		for bin := w.Middle; bin < w.End; bin++ {
			data[bin] += right
		}
	}
	if s.Cumulative {
		for bin := s.Bins - 1; bin > 0; bin-- {
			data[bin] -= data[bin-1]
		}
	}
	return data
}

// Bytes returns the size of the terms.
func (s *Series) Bytes() int { return 4*len(s.Indexes) + 8*len(s.Values) + 8*len(s.Tilts) }
