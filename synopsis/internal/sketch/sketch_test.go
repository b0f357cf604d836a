package sketch

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// worstRank returns the most rows by which the sketch misplaces a cut, having checked its shape.
func worstRank(t *testing.T, s *Sketch, values []float64) float64 {
	t.Helper()
	var saved bytes.Buffer
	if err := s.Encode(&saved); err != nil {
		t.Fatal(err)
	}
	if _, err := Decode(&saved); err != nil {
		t.Fatal(err)
	}
	cells, grid := s.Cells()
	curve := NewCurve(cells, grid, func(i int) float64 { return cells[i].Rows })
	if math.Abs(curve.Whole()-float64(len(values))) > 1e-3 {
		t.Fatalf("%v rows, want %d", curve.Whole(), len(values))
	}
	sorted, worst := slices.Sorted(slices.Values(values)), 0.0
	for rank, v := range sorted {
		if rank == 0 || sorted[rank-1] != v {
			worst = max(worst, math.Abs(curve.Before(grid.Cut(v, false))-float64(rank)))
		}
	}
	return worst
}

func TestRanksSurviveAnyOrderAndDeletes(t *testing.T) {
	const rows = 60000
	rng := rand.New(rand.NewPCG(1, 1))
	for name, draw := range map[string]func(i int) float64{
		"random":     func(int) float64 { return math.Exp(3 * rng.NormFloat64()) },
		"ascending":  func(i int) float64 { return 1.7e15 + 6e7*float64(i/2) },
		"descending": func(i int) float64 { return -math.Sqrt(float64(i)) },
		"narrowing":  func(i int) float64 { return rng.NormFloat64() * math.Exp(-float64(i)/4000) },
		"late spike": func(i int) float64 { return []float64{rng.Float64(), 0.5}[min(1, i/(rows/2))*rng.IntN(2)] },
		"cents":      func(int) float64 { return math.Round(rng.NormFloat64()*1e4) / 100 },
	} {
		t.Run(name, func(t *testing.T) {
			var s Sketch
			values := make([]float64, rows)
			for i := range values {
				values[i] = draw(i)
				s.Add(values[i], 1, 0)
			}
			for _, kept := range []int{rows, rows / 2, 0} {
				for _, v := range values[:len(values)-kept] {
					s.Add(v, -1, 0)
				}
				values = values[len(values)-kept:]
				if worst := worstRank(t, &s, values); worst > rows/1000 {
					t.Errorf("with %d rows, a cut is off by %v", kept, worst)
				}
			}
			if cells, _ := s.Cells(); len(cells) > 0 {
				t.Errorf("%d cells outlive their rows", len(cells))
			}
		})
	}
}

func TestFewDistinctValuesAreExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	var s Sketch
	values := make([]float64, 30000)
	for i := range values {
		values[i] = math.Sqrt(float64(rng.IntN(5000)))
		s.Add(values[i], 1, 0)
	}
	if worst := worstRank(t, &s, values); worst != 0 {
		t.Fatalf("a cut is off by %v", worst)
	}
}

func TestGridIsFound(t *testing.T) {
	for _, c := range []struct {
		values []float64
		step   float64
	}{
		{[]float64{7}, 0},
		{[]float64{3, 9, -12}, 3},
		{[]float64{20, 20.1, 20.35}, 0.05},
		{[]float64{1.7e15 + 1, 1.7e15 + 6e7 + 1, 1.7e15 + 18e7 + 1}, 6e7},
		{[]float64{1, 2, math.Pi}, 0},
		{[]float64{1, 2, 1e300}, 0},
	} {
		var l lattice
		for _, v := range c.values {
			l.include(v)
		}
		if got := l.grid().Step; got != c.step {
			t.Errorf("%v: step %v, want %v", c.values, got, c.step)
		}
	}
}
