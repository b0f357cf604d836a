package synopsis

import (
	"math"
	"math/rand/v2"
	"testing"
)

// fromStored follows the SQL of wavesum.estimate.
func fromStored(s Stored, r Range) float64 {
	position := func(b Bound, after bool, missing float64) (bins float64) {
		x := b.Value
		switch {
		case b.Kind == Unbounded:
			x = missing
		case s.Step > 0 && after:
			x = s.Origin + (math.Floor((x-s.Origin)/s.Step+1e-6)+0.5)*s.Step
		case s.Step > 0:
			x = s.Origin + (math.Ceil((x-s.Origin)/s.Step-1e-6)-0.5)*s.Step
		case after:
			x += max(math.Abs(x)*0x1p-44, 1e-300)
		}
		for i, high := range s.Edges[1:] {
			if low := s.Edges[i]; x > high || x >= s.Edges[len(s.Edges)-1] {
				bins++
			} else if x > low {
				bins += (x - low) / (high - low)
			}
		}
		return bins
	}
	from, to, total := position(r.Low, r.Low.Kind == Exclusive, math.Inf(-1)), position(r.High, r.High.Kind == Inclusive, math.Inf(1)), 0.0
	for _, c := range s.Coefficients {
		for _, span := range c.Spans {
			total += span.PerBin * max(0, min(to, float64(span.To))-max(from, float64(span.From)))
		}
	}
	total = max(0, total)
	for _, h := range s.Heavy {
		if admits(r, h.Value) {
			total += h.Amount
		}
	}
	return total
}

func TestTheStoredFormGivesTheSameEstimates(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, method := range candidates {
		for _, rounded := range []bool{false, true} {
			values := append(lumpy(rng, 3000), math.NaN(), math.Inf(-1))
			for i := range values {
				if rounded || i%2 == 0 {
					values[i] = math.Round(values[i])
				}
			}
			m := load(t, Options{Method: method, Coefficients: 20}, values, near(rng, 100, 50)...).Model()
			stored := m.Stored()
			if len(stored.Coefficients) > 20 || len(stored.Heavy) > 22 || m.Method() != method {
				t.Errorf("%s: %d coefficients and %d heavy values by %s", method, len(stored.Coefficients), len(stored.Heavy), m.Method())
			}
			for _, r := range everyRange([]float64{-5, 0, 103, 104.5, 110, 650.25, 1000, 2000}) {
				if got, want := min(fromStored(stored, r), m.Rows()), m.Estimate(r); math.Abs(got-want) > 1e-6 {
					t.Fatalf("%s, %v: %v from the stored form, %v from the model", method, r, got, want)
				}
			}
			if allocations := testing.AllocsPerRun(5, func() { m.Estimate(between(1, 500)) }); allocations > 0 {
				t.Errorf("%s: an estimate allocates", method)
			}
		}
	}
}
