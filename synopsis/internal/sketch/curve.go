package sketch

import "slices"

// Curve is a running total along the axis, linear between its knots.
type Curve struct {
	X     []float64 // ascending
	Total []float64 // before each knot
}

// NewCurve spreads each cell's amount over the stretch that the cell takes up. Curves of the same
// cells have the same knots.
func NewCurve(cells []Cell, grid Grid, amount func(i int) float64) Curve {
	c := Curve{make([]float64, 0, 2*len(cells)), make([]float64, 0, 2*len(cells))}
	total := 0.0
	for i, cell := range cells {
		start, end := grid.Cut(cell.Low, false), grid.Cut(cell.High, true)
		if i == 0 || start > c.X[len(c.X)-1] {
			c.X, c.Total = append(c.X, start), append(c.Total, total)
		}
		if i+1 < len(cells) {
			end = min(end, grid.Cut(cells[i+1].Low, false))
		}
		total += amount(i)
		c.X, c.Total = append(c.X, max(end, c.X[len(c.X)-1])), append(c.Total, total)
	}
	return c
}

// Before returns the total left of x.
func (c Curve) Before(x float64) float64 {
	i, _ := slices.BinarySearch(c.X, x)
	switch {
	case i == 0:
		return 0
	case x >= c.X[len(c.X)-1]:
		return c.Whole()
	}
	return c.Total[i-1] + Fraction(x, c.X[i-1], c.X[i])*(c.Total[i]-c.Total[i-1])
}

// Within returns the total in [low, high).
func (c Curve) Within(low, high float64) float64 {
	if low >= high {
		return 0
	}
	return c.Before(high) - c.Before(low)
}

// Whole returns the total of all cells.
func (c Curve) Whole() float64 {
	if len(c.Total) == 0 {
		return 0
	}
	return c.Total[len(c.Total)-1]
}

// Reach returns where a curve that is not empty and never falls first reaches a total.
func (c Curve) Reach(total float64) float64 {
	i, _ := slices.BinarySearch(c.Total, total)
	if i == 0 || i == len(c.X) {
		return c.X[max(i-1, 0)]
	}
	return Between(c.X[i-1], c.X[i], Fraction(total, c.Total[i-1], c.Total[i]))
}
