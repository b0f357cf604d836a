package haar

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestTransformOfTheThesisExample(t *testing.T) {
	got := Transform([]float64{1, 9, 10, 3, 3, 5, 4, 7})
	if want := []float64{14.849, 1.414, -1.5, -1.5, -5.657, 4.950, -1.414, -2.121}; !floats.EqualApprox(got, want, 1e-3) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestAllCoefficientsRestoreTheData(t *testing.T) {
	for _, data := range [][]float64{{3}, {3, -1}, {1, 9, 10, 3, 3, 5, 4, 7}} {
		indexes := []int{0, 1, 2, 3, 4, 5, 6, 7}[:len(data)]
		s := NewSeries(len(data), false, indexes, Transform(data), nil)
		if got := s.Expand(); !floats.EqualApprox(got, data, 1e-12) {
			t.Errorf("got %v, want %v", got, data)
		}
	}
}

func TestPrefixMatchesTheExpandedSeries(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for trial := range 90 {
		n := 1 << rng.IntN(7)
		indexes := rng.Perm(n)[:rng.IntN(n+1)]
		values, tilts := make([]float64, len(indexes)), make([]float64, len(indexes))
		for i := range values {
			values[i], tilts[i] = rng.NormFloat64(), rng.ExpFloat64()
		}
		if trial%3 != 0 {
			tilts = nil
		}
		s := NewSeries(n, trial%3 == 1, indexes, values, tilts)
		data := append(s.Expand(), 0)
		for position := 0.0; position <= float64(n); position += 0.25 {
			bin, part := math.Modf(position)
			if got, want := s.Prefix(position), floats.Sum(data[:int(bin)])+part*data[int(bin)]; math.Abs(got-want) > 1e-10 {
				t.Fatalf("%+v: Prefix(%v) = %v, want %v", s, position, got, want)
			}
		}
	}
}

func TestRankingFollowsChanges(t *testing.T) {
	const n = 128
	rng, r := rand.New(rand.NewPCG(2, 2)), NewRanking(n)
	for range 300 {
		from := rng.IntN(n)
		to := min(n, from+1+rng.IntN(5))
		for i := from; i < to; i++ {
			r.Bins()[i] = rng.NormFloat64()
		}
		r.Refresh(from, to)
		all, count := Transform(r.Bins()), 1+rng.IntN(n)
		var got, want []float64
		for _, k := range r.Largest(count) {
			got = append(got, -math.Abs(all[k]))
		}
		for _, c := range all {
			if c != 0 {
				want = append(want, -math.Abs(c))
			}
		}
		if slices.Sort(want); !slices.Equal(got, want[:min(count, len(want))]) {
			t.Fatalf("the %d largest are %v, want the first of %v", count, got, want)
		}
	}
}
