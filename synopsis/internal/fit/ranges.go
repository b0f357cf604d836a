package fit

import (
	"math"

	"github.com/wavesum/wavesum/synopsis/internal/haar"
)

// Range is a weighted query for the sum of bins [From, To), with From < To.
type Range struct {
	From, To int
	Weight   float64
}

// Workload is a list of ranges, a table of all ranges, or the sum of both.
type Workload struct {
	Ranges []Range
	Table  Table
}

// Ranges minimises the sum over ranges of weight times squared error of the range's sum.
type Ranges struct {
	size       int
	cumulative bool
	data       haar.Pyramid
	listed     []Range
	position   map[[2]int]int // in listed
	table      *tabulated     // nil for a sparse workload

	// The basis is the largest wavelets of emphasis * signal, or fixed when ranking is nil.
	ranking  *haar.Ranking
	emphasis []float64
	signal   haar.Pyramid // the data, or its running total
	staleAt  int          // the running total is out of date from this bin on

	equations equations
	wavelets  []haar.Wavelet // of equations.basis
	responses []response     // reused by respond
}

// WeightMapping fits the data itself, stressing each bin by the ranges that cover it. After any
// changes, Solve returns what a new WeightMapping would.
func WeightMapping(data []float64, workload Workload, size int) *Ranges {
	return newRanges(data, workload, size, false).ranked()
}

// DataMapping fits the running total of the data, stressing each bin by the ranges that start or
// end at it. After any changes, Solve returns what a new DataMapping would.
func DataMapping(data []float64, workload Workload, size int) *Ranges {
	return newRanges(data, workload, size, true).ranked()
}

func newRanges(data []float64, workload Workload, size int, cumulative bool) *Ranges {
	r := &Ranges{size: size, cumulative: cumulative, data: haar.PyramidOf(data), staleAt: len(data)}
	r.signal = r.data
	if cumulative {
		r.signal = haar.PyramidOf(prefixSums(data)[1:])
	}
	r.position = make(map[[2]int]int, len(workload.Ranges))
	for _, q := range workload.Ranges {
		r.entry(q.From, q.To).Weight += q.Weight
	}
	if workload.Table != nil {
		r.table = newTabulated(workload.Table, data)
	}
	return r
}

// entry finds or adds a range in the list.
func (r *Ranges) entry(from, to int) *Range {
	at, found := r.position[[2]int{from, to}]
	if !found {
		at = len(r.listed)
		r.position[[2]int{from, to}], r.listed = at, append(r.listed, Range{From: from, To: to})
	}
	return &r.listed[at]
}

// rootGain returns how much the listed weight of a range raises the root of its whole weight.
func (r *Ranges) rootGain(q Range) float64 {
	base := 0.0
	if r.table != nil {
		base = r.table.Weight(q.From, q.To)
	}
	return math.Sqrt(max(0, base+q.Weight)) - math.Sqrt(base)
}

func (r *Ranges) ranked() *Ranges {
	n := len(r.data.Bins())
	starts, ends := make([]float64, n+1), make([]float64, n+1)
	if r.table != nil {
		tableStarts, tableEnds := r.table.roots()
		copy(starts, tableStarts)
		copy(ends, tableEnds)
	}
	for _, q := range r.listed {
		gain := r.rootGain(q)
		starts[q.From] += gain
		ends[q.To] += gain
	}
	r.ranking, r.emphasis = haar.NewRanking(n), make([]float64, n)
	covering := 0.0
	for bin := range n {
		covering += starts[bin] - ends[bin]
		r.emphasis[bin] = covering
		if r.cumulative {
			r.emphasis[bin] = starts[bin+1] + ends[bin+1]
		}
	}
	r.rerank(0, n)
	return r
}

func (r *Ranges) rerank(from, to int) {
	if r.ranking == nil {
		return
	}
	stressed, signal := r.ranking.Bins(), r.signal.Bins()
	for bin := from; bin < to; bin++ {
		stressed[bin] = r.emphasis[bin] * signal[bin]
	}
	r.ranking.Refresh(from, to)
}

// respond lists the wavelets that bear on a range: only those that one of its ends cuts.
// The result is valid until the next call.
func (r *Ranges) respond(q Range) []response {
	r.responses = r.responses[:0]
	for slot, w := range r.wavelets {
		if v := r.effect(w, q); v != 0 {
			r.responses = append(r.responses, response{slot, v})
		}
	}
	return r.responses
}

func (r *Ranges) effect(w haar.Wavelet, q Range) float64 {
	if r.cumulative {
		return w.Value(q.To-1) - w.Value(q.From-1)
	}
	return w.Prefix(q.To) - w.Prefix(q.From)
}

// runs returns what a wavelet adds to the bins.
func (r *Ranges) runs(w haar.Wavelet) []run {
	if !r.cumulative {
		return []run{{w.Start, w.Middle, w.Height}, {w.Middle, w.End, -w.Height}}
	}
	n := len(r.data.Bins())
	jump := func(bin int, height float64) run { return run{bin, min(bin+1, n), height} }
	return []run{jump(w.Start, w.Height), jump(w.Middle, -2*w.Height), jump(w.End, w.Height)}
}

// use moves to a basis and computes the entries of the wavelets that are new in it.
func (r *Ranges) use(basis []int) {
	e := &r.equations
	first := e.rebase(basis)
	r.wavelets = r.wavelets[:0]
	for _, k := range e.basis {
		r.wavelets = append(r.wavelets, haar.At(len(r.data.Bins()), k))
	}
	for _, q := range r.listed {
		for _, w := range r.wavelets[first:] {
			if r.effect(w, q) != 0 {
				e.addQuery(r.respond(q), q.Weight, r.data.Sum(q.From, q.To), first)
				break
			}
		}
	}
	if r.table != nil {
		shapes := make([][]run, len(r.wavelets))
		for slot, w := range r.wavelets {
			shapes[slot] = r.runs(w)
		}
		r.table.fill(e, shapes, first)
	}
}

// SetValue changes one bin. Q moves by the change times the weight of the ranges that cover the bin.
func (r *Ranges) SetValue(bin int, value float64) {
	delta := value - r.data.Bins()[bin]
	r.data.Set(bin, value)
	for _, q := range r.listed {
		if q.From <= bin && bin < q.To {
			r.equations.shiftAnswer(r.respond(q), q.Weight*delta)
		}
	}
	if r.table != nil {
		for slot, w := range r.wavelets {
			r.equations.q[slot] += inner(r.table.Table, r.runs(w), []run{{bin, bin + 1, delta}})
		}
		r.table.record(bin, delta, r.data.Bins())
	}
	if r.cumulative {
		r.staleAt = min(r.staleAt, bin)
	} else {
		r.rerank(bin, bin+1)
	}
}

// AddWeight changes the weight of one range by q.Weight, which may be negative.
func (r *Ranges) AddWeight(q Range) {
	r.equations.addQuery(r.respond(q), q.Weight, r.data.Sum(q.From, q.To), 0)
	entry := r.entry(q.From, q.To)
	before := r.rootGain(*entry)
	entry.Weight += q.Weight
	if r.ranking == nil {
		return
	}
	gain := r.rootGain(*entry) - before
	stress := func(from, to int) {
		for bin := from; bin < to; bin++ {
			r.emphasis[bin] += gain
		}
		r.rerank(from, to)
	}
	if !r.cumulative {
		stress(q.From, q.To)
		return
	}
	stress(q.To-1, q.To)
	if q.From > 0 {
		stress(q.From-1, q.From)
	}
}

// Solve returns the fit for the present values and weights.
func (r *Ranges) Solve() haar.Series {
	data := r.data.Bins()
	if n := len(data); r.staleAt < n {
		totals, total := r.signal.Bins(), 0.0
		if r.staleAt > 0 {
			total = totals[r.staleAt-1]
		}
		for bin := r.staleAt; bin < n; bin++ {
			total += data[bin]
			totals[bin] = total
		}
		r.signal.Refresh(r.staleAt, n)
		r.rerank(r.staleAt, n)
		r.staleAt = n
	}
	if r.ranking != nil {
		r.use(r.ranking.Largest(r.size))
	}
	return haar.NewSeries(len(data), r.cumulative, r.equations.basis, r.equations.solve(r.signal.Coefficient), nil)
}
