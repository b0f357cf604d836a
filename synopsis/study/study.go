// Package study reruns the experiments of section 2.7 of Su Chen's "Data Compression in Dynamic
// Systems". They apply the methods to plain vectors, with none of the bins, heavy values or
// made-up queries that package synopsis adds.
package study

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/wavesum/wavesum/synopsis"
	"github.com/wavesum/wavesum/synopsis/internal/fit"
	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// maxLength bounds the vectors, since range weights take memory quadratic in their length.
const maxLength = 8192

// Experiment is one kind of data under one kind of weights.
type Experiment struct {
	Ranges bool   // the weights are on range sums, not on points
	Data   string // normal, exponential or uniform
	Zipf   float64
	Curves []Curve
}

// Curve is a method's relative error at each number of coefficients.
type Curve struct {
	Method synopsis.Method
	Errors []float64
}

var distributions = []struct {
	name string
	draw func(*rand.Rand) float64
}{
	{"normal", func(r *rand.Rand) float64 { return 10 + 10*r.NormFloat64() }},
	{"exponential", func(r *rand.Rand) float64 { return 100 * r.ExpFloat64() }},
	{"uniform", func(r *rand.Rand) float64 { return 1 + 9*r.Float64() }},
}

// Run returns the point-wise and the range-sum experiment for each Zipf exponent and distribution,
// on vectors of length n, at each of the given numbers of coefficients.
func Run(ctx context.Context, n int, sizes []int, seed uint64) ([]Experiment, error) {
	if n < 2 || n > maxLength || bits.OnesCount(uint(n)) != 1 {
		return nil, fmt.Errorf("the length must be a power of two from 2 to %d, not %d", maxLength, n)
	}
	if limit := min(n, synopsis.MaxCoefficients); len(sizes) == 0 || slices.Min(sizes) < 1 || slices.Max(sizes) > limit {
		return nil, fmt.Errorf("the numbers of coefficients must be from 1 to %d, not %v", limit, sizes)
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	vectors := make([][]float64, len(distributions))
	for i, d := range distributions {
		for range n {
			vectors[i] = append(vectors[i], d.draw(rng))
		}
	}
	var experiments []Experiment
	for _, exponent := range []float64{0.2, 0.5, 0.8} {
		for kind, p := range []problem{pointProblem(zipf(rng, n, exponent)), rangeProblem(n, zipf(rng, n*(n+1)/2, exponent))} {
			for i, d := range distributions {
				if err := ctx.Err(); err != nil {
					return nil, err
				}
				experiments = append(experiments, Experiment{kind == 1, d.name, exponent, p.curves(vectors[i], sizes)})
			}
		}
	}
	return experiments, nil
}

// zipf returns the weights 1/rank^exponent in random order.
func zipf(rng *rand.Rand, count int, exponent float64) []float64 {
	weights := make([]float64, count)
	for i := range weights {
		weights[i] = math.Exp(-exponent * math.Log(float64(i+1)))
	}
	rng.Shuffle(count, func(i, j int) { weights[i], weights[j] = weights[j], weights[i] })
	return weights
}

type method struct {
	name synopsis.Method
	fit  func(data []float64, size int) haar.Series
}

type problem struct {
	methods []method
	// norm is the weighted sum of the squared answers on a vector.
	norm func(v []float64) float64
}

func (p problem) curves(data []float64, sizes []int) []Curve {
	whole, curves := p.norm(data), make([]Curve, len(p.methods))
	for i, m := range p.methods {
		curves[i].Method = m.name
		for _, size := range sizes {
			series := m.fit(data, size)
			miss := series.Expand()
			floats.Sub(miss, data)
			curves[i].Errors = append(curves[i].Errors, p.norm(miss)/whole)
		}
	}
	return curves
}

func pointProblem(weights []float64) problem {
	return problem{
		methods: []method{
			{synopsis.Haar, fit.Haar},
			{synopsis.WWav, func(d []float64, size int) haar.Series { return fit.WWav(d, weights, size) }},
			{synopsis.TwoStep, func(d []float64, size int) haar.Series { return fit.TwoStep(d, weights, size).Solve() }},
			{synopsis.MStep, func(d []float64, size int) haar.Series { return fit.MStep(d, weights, size, 1).Solve() }},
		},
		norm: func(v []float64) float64 { return floats.Dot(weights, floats.MulTo(make([]float64, len(v)), v, v)) },
	}
}

// rangeProblem takes the weights in order of the ranges' ends, then their starts.
func rangeProblem(n int, weights []float64) problem {
	weight := func(from, to int) float64 { return weights[to*(to-1)/2+from] }
	workload := fit.Workload{Table: fit.Dense(n, weight)}
	solved := func(start func([]float64, fit.Workload, int) *fit.Ranges) func([]float64, int) haar.Series {
		return func(d []float64, size int) haar.Series { return start(d, workload, size).Solve() }
	}
	return problem{
		methods: []method{
			{synopsis.Haar, fit.Haar},
			{synopsis.DataMapping, solved(fit.DataMapping)},
			{synopsis.WeightMapping, solved(fit.WeightMapping)},
			{synopsis.Greedy, solved(fit.Greedy)},
		},
		norm: func(v []float64) float64 {
			prefix, sum := make([]float64, n+1), 0.0
			floats.CumSum(prefix[1:], v)
			for to, end := range prefix {
				for from, start := range prefix[:to] {
					sum += weight(from, to) * (end - start) * (end - start)
				}
			}
			return sum
		},
	}
}
