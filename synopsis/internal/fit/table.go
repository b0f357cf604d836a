package fit

import (
	"math"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// Table gives every range [from, to) of n bins a weight.
//
// With M[p, q] the weight of the ranges that cover both bins p and q, the error of a fit is e' M e,
// where e is its error in each bin. A wavelet is constant on at most three runs of bins, so an entry
// of P is a few rectangles of M, and a rectangle is four corners of M's prefix table.
type Table interface {
	// Weight returns the weight of one range.
	Weight(from, to int) float64
	// corner returns the sum of M[p, q] over p < x and q < y, for x <= y.
	corner(x, y int) float64
	// apply returns M times data.
	apply(data []float64) []float64
	// roots returns the sums of sqrt(weight) over the ranges that start, and that end, at each cut.
	roots() (starts, ends []float64)
}

// run is a constant stretch of a vector.
type run struct {
	from, to int
	height   float64
}

// inner returns f' M g.
func inner(t Table, f, g []run) float64 {
	corner := func(x, y int) float64 { return t.corner(min(x, y), max(x, y)) }
	sum := 0.0
	for _, a := range f {
		for _, b := range g {
			sum += a.height * b.height * ((corner(a.to, b.to) - corner(a.from, b.to)) - (corner(a.to, b.from) - corner(a.from, b.from)))
		}
	}
	return sum
}

type dense struct {
	weight       func(from, to int) float64
	corners      [][]float64 // [y][x] for x <= y
	starts, ends []float64
}

// Dense tabulates arbitrary weights in O(n^2) time and space. The function must stay as it is.
func Dense(n int, weight func(from, to int) float64) Table {
	d := &dense{weight, make([][]float64, n+1), make([]float64, n+1), make([]float64, n+1)}
	d.corners[0] = []float64{0}
	// First corners[q+1][p+1] = M[p, q], from the last bin back.
	reaching := make([]float64, n) // by start, the weight of the ranges that cover bin q
	for q := n - 1; q >= 0; q-- {
		row := make([]float64, q+2)
		for p := 0; p <= q; p++ {
			w := weight(p, q+1)
			d.starts[p] += math.Sqrt(w)
			d.ends[q+1] += math.Sqrt(w)
			reaching[p] += w
			row[p+1] = row[p] + reaching[p]
		}
		d.corners[q+1] = row
	}
	for y := 1; y <= n; y++ {
		row, above, strip := d.corners[y], d.corners[y-1], 0.0
		for x := 1; x < y; x++ {
			strip += row[x]
			row[x] = above[x] + strip
		}
		row[y] += above[y-1] + 2*strip
	}
	return d
}

func (d *dense) Weight(from, to int) float64     { return d.weight(from, to) }
func (d *dense) corner(x, y int) float64         { return d.corners[y][x] }
func (d *dense) roots() (starts, ends []float64) { return d.starts, d.ends }

func (d *dense) apply(data []float64) []float64 {
	prefix, steps := prefixSums(data), make([]float64, len(data)+1)
	for to := 1; to <= len(data); to++ {
		for from := range to {
			pull := d.weight(from, to) * (prefix[to] - prefix[from])
			steps[from] += pull
			steps[to] -= pull
		}
	}
	return prefixSums(steps)[1 : len(data)+1]
}

// prefixSums returns the sum before each cut, one more than there are values.
func prefixSums(values []float64) []float64 {
	sums := make([]float64, len(values)+1)
	for i, v := range values {
		sums[i+1] = sums[i] + v
	}
	return sums
}

// tabulated is a table together with what Q needs of the data.
type tabulated struct {
	Table
	pull    haar.Pyramid // M times the data as it was before the changes
	changes []run
}

func newTabulated(t Table, data []float64) *tabulated {
	return &tabulated{Table: t, pull: haar.PyramidOf(t.apply(data))}
}

// record notes a changed bin, and starts afresh once the notes are as long as the data.
func (t *tabulated) record(bin int, delta float64, data []float64) {
	if t.changes = append(t.changes, run{bin, bin + 1, delta}); len(t.changes) >= len(data) {
		*t = *newTabulated(t.Table, data)
	}
}

// fill adds the table's share of the entries of the slots from first on.
func (t *tabulated) fill(e *equations, shapes [][]run, first int) {
	for i := first; i < len(shapes); i++ {
		e.q[i] += inner(t.Table, shapes[i], t.changes)
		for _, r := range shapes[i] {
			e.q[i] += r.height * t.pull.Sum(r.from, r.to)
		}
		for j, other := range shapes[:i+1] {
			e.add(i, j, inner(t.Table, shapes[i], other))
		}
	}
}
