package compressed

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
)

// The reference table: a count, a temperature and an energy from each sensor every ten minutes.
const (
	sensors      = 200
	readingStep  = 600e6
	hour         = 3600e6
	ticksPerYear = 366 * 144
)

var readingKinds = []Kind{Int, Float64, Decimal}

func floatValue(x float64) Value { return Value{Bits: int64(math.Float64bits(x))} }

// readings returns one tick of the reference table, reusing dst.
func readings(dst []Change, rng *rand.Rand, tick, series int) []Change {
	day := float64(tick) / 144 * 2 * math.Pi
	busy, warm, load := max(0, math.Sin(day-1.5)+0.4)*4, 11-9*math.Cos(day/365.25)+4*math.Sin(day-2), 2+math.Sin(day)
	dst = slices.Grow(dst[:0], series)[:series]
	for s := range dst {
		values := append(dst[s].Values[:0],
			Value{Bits: int64(rng.Float64() * float64(1+s%17) * busy)},
			floatValue(float64(int(math.Round(10*(warm+float64(s%5)+rng.Float64()))))/10),
			Value{Bits: int64(math.Round(1000 * (load + float64(s%7) + rng.Float64()/2))), Tag: 3})
		for column, share := range [...]float64{0.002, 0.01} {
			if rng.Float64() < share {
				values[column] = Value{Tag: Null}
			}
		}
		dst[s] = Change{Series: int32(s), Time: int64(tick) * readingStep, Values: values}
	}
	return dst
}

// loadReadings feeds the two halves of the table by turns, as two COPY streams would. Each row is
// up to jitter late.
func loadReadings(ticks, series int, jitter int64) *Set {
	l, rng := NewLoader(readingKinds), rand.New(rand.NewPCG(1, 1))
	var rows []Change
	for i := range ticks {
		rows = readings(rows, rng, i/2+i%2*((ticks+1)/2), series)
		for i := 0; jitter > 0 && i < len(rows); i++ {
			rows[i].Time += rng.Int64N(jitter)
		}
		l.Add(rows)
	}
	return l.Finish()
}

var (
	year       = sync.OnceValue(func() *Set { return loadReadings(ticksPerYear, sensors, 0) })
	tenthYear  = sync.OnceValue(func() *Set { return loadReadings(ticksPerYear/10, sensors, 0) })
	ownClocks  = sync.OnceValue(func() *Set { return loadReadings(ticksPerYear/10, sensors, readingStep) })
	sumOfCount = []Measure{{0, WantSum}}
	chart      = []Measure{{0, WantSum}, {1, WantSum}}
)

// workload is a kind of query over random ranges.
type workload struct {
	name     string
	set      func() *Set
	measures []Measure
	cells    int   // hours, unless 1
	members  int32 // 0 for all
	each     bool  // whether each member is asked for separately
}

var workloads = []workload{
	{"total", year, sumOfCount, 1, 0, false},
	{"total of a tenth", tenthYear, sumOfCount, 1, 0, false},
	{"total of floats", year, []Measure{{1, WantSum}}, 1, 0, false},
	{"total maximum", year, []Measure{{1, WantMax}}, 1, 0, false},
	{"one series", year, sumOfCount, 1, 1, false},
	{"one series of a tenth", tenthYear, sumOfCount, 1, 1, false},
	{"720 hours", year, chart, 720, 0, false},
	{"each of 200", year, sumOfCount, 1, sensors, true},
	{"100 hours for each of 200", year, sumOfCount, 100, sensors, true},
	{"60 merged", year, sumOfCount, 1, 60, false},
	{"720 hours of 200 merged", year, chart, 720, sensors, false},
	{"total with own clocks", ownClocks, sumOfCount, 1, 0, false},
	{"720 hours with own clocks", ownClocks, chart, 720, 0, false},
}

// on returns a function that runs the next query.
func (w workload) on(s *Set) func() {
	rng, last := rand.New(rand.NewPCG(2, 2)), s.Span().Last
	q := &Query{Starts: make([]int64, w.cells), Measures: w.measures}
	spans, stats := make([]Span, w.cells), make([]Stats, w.cells*len(w.measures))
	var members []int32
	for i := range w.members {
		members = append(members, i*sensors/w.members)
	}
	return func() {
		start := rng.Int64N(last / 2)
		q.End = start + rng.Int64N(last/2)
		if w.cells > 1 {
			start = start / 5 / hour * hour
			q.End = start + int64(w.cells)*hour - 1
		}
		for i := range q.Starts {
			q.Starts[i] = start + int64(i)*hour
		}
		if w.members == 1 {
			members[0] = rng.Int32N(sensors)
		}
		clear(spans)
		clear(stats)
		if !w.each {
			s.Aggregate(q, members, spans, stats)
			return
		}
		for i := range members {
			s.Aggregate(q, members[i:i+1], spans, stats)
		}
	}
}

func BenchmarkAggregate(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			next := w.on(w.set())
			b.ReportAllocs()
			defer reportCPU(b, 0)()
			for b.Loop() {
				next()
			}
		})
	}
}

// reportCPU reports, once the benchmark ends, the processor time that it took from now on. Unlike
// the elapsed time, that holds up on a busy machine. Each iteration handles so many rows, or 0.
func reportCPU(b *testing.B, rows int) (stop func()) {
	used := func() float64 {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return float64(usage.Utime.Nano() + usage.Stime.Nano())
	}
	runtime.GC()
	start := used()
	return func() {
		each := (used() - start) / float64(b.N)
		if b.ReportMetric(each, "cpu-ns/op"); rows > 0 {
			b.ReportMetric(1e9*float64(rows)/each, "rows/cpu-s")
		}
	}
}

func BenchmarkLoad(b *testing.B) {
	var s *Set
	defer reportCPU(b, ticksPerYear*sensors)()
	for b.Loop() {
		s = loadReadings(ticksPerYear, sensors, 0)
	}
	b.ReportMetric(float64(s.Bytes())/float64(s.Span().Rows), "B/row")
}

func BenchmarkApply(b *testing.B) {
	for _, c := range []struct{ series, ticks int }{{sensors, 1}, {10000, 1}, {sensors, 500}} {
		b.Run(fmt.Sprintf("%d rows for each of %d", c.ticks, c.series), func(b *testing.B) {
			s, rng := NewSet(readingKinds), rand.New(rand.NewPCG(3, 3))
			ticks := make([][]Change, c.ticks)
			var changes []Change
			defer reportCPU(b, c.series*c.ticks)()
			for tick := 0; b.Loop(); {
				changes = changes[:0]
				for i := range ticks {
					ticks[i] = readings(ticks[i], rng, tick, c.series)
					changes, tick = append(changes, ticks[i]...), tick+1
				}
				s = mustApply(b, s.Apply, changes)
			}
		})
	}
	s, rng := year(), rand.New(rand.NewPCG(1, 1))
	var rows, update []Change
	for i := range ticksPerYear {
		rows = readings(rows, rng, i/2+i%2*(ticksPerYear/2), sensors)
		row := rows[7]
		update = append(update, Change{row.Series, Delete, row.Time, slices.Clone(row.Values)},
			Change{row.Series, Insert, row.Time, []Value{{Bits: row.Values[0].Bits + 1}, row.Values[1], row.Values[2]}})
	}
	var recent []Change
	for tick := range 5 {
		recent = append(recent, readings(nil, rng, ticksPerYear+tick, sensors)...)
	}
	for _, c := range []struct {
		name    string
		apply   func([]Change) (*Set, error)
		changes []Change
	}{
		{"update a whole series", s.Apply, update},
		{"update one row", s.Apply, update[5000:5002]},
		{"overlay 1000 inserts", s.Overlay, recent},
		{"overlay one update", s.Overlay, update[5000:5002]},
	} {
		b.Run(c.name, func(b *testing.B) {
			defer reportCPU(b, len(c.changes))()
			for b.Loop() {
				mustApply(b, c.apply, c.changes)
			}
		})
	}
}
