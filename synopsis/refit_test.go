package synopsis

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestOneRefitFollowsAMovedWorkload(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	values := lumpy(rng, 60000)
	s := load(t, Options{Coefficients: 32}, values, near(rng, 100, 5000)...)
	test := near(rng, 700, 200)
	before := meanError(s.Model(), values, test)
	for _, r := range near(rng, 700, 400) {
		s.Observe(r)
	}
	s.Refit()
	if after := meanError(s.Model(), values, test); after > before/2 {
		t.Fatalf("error %v before the workload moved here and %v after", before, after)
	}
}

func TestAnOldWorkloadFades(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	values := lumpy(rng, 5000)
	s := load(t, Options{HalfLife: time.Minute}, values, near(rng, 100, 500)...)
	later := s.now().Add(10 * time.Minute)
	s.now = func() time.Time { return later }
	s.Observe(between(710, 720))
	s.Refit()
	if w := s.Workload(); len(w) != 501 || w[0].Range != between(710, 720) || math.Abs(w[1].Weight-1.0/1024) > 1e-9 {
		t.Errorf("workload starts %+v", w[:2])
	}
	profile, truth := s.Profile(10), 0.0
	for _, p := range profile {
		truth += p.Truth
	}
	if profile[7].Heat < 0.6 || profile[4].Heat != 0 || math.Abs(truth-5000) > 1e-6 {
		t.Errorf("profile %+v", profile)
	}
}

func TestATimeColumnGrowsAndExpiresWithNoWorkload(t *testing.T) {
	const start, day = 1.7e15, 864e8
	s := load(t, Options{}, nil)
	change := func(record func(value, amount float64), from, to int) {
		for i := from * 288; i < to*288; i++ {
			record(start+float64(i)*day/288, 0)
		}
		s.Refit()
	}
	expect := func(from, to, days float64) {
		t.Helper()
		if got := s.Model().Estimate(between(start+from*day, start+to*day)) / 288; math.Abs(got-days) > 0.05 {
			t.Errorf("days %v to %v hold %v days of rows, want %v", from, to, got, days)
		}
	}
	change(s.Insert, 0, 300)
	expect(370, 390, 0)
	change(s.Insert, 366, 397)
	expect(370, 390, 20)
	expect(310, 360, 0)
	change(s.Delete, 0, 10)
	expect(0, 12, 2)
	s.Truncate()
	s.Refit()
	expect(0, 400, 0)
}

func TestSmallChangesArePatchedIn(t *testing.T) {
	for _, method := range candidates {
		rng := rand.New(rand.NewPCG(3, 3))
		values, ranges := lumpy(rng, 20000), near(rng, 100, 100)
		s := load(t, Options{Method: method, Coefficients: 16}, values, ranges...)
		old, learner := s.Model(), s.fitted.learner
		if s.Refit() || s.Model() != old {
			t.Fatalf("%s: a new model though nothing changed", method)
		}
		for _, v := range values[:400] {
			s.Insert(v, 0)
		}
		s.Observe(ranges[0])
		if !s.Refit() || s.fitted.learner != learner {
			t.Fatalf("%s: not patched", method)
		}
		wide := between(50, 950)
		if gain := s.Model().Estimate(wide) / old.Estimate(wide); math.Abs(gain-1.02) > 0.005 {
			t.Errorf("%s: 2%% more rows raised the estimate %v times", method, gain)
		}
	}
}

func TestAutoPicksTheBestOnHeldOutQueries(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	values := lumpy(rng, 20000)
	s := load(t, Options{Coefficients: 16}, values)
	if !s.Model().Observed().Synthetic {
		t.Error("accuracy without a workload is not marked synthetic")
	}
	for _, r := range near(rng, 100, 400) {
		s.Observe(r)
	}
	s.Refit()
	trial, observed := s.Trial(), s.Model().Observed()
	picked := slices.Index(trial.Methods(), observed)
	if picked < 0 || observed.Method != s.Model().Method() || observed.Synthetic {
		t.Fatalf("observed %+v, trial %+v", observed, trial.Methods())
	}
	for _, r := range trial.results {
		if r.loss < 0.97*trial.results[picked].loss {
			t.Errorf("%s beats the chosen %s", r.Method, observed.Method)
		}
	}
	var doubled []float64
	for _, r := range trial.Ranges() {
		rows, _ := count(values, r)
		doubled = append(doubled, 2*rows)
	}
	if a, err := trial.Score(doubled); err != nil || math.Abs(a.MedianQ-2) > 0.1 || math.Abs(a.RelativeError-1) > 0.1 {
		t.Errorf("twice the truth scores %+v, %v", a, err)
	}
	if _, err := trial.Score(doubled[1:]); err == nil {
		t.Error("too few estimates were accepted")
	}
}
