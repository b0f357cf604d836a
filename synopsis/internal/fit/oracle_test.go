package fit

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// The oracle writes every query as a row of a dense matrix and hands it to gonum's QR solver. It
// shares no arithmetic with the package.

func denseWavelet(n, k int) []float64 {
	v := make([]float64, n)
	start, width := 0, n
	if k > 0 {
		perLevel := 1 << int(math.Log2(float64(k)))
		width = n / perLevel
		start = (k - perLevel) * width
	}
	for i := range width {
		if v[start+i] = 1 / math.Sqrt(float64(width)); k > 0 && i >= width/2 {
			v[start+i] *= -1
		}
	}
	return v
}

// denseLargest returns, in ascending order, the count wavelets outside skip that are largest in v.
func denseLargest(v []float64, count int, skip []int) []int {
	var order []int
	for k := range v {
		if !slices.Contains(skip, k) {
			order = append(order, k)
		}
	}
	size := func(k int) float64 { return math.Abs(floats.Dot(v, denseWavelet(len(v), k))) }
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(size(b), size(a)) })
	return slices.Sorted(slices.Values(order[:count]))
}

// leastSquares returns the best vector for the ranges that the basis can express.
func leastSquares(t *testing.T, data []float64, ranges []Range, basis []int, cumulative bool) []float64 {
	t.Helper()
	n, signal := len(data), data
	if cumulative {
		signal = floats.CumSum(make([]float64, n), data)
	}
	design, target := mat.NewDense(len(ranges)+len(basis), len(basis), nil), mat.NewVecDense(len(ranges)+len(basis), nil)
	shapes, norms := make([][]float64, len(basis)), make([]float64, len(basis))
	for j, k := range basis {
		shapes[j] = denseWavelet(n, k)
		for i := n - 1; cumulative && i > 0; i-- {
			shapes[j][i] -= shapes[j][i-1]
		}
		for i, r := range ranges {
			design.Set(i, j, math.Sqrt(r.Weight)*floats.Sum(shapes[j][r.From:r.To]))
			target.SetVec(i, math.Sqrt(r.Weight)*floats.Sum(data[r.From:r.To]))
			norms[j] += design.At(i, j) * design.At(i, j)
		}
	}
	for j, k := range basis {
		pull := math.Sqrt(ownRidge*norms[j] + meanRidge*floats.Sum(norms)/float64(len(basis)))
		design.Set(len(ranges)+j, j, pull)
		target.SetVec(len(ranges)+j, pull*floats.Dot(signal, denseWavelet(n, k)))
	}
	var solution mat.VecDense
	if err := solution.SolveVec(design, target); err != nil {
		t.Fatal(err)
	}
	fitted := make([]float64, n)
	for j := range basis {
		floats.AddScaled(fitted, solution.AtVec(j), shapes[j])
	}
	return fitted
}

func squaredError(data, fitted []float64, ranges []Range) float64 {
	sum := 0.0
	for _, r := range ranges {
		miss := floats.Sum(data[r.From:r.To]) - floats.Sum(fitted[r.From:r.To])
		sum += r.Weight * miss * miss
	}
	return sum
}

func basisOf(s haar.Series) []int {
	basis := make([]int, len(s.Indexes))
	for i, k := range s.Indexes {
		basis[i] = int(k)
	}
	return basis
}

func requireOptimal(t *testing.T, s haar.Series, data []float64, ranges []Range) {
	t.Helper()
	if got, want := s.Expand(), leastSquares(t, data, ranges, basisOf(s), s.Cumulative); !floats.EqualApprox(got, want, 1e-6) {
		t.Fatalf("got %v, the oracle %v", got, want)
	}
}

func requireBasis(t *testing.T, s haar.Series, want []int) {
	t.Helper()
	if got := basisOf(s); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("chose wavelets %v, want %v", got, want)
	}
}

func requireSame(t *testing.T, updated, rebuilt haar.Series) {
	t.Helper()
	requireBasis(t, updated, basisOf(rebuilt))
	if off := floats.Distance(updated.Values, rebuilt.Values, 2); off > 1e-9*floats.Norm(rebuilt.Values, 2) {
		t.Fatalf("updated %v, rebuilt %v", updated.Values, rebuilt.Values)
	}
}

func seeded(t *testing.T, trials uint64, test func(rng *rand.Rand)) {
	for seed := range trials {
		t.Log("seed", seed)
		test(rand.New(rand.NewPCG(seed, 7)))
	}
}

func randomVector(rng *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = rng.ExpFloat64()
	}
	return v
}

func randomRange(rng *rand.Rand, n int) Range {
	from := rng.IntN(n)
	return Range{from, from + 1 + rng.IntN(n-from), rng.ExpFloat64()}
}

func randomRanges(rng *rand.Rand, n, count int) []Range {
	distinct := map[[2]int]bool{}
	var ranges []Range
	for len(ranges) < count {
		if r := randomRange(rng, n); !distinct[[2]int{r.From, r.To}] {
			distinct[[2]int{r.From, r.To}], ranges = true, append(ranges, r)
		}
	}
	return ranges
}

func pointRanges(weights []float64) []Range {
	ranges := make([]Range, len(weights))
	for i, w := range weights {
		ranges[i] = Range{i, i + 1, w}
	}
	return ranges
}

func allRanges(n int, weight func(from, to int) float64) []Range {
	var ranges []Range
	for from := range n {
		for to := from + 1; to <= n; to++ {
			ranges = append(ranges, Range{from, to, weight(from, to)})
		}
	}
	return ranges
}
