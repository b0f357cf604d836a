package synopsis

import (
	"slices"
	"sort"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
	"github.com/wavesum/wavesum/synopsis/internal/layout"
	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// Model is one fit. It never changes, so it needs no lock.
type Model struct {
	method   Method
	observed Accuracy
	sum      bool
	rows     float64
	omitted  float64
	grid     sketch.Grid
	edges    []float64 // nil when there is no finite value
	series   haar.Series
	heavy    []HeavyValue
}

// HeavyValue is an amount that counts in full for any range that admits the value.
type HeavyValue struct{ Value, Amount float64 }

// Estimate returns the rows in a range, between 0 and Rows, or with Options.Sum their sum.
func (m *Model) Estimate(r Range) float64 {
	estimate := 0.0
	if low, high := r.cuts(m.grid); low < high && m.edges != nil {
		estimate = m.series.Prefix(layout.Position(m.edges, high)) - m.series.Prefix(layout.Position(m.edges, low))
	}
	if !m.sum {
		estimate = max(0, estimate)
	}
	estimate += amountIn(m.heavy, r)
	if !m.sum {
		estimate = min(estimate, m.rows)
	}
	return estimate
}

func amountIn(heavy []HeavyValue, r Range) float64 {
	first := sort.Search(len(heavy), func(i int) bool { return !r.startsAfter(heavy[i].Value) })
	end := sort.Search(len(heavy), func(i int) bool { return r.endsBefore(heavy[i].Value) })
	amount := 0.0
	for _, h := range heavy[first:max(first, end)] {
		amount += h.Amount
	}
	return amount
}

// Method returns the method of this fit; it is never Auto.
func (m *Model) Method() Method { return m.method }

// Rows returns the number of rows recorded at the time of the fit.
func (m *Model) Rows() float64 { return m.rows }

// Omitted returns how many rows add nothing to sums because their amount is NaN, infinite or
// beyond 1e100. While there are any, an estimate must not stand in for the true sum.
func (m *Model) Omitted() float64 { return m.omitted }

// Observed returns the error that this method last showed on held-out queries.
func (m *Model) Observed() Accuracy { return m.observed }

// Bytes returns the size of all that Estimate reads: edges, coefficients, heavy values, the grid
// and the row count.
func (m *Model) Bytes() int { return 24 + 8*len(m.edges) + m.series.Bytes() + 16*len(m.heavy) }

// Stored is a Model as plain rows, for a table or a page. wavesum.estimate is the SQL that
// computes Estimate from it.
type Stored struct {
	// Origin and Step are the grid that all finite values lie on; Step is 0 if there is none.
	Origin, Step float64
	// Edges bound the bins: bin i, from 0, is [Edges[i], Edges[i+1]). It is empty if there are none.
	Edges        []float64
	Coefficients []Coefficient
	// Heavy ascends, and holds the infinities and NaN too.
	Heavy []HeavyValue
}

// Coefficient is one wavelet's term.
type Coefficient struct {
	Index int // 0 is the constant, 1 spans all bins, and 2k and 2k+1 span the halves of k
	Value float64
	// Spans say what the term adds to the bins, in the same way for every method.
	Spans []Span
}

// Span adds PerBin to each of the bins [From, To).
type Span struct {
	From, To int
	PerBin   float64
}

// Stored returns a copy of the model's contents.
func (m *Model) Stored() Stored {
	stored := Stored{Origin: m.grid.Origin, Step: m.grid.Step, Edges: slices.Clone(m.edges), Heavy: slices.Clone(m.heavy)}
	for i, index := range m.series.Indexes {
		w, left, right := m.series.Term(i)
		spans := []Span{{w.Start, w.Middle, left}, {w.Middle, w.End, right}}
		if m.series.Cumulative {
			// A step in the running total is an amount in one bin.
			spans = []Span{{w.Start, w.Start + 1, left}, {w.Middle, w.Middle + 1, right - left}, {w.End, w.End + 1, -right}}
		}
		spans = slices.DeleteFunc(spans, func(s Span) bool { return s.From >= m.series.Bins })
		stored.Coefficients = append(stored.Coefficients, Coefficient{int(index), m.series.Values[i], spans})
	}
	return stored
}
