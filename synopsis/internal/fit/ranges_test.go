package fit

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

type rangeMethod func(data []float64, workload Workload, size int) *Ranges

var mappings = map[string]rangeMethod{"weight-mapping": WeightMapping, "data-mapping": DataMapping}

// stressed is the vector whose largest wavelets a mapping must choose.
func stressed(data []float64, ranges []Range, cumulative bool) []float64 {
	v := make([]float64, len(data))
	for _, r := range ranges {
		for i := range v {
			if !cumulative && r.From <= i && i < r.To {
				v[i] += math.Sqrt(r.Weight) * data[i]
			}
			if cumulative && (i == r.From-1 || i == r.To-1) {
				v[i] += math.Sqrt(r.Weight) * floats.Sum(data[:i+1])
			}
		}
	}
	return v
}

func TestMappingsMatchTheOracle(t *testing.T) {
	const n = 32
	for name, method := range mappings {
		t.Run(name, func(t *testing.T) {
			seeded(t, 5, func(rng *rand.Rand) {
				data, cells, bins, size := randomVector(rng, n), randomVector(rng, n*(n+1)), randomVector(rng, n), 1+rng.IntN(16)
				check := func(workload Workload, ranges []Range, exactChoice bool) {
					t.Helper()
					s := method(data, workload, size).Solve()
					requireOptimal(t, s, data, ranges)
					if exactChoice {
						requireBasis(t, s, denseLargest(stressed(data, ranges, s.Cumulative), size, nil))
					}
				}
				sparse, singular := randomRanges(rng, n, 120), randomRanges(rng, n, 3)
				check(Workload{Ranges: sparse}, sparse, true)
				check(Workload{Ranges: singular}, singular, false)
				arbitrary := func(from, to int) float64 { return cells[from*(n+1)+to] }
				check(Workload{Table: Dense(n, arbitrary)}, allRanges(n, arbitrary), true)
				check(Workload{Table: Uniform(n)}, allRanges(n, func(int, int) float64 { return 1 }), true)
				check(Workload{Table: UniformLength(n, 2, 0.5)}, allRanges(n, func(from, to int) float64 { return 2 + 0.5*float64(to-from-1) }), false)
				check(Workload{Table: Hierarchical(bins)}, allRanges(n, func(from, to int) float64 { return floats.Sum(bins[from:to]) }), false)
			})
		})
	}
}

func TestSeparableRootsAreCloseToTheTrueOnes(t *testing.T) {
	const n = 256
	for _, table := range []Table{UniformLength(n, 1, 3), Hierarchical(randomVector(rand.New(rand.NewPCG(1, 1)), n))} {
		starts, ends := table.roots()
		trueStarts, trueEnds := Dense(n, table.Weight).roots()
		if !floats.EqualApprox(starts, trueStarts, 0.03) || !floats.EqualApprox(ends, trueEnds, 0.03) {
			t.Errorf("starts %v, want %v; ends %v, want %v", starts, trueStarts, ends, trueEnds)
		}
	}
}

func TestGreedyTakesTheBestWaveletAtEachStep(t *testing.T) {
	seeded(t, 3, func(rng *rand.Rand) {
		const n, size = 16, 6
		data, cells := randomVector(rng, n), randomVector(rng, n*(n+1))
		weight := func(from, to int) float64 { return cells[from*(n+1)+to] }
		sparse := randomRanges(rng, n, 60)
		for i, workload := range []Workload{{Ranges: sparse}, {Table: Dense(n, weight)}} {
			ranges := [][]Range{sparse, allRanges(n, weight)}[i]
			var basis []int
			for len(basis) < size {
				errs := slices.Repeat([]float64{math.Inf(1)}, n)
				for k := range n {
					if !slices.Contains(basis, k) {
						errs[k] = squaredError(data, leastSquares(t, data, ranges, append(basis, k), false), ranges)
					}
				}
				basis = append(basis, floats.MinIdx(errs))
			}
			s := Greedy(data, workload, size).Solve()
			requireBasis(t, s, basis)
			requireOptimal(t, s, data, ranges)
		}
	})
}

func TestUpdatedRangesEqualARebuild(t *testing.T) {
	const n, size = 32, 10
	for name, method := range mappings {
		t.Run(name, func(t *testing.T) {
			seeded(t, 6, func(rng *rand.Rand) {
				data, cells := randomVector(rng, n), make([]float64, n*(n+1))
				for _, r := range randomRanges(rng, n, 80) {
					cells[r.From*(n+1)+r.To] = r.Weight
				}
				isDense := rng.IntN(2) == 0
				workload := func() Workload {
					frozen := slices.Clone(cells)
					weight := func(from, to int) float64 { return frozen[from*(n+1)+to] }
					if isDense {
						return Workload{Table: Dense(n, weight)}
					}
					return Workload{Ranges: slices.DeleteFunc(allRanges(n, weight), func(r Range) bool { return r.Weight == 0 })}
				}
				live := method(data, workload(), size)
				for range 60 {
					for range 1 + rng.IntN(3) {
						r := randomRange(rng, n)
						if cell := &cells[r.From*(n+1)+r.To]; rng.IntN(2) == 0 {
							live.AddWeight(Range{r.From, r.To, r.Weight - *cell})
							*cell = r.Weight
						} else {
							data[r.From] = 3 * r.Weight
							live.SetValue(r.From, data[r.From])
						}
					}
					requireSame(t, live.Solve(), method(data, workload(), size).Solve())
				}
			})
		})
	}
}

func TestUpdatedGreedyStaysOptimalInItsBasis(t *testing.T) {
	seeded(t, 5, func(rng *rand.Rand) {
		data, ranges := randomVector(rng, 32), randomRanges(rng, 32, 50)
		live := Greedy(data, Workload{Ranges: ranges}, 8)
		for _, r := range randomRanges(rng, 32, 20) {
			data[r.From], ranges = 4*r.Weight, append(ranges, r)
			live.SetValue(r.From, data[r.From])
			live.AddWeight(r)
		}
		requireOptimal(t, live.Solve(), data, ranges)
	})
}

func BenchmarkMappings(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	data, workload := randomVector(rng, benchBins), Workload{Ranges: make([]Range, 1000)}
	short := func() Range {
		from := rng.IntN(benchBins - 4096)
		return Range{from, from + 1 + rng.IntN(4096), 1}
	}
	for i := range workload.Ranges {
		workload.Ranges[i] = short()
	}
	for name, method := range mappings {
		b.Run(name+"/rebuild", func(b *testing.B) {
			for b.Loop() {
				method(data, workload, benchSize).Solve()
			}
		})
		live := method(data, workload, benchSize)
		b.Run(name+"/value", func(b *testing.B) {
			for b.Loop() {
				live.SetValue(rng.IntN(benchBins), rng.ExpFloat64())
				live.Solve()
			}
		})
		b.Run(name+"/weight", func(b *testing.B) {
			for b.Loop() {
				live.AddWeight(workload.Ranges[rng.IntN(len(workload.Ranges))])
				live.Solve()
			}
		})
	}
}
