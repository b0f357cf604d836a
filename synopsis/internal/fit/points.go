package fit

import (
	"math"
	"slices"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// Points minimises the sum over bins of weight times squared error.
type Points struct {
	size                   int
	data, weights, product haar.Pyramid
	ranking                *haar.Ranking // of sqrt(weight) * data; nil when the basis is fixed
	equations              equations
}

func newPoints(data, weights []float64, size int) *Points {
	p := &Points{size: size, data: haar.PyramidOf(data), weights: haar.PyramidOf(weights), product: haar.NewPyramid(len(data))}
	product := p.product.Bins()
	for i, w := range weights {
		product[i] = w * data[i]
	}
	p.product.Refresh(0, len(data))
	return p
}

// TwoStep takes the largest wavelets of sqrt(weight) * data, in O(n + size^3). After any changes,
// Solve returns what a new TwoStep would.
func TwoStep(data, weights []float64, size int) *Points {
	p := newPoints(data, weights, size)
	p.ranking = haar.NewRanking(len(data))
	scaled := p.ranking.Bins()
	for i, w := range weights {
		scaled[i] = math.Sqrt(w) * data[i]
	}
	p.ranking.Refresh(0, len(data))
	return p
}

// MStep adds the batch largest wavelets of sqrt(weight) * (data - fit) and solves, until it has
// size of them. Later changes move the coefficients but keep the basis.
func MStep(data, weights []float64, size, batch int) *Points {
	p := newPoints(data, weights, size)
	residual, roots := make([]float64, len(data)), make([]float64, len(data))
	for i, w := range weights {
		roots[i] = math.Sqrt(w)
	}
	for len(p.equations.basis) < size {
		series := p.Solve()
		for i, fitted := range series.Expand() {
			residual[i] = roots[i] * (data[i] - fitted)
		}
		scores := haar.Transform(residual)
		for _, k := range p.equations.basis {
			scores[k] = 0
		}
		more := largest(scores, min(max(batch, 1), size-len(p.equations.basis)))
		if len(more) == 0 {
			break
		}
		p.use(slices.Concat(p.equations.basis, more))
	}
	return p
}

// use moves to a basis. Two wavelets are disjoint, equal, or one is constant under the other, so
// each new entry is one look-up in the pyramid of the weights.
func (p *Points) use(basis []int) {
	e, n := &p.equations, len(p.data.Bins())
	for i := e.rebase(basis); i < len(e.basis); i++ {
		k := e.basis[i]
		e.q[i] = p.product.Coefficient(k)
		height := haar.At(n, k).Height
		e.add(i, i, height*height*p.weights[max(k, 1)])
		for j, l := range e.basis[:i] {
			outer, inner := min(k, l), max(k, l)
			e.add(i, j, haar.At(n, outer).Value(haar.At(n, inner).Start)*p.weights.Coefficient(inner))
		}
	}
}

// Set changes the value and weight of one bin, in O(size + log^2 n).
func (p *Points) Set(bin int, value, weight float64) {
	if value == p.data.Bins()[bin] && weight == p.weights.Bins()[bin] {
		return
	}
	var responses []response
	for slot, k := range p.equations.basis {
		if v := haar.At(len(p.data.Bins()), k).Value(bin); v != 0 {
			responses = append(responses, response{slot, v})
		}
	}
	p.equations.addQuery(responses, weight-p.weights.Bins()[bin], 0, 0)
	p.equations.shiftAnswer(responses, weight*value-p.product.Bins()[bin])
	p.data.Set(bin, value)
	p.weights.Set(bin, weight)
	p.product.Set(bin, weight*value)
	if p.ranking != nil {
		p.ranking.Bins()[bin] = math.Sqrt(weight) * value
		p.ranking.Refresh(bin, bin+1)
	}
}

// Solve returns the fit for the present values and weights.
func (p *Points) Solve() haar.Series {
	if p.ranking != nil {
		p.use(p.ranking.Largest(p.size))
	}
	return haar.NewSeries(len(p.data.Bins()), false, p.equations.basis, p.equations.solve(p.data.Coefficient), nil)
}
