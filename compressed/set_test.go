package compressed

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
)

func everything(columns int) *Query {
	q := &Query{Starts: []int64{math.MinInt64}, End: math.MaxInt64}
	for column := range columns {
		q.Measures = append(q.Measures, Measure{column, WantSum | WantMin | WantMax})
	}
	return q
}

func TestBadChangesAreErrorsAndChangeNothing(t *testing.T) {
	row := Change{Series: 1, Time: 5, Values: []Value{{Bits: 10, Tag: 1}}}
	m := model{[]Kind{Decimal}, []Change{row}}
	s := loadAll(m.kinds, m.rows)
	for want, changes := range map[string][]Change{
		"series 1: no row to delete at time 5": {{1, Delete, 5, []Value{{Bits: 100, Tag: 2}}}},
		"series 1: no row to delete at time 6": {row, {1, DeleteOldest, 6, nil}},
		"series 9: no row":                     {{1, DeleteOldest, 5, nil}, {9, DeleteOldest, 5, nil}},
		"no row to delete":                     {{1, DeleteOldest, 5, nil}, {1, Delete, 5, row.Values}},
		"change 1: 0 values for 1 columns":     {row, {1, Insert, 5, nil}},
		"series number -1 is negative":         {{-1, Insert, 5, row.Values}},
		"unknown operation 7":                  {{1, 7, 5, row.Values}},
		"column 0 cannot hold":                 {{1, Insert, 5, []Value{{Bits: 1, Tag: Null}}}},
	} {
		for _, apply := range []func([]Change) (*Set, error){s.Apply, s.Overlay} {
			if _, err := apply(changes); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			m.check(t, s, everything(1), nil)
		}
	}
}

func TestAggregateMergesIntoItsResults(t *testing.T) {
	s := loadReadings(100, 20, 0)
	q, spans, stats := &Query{Starts: []int64{readingStep}, End: hour, Measures: sumOfCount, Ends: true}, []Span{{Rows: 1, First: -5, Last: -5}}, make([]Stats, 1)
	s.Aggregate(q, nil, spans, stats)
	once := stats[0].Count
	s.Aggregate(q, nil, spans, stats)
	if want := (Span{Rows: 241, First: -5, Last: hour}); spans[0] != want || stats[0].Count != 2*once {
		t.Errorf("span %v, want %v; count %d after %d", spans[0], want, stats[0].Count, once)
	}
}

func TestFloatSumsDoNotDriftAsACellGrows(t *testing.T) {
	m := model{kinds: []Kind{Float64}}
	for i := range 2000 {
		m.rows = append(m.rows, Change{Series: int32(i % 20), Time: int64(i / 20), Values: []Value{floatValue(1)}})
	}
	s := loadAll(m.kinds, m.rows)
	// Each of these is lost in rounding when added to the cell's 20 by itself.
	crumb := []Change{{Time: 50, Values: []Value{floatValue(2e-14)}}}
	for range 1000 {
		s, m.rows = mustApply(t, s.Apply, crumb), append(m.rows, crumb...)
	}
	m.check(t, s, &Query{Starts: []int64{50}, End: 50, Measures: []Measure{{0, WantSum}}}, nil)
}

func TestLoaderTakesConcurrentRowsInAnyOrder(t *testing.T) {
	t.Run("few series", func(t *testing.T) { loadConcurrently(t, 30, 5000) })
	t.Run("many series with own clocks", func(t *testing.T) { loadConcurrently(t, 2000, 1e9) })
}

func loadConcurrently(t *testing.T, series int32, times int64) {
	const callers, each = 2, 100000
	m, rng := model{kinds: []Kind{Int}}, rand.New(rand.NewPCG(1, 1))
	for range callers * each {
		m.rows = append(m.rows, Change{Series: rng.Int32N(1 + rng.Int32N(series)), Time: rng.Int64N(times), Values: []Value{{Bits: rng.Int64N(1000)}}})
	}
	l := NewLoader(m.kinds)
	var adding sync.WaitGroup
	for half := range slices.Chunk(m.rows, each) {
		adding.Go(func() {
			for rows := range slices.Chunk(half, 2500) {
				l.Add(rows)
			}
		})
	}
	adding.Wait()
	s, q := l.Finish(), everything(1)
	q.Starts, q.Ends = []int64{3, 100, 101, times / 2, times - 1}, true
	for _, members := range [][]int32{nil, {0}, {1, 5, 29}} {
		m.check(t, s, q, members)
	}
}

func TestLoaderKeepsTheOrderOfRowsAtOneTime(t *testing.T) {
	const n, deleted = 200000, 100001
	rows := make([]Change, n)
	for i := range rows {
		rows[i].Values = []Value{{Bits: int64(i)}}
	}
	s := mustApply(t, loadAll([]Kind{Int}, rows).Apply, slices.Repeat([]Change{{Op: DeleteOldest}}, deleted))
	model{[]Kind{Int}, rows[deleted:]}.check(t, s, everything(1), nil)
}

func TestAnEmptyLoadIsAnEmptySet(t *testing.T) {
	s := NewLoader(readingKinds).Finish()
	model{kinds: readingKinds}.check(t, s, everything(3), nil)
	if s.Span().Rows != 0 || len(s.Codecs()) != 0 {
		t.Errorf("span %v, codecs %v", s.Span(), s.Codecs())
	}
}

func TestASetServesReadersAndWritersAtOnce(t *testing.T) {
	m, rng := model{kinds: readingKinds}, rand.New(rand.NewPCG(1, 1))
	for tick := range 40 {
		m.rows = append(m.rows, readings(nil, rng, tick, 300)...)
	}
	s, members := loadAll(m.kinds, m.rows), make([]int32, 300)
	for i := range members {
		members[i] = int32(i)
	}
	for user := range 3 {
		t.Run("user", func(t *testing.T) {
			t.Parallel()
			changes := append(readings(nil, rand.New(rand.NewPCG(2, 2)), 10*user, 300), Change{Series: int32(user), Op: DeleteOldest})
			m.apply(changes).check(t, mustApply(t, s.Apply, changes), everything(3), nil)
			m.check(t, s, everything(3), members)
		})
	}
}
