package sketch

import "math"

const (
	maxDigits = 6
	maxExact  = 1 << 52
	// slack is the share of a step by which a bound may miss a grid point through rounding.
	slack = 1e-6
	// smear is the relative width that a single value takes up off a grid: wide enough to hold
	// several bin edges, too narrow for a query to tell.
	smear = 0x1p-44
)

// Grid says that every value is Origin plus a multiple of Step, as counts, prices and regular
// timestamps are. A zero Step says nothing.
type Grid struct{ Origin, Step float64 }

// Cut returns the point on the axis just before x, or just after it. On a grid, a value takes up
// one step around itself, so bounds that admit the same values give the same cut.
func (g Grid) Cut(x float64, after bool) float64 {
	switch {
	case math.IsInf(x, 0):
		return x
	case g.Step > 0 && after:
		return g.Origin + (math.Floor((x-g.Origin)/g.Step+slack)+0.5)*g.Step
	case g.Step > 0:
		return g.Origin + (math.Ceil((x-g.Origin)/g.Step-slack)-0.5)*g.Step
	case after:
		return min(x+max(math.Abs(x)*smear, 1e-300), math.MaxFloat64)
	}
	return x
}

// lattice finds the coarsest grid of the values seen, in units of 1/Scale. Scale is 0 before the
// first value.
type lattice struct {
	Scale, Largest float64
	Origin, Step   int64
	Broken         bool
}

func (l *lattice) include(x float64) {
	if l.Broken {
		return
	}
	first := l.Scale == 0
	l.Scale, l.Largest = max(l.Scale, 1), max(l.Largest, math.Abs(x))
	for math.Round(x*l.Scale)/l.Scale != x && l.Scale <= math.Pow10(maxDigits) {
		l.Scale, l.Origin, l.Step = l.Scale*10, l.Origin*10, l.Step*10
	}
	if l.Scale > math.Pow10(maxDigits) || l.Largest*l.Scale >= maxExact {
		*l = lattice{Broken: true}
		return
	}
	units := int64(math.Round(x * l.Scale))
	if first {
		l.Origin = units
	}
	distance := max(units-l.Origin, l.Origin-units)
	for l.Step != 0 {
		distance, l.Step = l.Step, distance%l.Step
	}
	l.Step = distance
}

func (l *lattice) grid() Grid {
	if l.Step == 0 {
		return Grid{}
	}
	return Grid{float64(l.Origin) / l.Scale, float64(l.Step) / l.Scale}
}

// next returns the nearest possible value above x (direction 1) or below it (-1).
func (l *lattice) next(x float64, direction int) float64 {
	if l.Step == 0 {
		return math.Nextafter(x, math.Inf(direction))
	}
	return (math.Round(x*l.Scale) + float64(int64(direction)*l.Step)) / l.Scale
}

// Fraction returns how far x lies from low to high, within [0, 1], without overflow.
func Fraction(x, low, high float64) float64 {
	switch {
	case x <= low:
		return 0
	case x >= high:
		return 1
	case math.IsInf(high-low, 0):
		return (x/2 - low/2) / (high/2 - low/2)
	}
	return (x - low) / (high - low)
}

// Between returns the point that lies a fraction of the way from low to high, without overflow.
func Between(low, high, fraction float64) float64 {
	half := (high/2 - low/2) * fraction
	return min(max(low+half+half, low), high)
}
