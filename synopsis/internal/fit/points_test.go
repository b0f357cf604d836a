package fit

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func weightedResidual(data, fitted, weights []float64) []float64 {
	residual := make([]float64, len(data))
	for i := range data {
		residual[i] = math.Sqrt(weights[i]) * (data[i] - fitted[i])
	}
	return residual
}

func TestTwoStepMatchesTheOracle(t *testing.T) {
	seeded(t, 20, func(rng *rand.Rand) {
		data, weights, size := randomVector(rng, 64), randomVector(rng, 64), 1+rng.IntN(24)
		clear(weights[:rng.IntN(20)])
		s := TwoStep(data, weights, size).Solve()
		requireOptimal(t, s, data, pointRanges(weights))
		if weights[0] > 0 {
			requireBasis(t, s, denseLargest(weightedResidual(data, make([]float64, 64), weights), size, nil))
		}
	})
}

func TestMStepMatchesTheOracle(t *testing.T) {
	seeded(t, 4, func(rng *rand.Rand) {
		const n, size = 32, 10
		data, weights := randomVector(rng, n), randomVector(rng, n)
		for _, batch := range []int{1, 3, size} {
			var basis []int
			for fitted := make([]float64, n); len(basis) < size; fitted = leastSquares(t, data, pointRanges(weights), basis, false) {
				basis = append(basis, denseLargest(weightedResidual(data, fitted, weights), min(batch, size-len(basis)), basis)...)
			}
			s := MStep(data, weights, size, batch).Solve()
			requireBasis(t, s, basis)
			requireOptimal(t, s, data, pointRanges(weights))
		}
		requireSame(t, MStep(data, weights, size, size).Solve(), TwoStep(data, weights, size).Solve())
	})
}

func TestHaarMatchesTheOracle(t *testing.T) {
	seeded(t, 10, func(rng *rand.Rand) {
		data, size := randomVector(rng, 32), 1+rng.IntN(32)
		s := Haar(data, size)
		requireBasis(t, s, denseLargest(data, size, nil))
		requireOptimal(t, s, data, pointRanges(slices.Repeat([]float64{1}, 32)))
	})
}

func TestWWavMatchesTheOracle(t *testing.T) {
	seeded(t, 10, func(rng *rand.Rand) {
		const n, size = 32, 9
		data, weights := randomVector(rng, n), randomVector(rng, n)
		// The stretched wavelet is the plain one, made to sum to zero under the weights.
		stretched := func(k int) []float64 {
			v, left, right := denseWavelet(n, k), 0.0, 0.0
			for i, x := range v {
				left, right = left+max(x, 0)*weights[i], right-min(x, 0)*weights[i]
			}
			for i, x := range v {
				if v[i] = math.Sqrt(weights[i]) * x; x < 0 {
					v[i] *= left / right
				}
			}
			return floats.ScaleTo(v, 1/floats.Norm(v, 2), v)
		}
		target := weightedResidual(data, make([]float64, n), weights)
		scores, order := make([]float64, n), make([]int, n)
		for k := range scores {
			scores[k] = -math.Abs(floats.Dot(stretched(k), target))
		}
		floats.Argsort(scores, order)
		s := WWav(data, weights, size)
		requireBasis(t, s, order[:size])

		design := mat.NewDense(n, size, nil)
		for j, k := range order[:size] {
			design.SetCol(j, stretched(k))
		}
		var solution, want mat.VecDense
		if err := solution.SolveVec(design, mat.NewVecDense(n, target)); err != nil {
			t.Fatal(err)
		}
		want.MulVec(design, &solution)
		if got := weightedResidual(s.Expand(), make([]float64, n), weights); !floats.EqualApprox(got, want.RawVector().Data, 1e-9) {
			t.Fatalf("got %v, the oracle %v", got, want.RawVector().Data)
		}
	})
}

func TestUpdatedPointsEqualARebuild(t *testing.T) {
	seeded(t, 4, func(rng *rand.Rand) {
		const n, size = 128, 16
		data, weights := randomVector(rng, n), randomVector(rng, n)
		two, many := TwoStep(data, weights, size), MStep(data, weights, size, 2)
		for range 100 {
			for range 1 + rng.IntN(4) {
				bin := rng.IntN(n)
				[][]float64{data, weights}[rng.IntN(2)][bin] = 5 * rng.ExpFloat64()
				two.Set(bin, data[bin], weights[bin])
				many.Set(bin, data[bin], weights[bin])
			}
			requireSame(t, two.Solve(), TwoStep(data, weights, size).Solve())
		}
		requireOptimal(t, many.Solve(), data, pointRanges(weights))
	})
}

const benchBins, benchSize = 1 << 20, 64

func BenchmarkTwoStep(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	data, weights := randomVector(rng, benchBins), randomVector(rng, benchBins)
	b.Run("rebuild", func(b *testing.B) {
		for b.Loop() {
			TwoStep(data, weights, benchSize).Solve()
		}
	})
	b.Run("update", func(b *testing.B) {
		p := TwoStep(data, weights, benchSize)
		for b.Loop() {
			p.Set(rng.IntN(benchBins), 10*rng.ExpFloat64(), rng.ExpFloat64())
			p.Solve()
		}
	})
}
