package synopsis

import (
	"math"
	"time"

	"github.com/wavesum/wavesum/synopsis/internal/workload"
)

// fitted is what Refit keeps between calls.
type fitted struct {
	changes, observations uint64 // that the model reflects

	// As of the last layout.
	binned  binned
	learner learner
	placed  []float64 // the bins' amounts
	added   int       // ranges given to the learner since

	// As of the last trial.
	trial struct {
		at                    time.Time
		changes, observations uint64
		rows                  float64
		ranges                int
		best                  result
	}
}

// Refit brings the Model up to date and reports whether there is a new one. Call it about once a
// second, off the query path. It does the least of these that will serve:
//
//   - nothing, if no row changed and no query was seen;
//   - patch the equations for the changed bins and ranges, and solve once;
//   - place the bins anew and fit, if the data has outgrown them;
//   - first hold a trial, in which Auto picks its method, if the workload or the data has moved.
func (s *Synopsis) Refit() bool {
	s.fitLock.Lock()
	defer s.fitLock.Unlock()
	f, previous := &s.fitted, s.Model()
	if previous != nil && s.unchanged() {
		return false
	}
	now := s.snapshot(true)
	retry := previous == nil || f.wantsTrial(now, previous, s.now())
	if retry {
		methods := []Method{s.options.Method}
		if s.options.Method == Auto {
			methods = candidates
		}
		t := &f.trial
		t.best = now.trial(methods).best()
		t.at, t.changes, t.observations, t.rows, t.ranges = s.now(), now.changes, now.observations, now.rows, len(now.entries)
	}
	method := f.trial.best.Method
	if retry || now.column.Grid != previous.grid || !f.patch(now, method) {
		f.binned = now.bin(now.training(now.entries))
		f.learner, f.placed, f.added = now.learn(method, f.binned), f.binned.bins, 0
		f.binned.queries = nil
	}
	model := now.model(method, f.binned, f.learner)
	model.observed = f.trial.best.Accuracy
	f.changes, f.observations = now.changes, now.observations
	// P, a few vectors over the bins, and the learner's list of ranges with its index.
	size := len(model.series.Indexes)
	s.fitBytes.Store(int64(8*size*size + 96*len(f.placed) + 64*(len(now.entries)+f.added+min(priorQueries, 2*len(f.placed)))))
	s.model.Store(model)
	return true
}

func (s *Synopsis) unchanged() bool {
	s.dataLock.Lock()
	changes := s.changes
	s.dataLock.Unlock()
	s.logLock.Lock()
	defer s.logLock.Unlock()
	return changes == s.fitted.changes && s.log.Count() == s.fitted.observations
}

func (f *fitted) wantsTrial(now *snapshot, current *Model, clock time.Time) bool {
	t := &f.trial
	// Ranges first seen since the trial are unknown to the layout, so they test it fairly.
	unknown, fresh, loss := 0, 0.0, 0.0
	for _, e := range now.entries {
		if e.First <= t.observations {
			continue
		}
		unknown++
		if r := rangeOf(e.Key); e.Fresh > 0 {
			fresh += float64(e.Fresh)
			loss += float64(e.Fresh) * math.Log(now.qError(current.Estimate(r), now.truth(r)))
		}
	}
	age := clock.Sub(t.at)
	learning := t.ranges < workload.Capacity/2 || age >= 10*time.Second
	surprised := fresh >= 4 && loss/fresh > 2*t.best.loss+0.01
	replaced := float64(now.changes-t.changes) > t.rows/16 || now.rows < t.rows/2
	return (unknown > t.ranges/8 && learning) || surprised || replaced || age >= min(time.Minute, now.options.HalfLife/2)
}

// patch gives the learner what changed, unless the bins no longer suit the data.
func (f *fitted) patch(now *snapshot, method Method) bool {
	b := &f.binned
	if f.learner == nil || !b.layout.Covers(now.column) || f.added > 2*workload.Capacity {
		return false
	}
	bins, heavy := b.layout.Measure(now.column)
	for i, amount := range bins {
		if math.Abs(amount-f.placed[i]) > math.Abs(f.placed[i])/8+now.column.Unit {
			return false
		}
	}
	for i, amount := range bins {
		// Bins are differences of a running total, so rounding touches all that follow a change.
		if math.Abs(amount-b.bins[i]) > 1e-12*now.column.Mass.Whole() {
			f.learner.SetValue(i, amount)
		} else {
			bins[i] = b.bins[i]
		}
	}
	b.bins, b.heavy = bins, heavy
	var gains []workload.Entry
	for _, e := range now.entries {
		if e.Fresh > 0 {
			e.Weight = damp(e.Weight) - damp(max(0, e.Weight-float64(e.Fresh)))
			gains = append(gains, e)
		}
	}
	for _, r := range now.ranges(method, b.layout.Edges, now.queries(gains)) {
		f.learner.AddWeight(r)
	}
	f.added += len(gains)
	return true
}
