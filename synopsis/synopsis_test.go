package synopsis

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func between(low, high float64) Range { return Range{Bound{low, Inclusive}, Bound{high, Exclusive}} }

// load returns a fitted synopsis on a stopped clock. Each row's amount is its value.
func load(t testing.TB, options Options, values []float64, queries ...Range) *Synopsis {
	t.Helper()
	s, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	start := time.Now()
	s.now = func() time.Time { return start }
	for _, v := range values {
		s.Insert(v, v)
	}
	for _, r := range queries {
		s.Observe(r)
	}
	s.Refit()
	return s
}

// admits is SQL's comparison, written another way than the package's.
func admits(r Range, v float64) bool {
	compare := func(a, b float64) int { return -slices.Compare([]float64{-a}, []float64{-b}) }
	low, high := compare(v, r.Low.Value), compare(r.High.Value, v)
	return (r.Low.Kind == Unbounded || low > 0 || low == 0 && r.Low.Kind == Inclusive) &&
		(r.High.Kind == Unbounded || high > 0 || high == 0 && r.High.Kind == Inclusive)
}

func count(values []float64, r Range) (rows, sum float64) {
	for _, v := range values {
		if admits(r, v) {
			rows, sum = rows+1, sum+v
		}
	}
	return rows, sum
}

// lumpy returns values in [0, 1000) whose density changes every unit.
func lumpy(rng *rand.Rand, rows int) []float64 {
	values := make([]float64, 0, rows)
	for len(values) < rows {
		v := 1000 * rng.Float64()
		if _, density := math.Modf(math.Floor(v) * math.Floor(v) * math.Phi); rng.Float64() < 0.1+density {
			values = append(values, v)
		}
	}
	return values
}

func near(rng *rand.Rand, centre float64, count int) []Range {
	ranges := make([]Range, count)
	for i := range ranges {
		low := centre + 20*rng.Float64()
		ranges[i] = between(low, low+1+2*rng.Float64())
	}
	return ranges
}

func meanError(m *Model, values []float64, ranges []Range) float64 {
	sorted, total := slices.Sorted(slices.Values(values)), 0.0
	for _, r := range ranges {
		from, _ := slices.BinarySearch(sorted, r.Low.Value)
		to, _ := slices.BinarySearch(sorted, r.High.Value)
		total += math.Abs(m.Estimate(r)-float64(to-from)) / float64(max(1, to-from))
	}
	return total / float64(len(ranges))
}

func everyRange(bounds []float64) []Range {
	ends := []Bound{{}}
	for _, v := range bounds {
		ends = append(ends, Bound{v, Inclusive}, Bound{v, Exclusive})
	}
	var ranges []Range
	for _, low := range ends {
		for _, high := range ends {
			ranges = append(ranges, Range{low, high})
		}
	}
	return ranges
}

var oddValues = []float64{math.Inf(-1), -math.MaxFloat64, -1, 0, 5e-324, 0.1, 7, 1e300, math.MaxFloat64, math.Inf(1), math.NaN()}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, options := range map[string]Options{
		"coefficients must be between 1 and 1024, not -1":   {Coefficients: -1},
		"coefficients must be between 1 and 1024, not 1025": {Coefficients: 1025},
		`unknown method "best"`:                             {Method: "best"},
		"batch":                                             {Coefficients: 4, Batch: 5},
		"half-life":                                         {HalfLife: -1},
	} {
		if _, err := New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", options, err, want)
		}
	}
}

func TestSmallColumnsAreExact(t *testing.T) {
	ranges := everyRange(oddValues)
	for name, values := range map[string][]float64{
		"empty": nil, "constant": slices.Repeat([]float64{7}, 1000), "only NaN": {math.NaN()}, "odd": oddValues,
		"both zeros": {0, math.Copysign(0, -1), 7}, "largest": {math.MaxFloat64},
	} {
		for _, method := range append(candidates, Auto) {
			m := load(t, Options{Method: method, Coefficients: 16}, values, ranges...).Model()
			for _, r := range ranges {
				if want, _ := count(values, r); m.Estimate(r) != want {
					t.Fatalf("%s, %s, %v: got %v, want %v", name, method, r, m.Estimate(r), want)
				}
			}
		}
	}
}

func TestOddColumnsGiveSaneEstimates(t *testing.T) {
	rng, ranges := rand.New(rand.NewPCG(1, 1)), everyRange(oddValues)
	for name, draw := range map[string]func() float64{
		"any bits":  func() float64 { return math.Float64frombits(rng.Uint64()) },
		"outliers":  func() float64 { return []float64{rng.Float64(), oddValues[rng.IntN(len(oddValues))]}[rng.IntN(100)/99] },
		"subnormal": func() float64 { return float64(rng.IntN(900)) * 5e-324 },
		"adjacent":  func() float64 { return 1<<62 + 1024*float64(rng.IntN(900)) },
	} {
		values := make([]float64, 2000)
		for i := range values {
			values[i] = draw()
		}
		for _, options := range []Options{{Coefficients: 1}, {Coefficients: 24}, {Coefficients: 24, Sum: true}} {
			s := load(t, options, values, ranges...)
			m := s.Model()
			for _, r := range ranges {
				if e := m.Estimate(r); math.IsNaN(e) || math.IsInf(e, 0) || (!options.Sum && (e < 0 || e > 2000)) {
					t.Fatalf("%s, %+v, %v: estimate %v", name, options, r, e)
				}
			}
			if all := m.Estimate(Range{}); !options.Sum && all < 1900 {
				t.Errorf("%s, %+v: %v rows in all, want 2000", name, options, all)
			}
			for _, a := range s.Trial().Methods() {
				if !(a.MedianQ >= 1 && a.P95Q >= a.MedianQ && a.RelativeError >= 0) {
					t.Errorf("%s, %+v: accuracy %+v", name, options, a)
				}
			}
			for _, p := range s.Profile(10) {
				if math.IsNaN(p.Low + p.Truth + p.Estimate + p.Heat) {
					t.Errorf("%s, %+v: profile %+v", name, options, p)
				}
			}
		}
	}
}

func TestBoundsOnAGridCountWholeValues(t *testing.T) {
	var values []float64
	for i := range 10000 {
		values = append(values, float64(i%1000)/10)
	}
	m := load(t, Options{Coefficients: 8}, values).Model()
	for _, r := range everyRange([]float64{0, 20.1, 20.15, 20.2, 20.3, 99.9}) {
		if want, _ := count(values, r); math.Abs(m.Estimate(r)-want) > 0.01 {
			t.Errorf("%v: got %v, want %v", r, m.Estimate(r), want)
		}
	}
}

func TestSums(t *testing.T) {
	values := lumpy(rand.New(rand.NewPCG(2, 2)), 20000)
	for i := range values {
		values[i] -= 500
	}
	s := load(t, Options{Sum: true}, values)
	s.Insert(3, math.NaN())
	s.Refit()
	for _, r := range []Range{between(-400, -200), between(100, 450), between(-100, 500)} {
		if _, want := count(values, r); math.Abs(s.Model().Estimate(r)/want-1) > 0.02 {
			t.Errorf("%v: got %v, want %v", r, s.Model().Estimate(r), want)
		}
	}
	omitted := s.Model().Omitted()
	s.Delete(3, math.NaN())
	if s.Refit(); omitted != 1 || s.Model().Omitted() != 0 {
		t.Errorf("omitted %v rows, then %v; want 1, then 0", omitted, s.Model().Omitted())
	}
}

func TestConcurrentUseLosesNoRow(t *testing.T) {
	s := load(t, Options{Coefficients: 8}, nil)
	var group sync.WaitGroup
	for worker := range 3 {
		group.Go(func() {
			for i := range 5000 {
				v := float64(i * (worker + 1))
				s.Insert(v, 0)
				s.Observe(between(v, v+50))
				s.Model().Estimate(between(v, v+50))
				if i%2000 == 0 {
					s.Refit()
					s.Trial()
					s.Workload()
					s.Bytes()
					_, _ = s.MarshalBinary()
				}
			}
		})
	}
	group.Wait()
	if s.Refit(); s.Model().Rows() != 15000 {
		t.Fatalf("%v rows, want 15000", s.Model().Rows())
	}
}

func BenchmarkLive(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	values, ranges := lumpy(rng, 1<<20), near(rng, 300, 1<<13)
	s := load(b, Options{Coefficients: 128}, values, ranges[:2000]...)
	run := func(name string, step func(i int)) {
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				step(i)
			}
		})
	}
	run("estimate", func(i int) { s.Model().Estimate(ranges[i%len(ranges)]) })
	run("refit/idle", func(int) { s.Refit() })
	run("refit/patch", func(i int) { s.Insert(values[i], 0); s.Observe(ranges[i%2000]); s.Refit() })
	run("refit/layout", func(i int) { s.Insert(1000+float64(i), 0); s.Refit() })
	run("refit/trial", func(i int) { s.Insert(values[i], 0); s.fitted.trial.at = time.Time{}; s.Refit() })
	run("insert", func(i int) { s.Insert(values[i%len(values)], 0) })
	run("observe", func(i int) { s.Observe(ranges[i%len(ranges)]) })
	b.Log("model", s.Model().Bytes(), "bytes, in all", s.Bytes())
}
