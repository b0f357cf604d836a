package synopsis

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/wavesum/wavesum/synopsis/internal/layout"
	"github.com/wavesum/wavesum/synopsis/internal/workload"
)

// A trial tests on the latest held-out ranges, or on made-up ones while there are too few.
const (
	minHeldOut    = 8
	maxHeldOut    = 512
	madeUpQueries = 256
)

// Accuracy is an estimator's error on queries that its fit did not use. The truth is the
// synopsis's own sketch of the column, which is exact up to a few thousand distinct values and far
// finer than any model beyond that.
type Accuracy struct {
	Method  Method // empty for an outside estimator
	Queries int
	// Synthetic says that too few queries were observed, so these were made up from the data.
	Synthetic bool
	// RelativeError is the sum of squared errors over the sum of squared answers.
	RelativeError float64
	// MedianQ and P95Q are quantiles of the q-error: the factor between estimate and answer, each
	// taken as at least one row.
	MedianQ, P95Q float64
}

// Trial holds the results of fitting every method without a quarter of the workload, and testing
// on the latest of that quarter.
type Trial struct {
	data      *snapshot
	ranges    []Range
	synthetic bool
	results   []result
}

type result struct {
	Accuracy
	loss float64 // the mean logarithm of the q-error
}

// Trial runs a trial on the present data and workload. It takes tens of milliseconds, and does not
// affect the Model.
func (s *Synopsis) Trial() *Trial { return s.snapshot(false).trial(candidates) }

func (s *snapshot) trial(methods []Method) *Trial {
	t := &Trial{data: s}
	var kept []workload.Entry
	for _, e := range slices.Backward(s.entries) {
		if e.Key.HeldOut() && len(t.ranges) < maxHeldOut {
			t.ranges = append(t.ranges, rangeOf(e.Key))
		} else {
			kept = append(kept, e)
		}
	}
	if len(t.ranges) < minHeldOut {
		t.ranges, t.synthetic, kept = nil, true, s.entries
		for _, q := range layout.Prior(s.column, everywhere, s.queries(kept), madeUpQueries, 0.37) {
			t.ranges = append(t.ranges, Range{Bound{q.Low, Inclusive}, Bound{q.High, Exclusive}})
		}
	}
	b := s.bin(s.training(kept))
	estimates := make([]float64, len(t.ranges))
	for _, method := range methods {
		model := s.model(method, b, s.learn(method, b))
		for i, r := range t.ranges {
			estimates[i] = model.Estimate(r)
		}
		t.results = append(t.results, t.score(method, estimates))
	}
	return t
}

// Ranges returns the test queries.
func (t *Trial) Ranges() []Range { return slices.Clone(t.ranges) }

// Methods returns the accuracy of each method but Auto.
func (t *Trial) Methods() []Accuracy {
	all := make([]Accuracy, len(t.results))
	for i, r := range t.results {
		all[i] = r.Accuracy
	}
	return all
}

// Score returns the accuracy of an outside estimator, given its estimate for each of Ranges.
func (t *Trial) Score(estimates []float64) (Accuracy, error) {
	if len(estimates) != len(t.ranges) {
		return Accuracy{}, fmt.Errorf("%d estimates for %d ranges", len(estimates), len(t.ranges))
	}
	if i := slices.IndexFunc(estimates, func(e float64) bool { return math.IsNaN(e) || math.IsInf(e, 0) }); i >= 0 {
		return Accuracy{}, fmt.Errorf("estimate %d is %v", i, estimates[i])
	}
	return t.score("", estimates).Accuracy, nil
}

func (t *Trial) score(method Method, estimates []float64) result {
	r := result{Accuracy: Accuracy{Method: method, Queries: len(estimates), Synthetic: t.synthetic, MedianQ: 1, P95Q: 1}}
	if len(estimates) == 0 {
		return r
	}
	qErrors := make([]float64, len(estimates))
	var missed, answered float64
	for i, estimate := range estimates {
		truth := t.data.truth(t.ranges[i])
		missed, answered = missed+(estimate-truth)*(estimate-truth), answered+truth*truth
		qErrors[i] = t.data.qError(estimate, truth)
		r.loss += math.Log(qErrors[i]) / float64(len(estimates))
	}
	slices.Sort(qErrors)
	r.RelativeError = missed / max(answered, t.data.column.Unit*t.data.column.Unit)
	r.MedianQ, r.P95Q = stat.Quantile(0.5, stat.Empirical, qErrors, nil), stat.Quantile(0.95, stat.Empirical, qErrors, nil)
	return r
}

// qError is written so that it also means something for sums of opposite signs.
func (s *snapshot) qError(estimate, truth float64) float64 {
	if !s.options.Sum {
		estimate, truth = max(estimate, 1), max(truth, 1)
	}
	return 1 + math.Abs(estimate-truth)/max(min(math.Abs(estimate), math.Abs(truth)), s.column.Unit)
}

// best returns the result with the least loss. A later method must win by more than noise.
func (t *Trial) best() result {
	best := t.results[0]
	for _, r := range t.results[1:] {
		if r.loss < 0.98*best.loss-1e-6 {
			best = r
		}
	}
	return best
}
