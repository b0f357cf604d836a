package synopsis

import (
	"math"
	"slices"

	"github.com/wavesum/wavesum/synopsis/internal/fit"
	"github.com/wavesum/wavesum/synopsis/internal/haar"
	"github.com/wavesum/wavesum/synopsis/internal/layout"
)

// learner is one method's fit to a vector, which takes changes and solves them together.
type learner interface {
	SetValue(bin int, value float64)
	AddWeight(r fit.Range)
	Solve() haar.Series
}

func newLearner(method Method, data []float64, ranges []fit.Range, o Options) learner {
	switch method {
	case Greedy:
		return fit.Greedy(data, fit.Workload{Ranges: ranges}, o.Coefficients)
	case WeightMapping:
		return fit.WeightMapping(data, fit.Workload{Ranges: ranges}, o.Coefficients)
	case DataMapping:
		return fit.DataMapping(data, fit.Workload{Ranges: ranges}, o.Coefficients)
	}
	p := &pointwise{data: slices.Clone(data), weights: make([]float64, len(data))}
	for _, r := range ranges {
		p.AddWeight(r)
	}
	switch method {
	case TwoStep:
		p.points = fit.TwoStep(data, p.weights, o.Coefficients)
	case MStep:
		p.points = fit.MStep(data, p.weights, o.Coefficients, o.Batch)
	case WWav:
		p.direct = func() haar.Series { return fit.WWav(p.data, p.weights, o.Coefficients) }
	default:
		p.direct = func() haar.Series { return fit.Haar(p.data, o.Coefficients) }
	}
	return p
}

// pointwise weighs each bin by the ranges that cover it.
type pointwise struct {
	data, weights []float64
	points        *fit.Points
	direct        func() haar.Series // for the baselines, which have no equations to patch
}

func (p *pointwise) SetValue(bin int, value float64) { p.data[bin] = value }

func (p *pointwise) AddWeight(r fit.Range) {
	for bin := r.From; bin < r.To; bin++ {
		p.weights[bin] += r.Weight
	}
}

func (p *pointwise) Solve() haar.Series {
	if p.direct != nil {
		return p.direct()
	}
	for bin, value := range p.data {
		p.points.Set(bin, value, p.weights[bin])
	}
	return p.points.Solve()
}

// binned is a snapshot laid out in bins for some queries.
type binned struct {
	layout      layout.Layout
	bins, heavy []float64
	queries     []layout.Query
}

func (s *snapshot) bin(queries []layout.Query) binned {
	if s.column.Empty() {
		return binned{}
	}
	b := binned{layout: layout.Place(s.column, queries, s.options.Coefficients), queries: queries}
	b.bins, b.heavy = b.layout.Measure(s.column)
	// Each bin is also a faint query of its own, so that none is left undetermined.
	b.queries = slices.Grow(slices.Clip(queries), len(b.bins))
	for i := range b.bins {
		b.queries = append(b.queries, layout.Query{Low: b.layout.Edges[i], High: b.layout.Edges[i+1], Weight: priorMinimum / float64(len(b.bins))})
	}
	return b
}

// ranges widens queries to whole bins. For Greedy, weights are divided by the square of the
// answer, which turns its squared error into a relative one.
func (s *snapshot) ranges(method Method, edges []float64, queries []layout.Query) []fit.Range {
	ranges := make([]fit.Range, 0, len(queries))
	for _, q := range queries {
		r := fit.Range{From: int(layout.Position(edges, q.Low)), To: int(math.Ceil(layout.Position(edges, q.High))), Weight: q.Weight}
		if r.From >= r.To {
			continue
		}
		if method == Greedy {
			relative := 1 + s.column.Mass.Within(edges[r.From], edges[r.To])/s.column.Floor()
			r.Weight /= relative * relative
		}
		ranges = append(ranges, r)
	}
	return ranges
}

// learn returns nil for a column with no finite value.
func (s *snapshot) learn(method Method, b binned) learner {
	if b.bins == nil {
		return nil
	}
	return newLearner(method, b.bins, s.ranges(method, b.layout.Edges, b.queries), s.options)
}

func (s *snapshot) model(method Method, b binned, l learner) *Model {
	m := &Model{method: method, sum: s.options.Sum, rows: s.rows, omitted: s.omitted, grid: s.column.Grid, edges: b.layout.Edges}
	if l != nil {
		m.series = l.Solve()
	}
	m.heavy = append(make([]HeavyValue, 0, len(b.heavy)+len(s.nonFinite)), s.nonFinite...)
	for i, amount := range b.heavy {
		m.heavy = append(m.heavy, HeavyValue{b.layout.Heavy[i], amount})
	}
	slices.SortFunc(m.heavy, func(a, b HeavyValue) int {
		if less(a.Value, b.Value) {
			return -1
		}
		return 1
	})
	return m
}
