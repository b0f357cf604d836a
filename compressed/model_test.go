package compressed

import (
	"slices"
	"sort"
	"testing"

	"github.com/wavesum/wavesum/compressed/internal/valuetest"
)

// model is the oracle: the rows in the order of their insertion.
type model struct {
	kinds []Kind
	rows  []Change
}

func (m model) apply(changes []Change) model {
	type place struct {
		series int32
		time   int64
	}
	rows := slices.Clone(m.rows)
	for _, c := range changes {
		if c.Op == Insert {
			rows = append(rows, c)
		}
	}
	at := map[place][]int{}
	for i, row := range rows {
		at[place{row.Series, row.Time}] = append(at[place{row.Series, row.Time}], i)
	}
	for _, c := range changes {
		for _, i := range at[place{c.Series, c.Time}] {
			if c.Op != Insert && rows[i].Op == Insert && (c.Op == DeleteOldest || slices.Equal(rows[i].Values, c.Values)) {
				rows[i].Op = Delete
				break
			}
		}
	}
	return model{m.kinds, slices.DeleteFunc(rows, func(c Change) bool { return c.Op != Insert })}
}

func (m model) span() (s Span) {
	for _, row := range m.rows {
		s.Merge(Span{Rows: 1, First: row.Time, Last: row.Time})
	}
	return s
}

// selected returns the rows of the members within [from, to].
func (m model) selected(members []int32, from, to int64) (rows []Change) {
	for _, row := range m.rows {
		if from <= row.Time && row.Time <= to && (members == nil || slices.Contains(members, row.Series)) {
			rows = append(rows, row)
		}
	}
	return rows
}

func (m model) check(t *testing.T, s *Set, q *Query, members []int32) {
	t.Helper()
	m.checkWith(t, q, members, func(spans []Span, stats []Stats) { s.Aggregate(q, members, spans, stats) })
}

func (m model) checkWith(t *testing.T, q *Query, members []int32, aggregate func([]Span, []Stats)) {
	t.Helper()
	cells := len(q.Starts)
	spans, stats := make([]Span, cells), make([]Stats, cells*len(q.Measures))
	wantSpans, oracles := slices.Clone(spans), make([]valuetest.Oracle, len(stats))
	aggregate(spans, stats)
	for _, row := range m.selected(members, q.Starts[0], q.End) {
		if slices.ContainsFunc(q.NotNull, func(column int) bool { return row.Values[column].Tag == Null }) {
			continue
		}
		cell := sort.Search(cells, func(i int) bool { return q.Starts[i] > row.Time }) - 1
		wantSpans[cell].Merge(Span{Rows: 1, First: row.Time, Last: row.Time})
		for i, measure := range q.Measures {
			oracles[i*cells+cell].Add(m.kinds[measure.Column], row.Values[measure.Column])
		}
	}
	for cell, want := range wantSpans {
		if got := spans[cell]; got.Rows != want.Rows || q.Ends && got != want {
			t.Fatalf("cell %d of %d: span %v, want %v", cell, cells, got, want)
		}
	}
	for i := range stats {
		measure := q.Measures[i/cells]
		if err := oracles[i].Check(m.kinds[measure.Column], measure.Want, &stats[i]); err != nil {
			t.Fatalf("cell %d of %d: %v", i%cells, cells, err)
		}
	}
}

func (m model) checkTimes(t *testing.T, s *Set, members []int32, from, to int64) {
	t.Helper()
	var want []int64
	for _, row := range m.selected(members, from, to) {
		want = append(want, row.Time)
	}
	got := s.Times(members, from, to, nil)
	slices.Sort(got)
	slices.Sort(want)
	if got, want = slices.Compact(got), slices.Compact(want); !slices.Equal(got, want) {
		t.Fatalf("%d distinct times in [%d, %d], want %d", len(got), from, to, len(want))
	}
}
