package compressed

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sort"
	"sync"
)

type row struct {
	time   int64
	values []Value
}

// Set is an immutable collection of series with the same columns.
type Set struct {
	kinds  []Kind
	series map[int32][]row
}

// NewSet returns an empty Set.
func NewSet(kinds []Kind) *Set { return &Set{slices.Clone(kinds), map[int32][]row{}} }

// Apply returns the Set after the changes.
func (s *Set) Apply(changes []Change) (*Set, error) {
	next := &Set{s.kinds, maps.Clone(s.series)}
	touched := map[int32]bool{}
	for _, c := range changes {
		if !touched[c.Series] {
			touched[c.Series], next.series[c.Series] = true, slices.Clone(s.series[c.Series])
		}
		if c.Op == Insert {
			next.series[c.Series] = append(next.series[c.Series], row{c.Time, slices.Clone(c.Values)})
		}
	}
	for id := range touched {
		slices.SortStableFunc(next.series[id], func(a, b row) int { return cmp.Compare(a.time, b.time) })
	}
	for _, c := range changes {
		if c.Op == Insert {
			continue
		}
		rows := next.series[c.Series]
		i := seek(rows, c.Time)
		for c.Op == Delete && i < len(rows) && rows[i].time == c.Time && !slices.Equal(rows[i].values, c.Values) {
			i++
		}
		if i == len(rows) || rows[i].time != c.Time {
			return nil, fmt.Errorf("series %d has no row to delete at time %d", c.Series, c.Time)
		}
		next.series[c.Series] = slices.Delete(rows, i, i+1)
	}
	return next, nil
}

func seek(rows []row, t int64) int {
	return sort.Search(len(rows), func(i int) bool { return rows[i].time >= t })
}

// Overlay is Apply for a Set that serves one query.
func (s *Set) Overlay(changes []Change) (*Set, error) { return s.Apply(changes) }

// Span covers every row.
func (s *Set) Span() (all Span) {
	for _, rows := range s.series {
		if len(rows) > 0 {
			all.Merge(Span{Rows: int64(len(rows)), First: rows[0].time, Last: rows[len(rows)-1].time})
		}
	}
	return all
}

// Bytes is the memory held.
func (s *Set) Bytes() int64 { return s.Span().Rows * int64(32+16*len(s.kinds)) }

// Codecs divides Bytes by codec.
func (s *Set) Codecs() map[string]int64 { return map[string]int64{"open": s.Bytes()} }

func (s *Set) scan(members []int32, from, to int64, visit func(row)) {
	if members == nil {
		members = slices.Sorted(maps.Keys(s.series))
	}
	for _, id := range members {
		rows := s.series[id]
		for i := seek(rows, from); i < len(rows) && rows[i].time <= to; i++ {
			visit(rows[i])
		}
	}
}

// Times appends the times of the members' rows in [from, to].
func (s *Set) Times(members []int32, from, to int64, dst []int64) []int64 {
	s.scan(members, from, to, func(r row) { dst = append(dst, r.time) })
	return dst
}

// Aggregate merges the members' rows into spans[cell] and stats[measure*len(q.Starts)+cell].
func (s *Set) Aggregate(q *Query, members []int32, spans []Span, stats []Stats) (blocks int) {
	if len(q.Starts) == 0 {
		return 0
	}
	s.scan(members, q.Starts[0], q.End, func(r row) {
		if slices.ContainsFunc(q.NotNull, func(c int) bool { return r.values[c].Tag == Null }) {
			return
		}
		cell := sort.Search(len(q.Starts), func(i int) bool { return q.Starts[i] > r.time }) - 1
		spans[cell].Merge(Span{Rows: 1, First: r.time, Last: r.time})
		for i, m := range q.Measures {
			stats[i*len(q.Starts)+cell].Add(s.kinds[m.Column], r.values[m.Column])
		}
	})
	return 0
}

// Loader builds a Set from rows in any order.
type Loader struct {
	mu  sync.Mutex
	set *Set
}

// NewLoader returns an empty Loader.
func NewLoader(kinds []Kind) *Loader { return &Loader{set: NewSet(kinds)} }

// Add copies the rows.
func (l *Loader) Add(rows []Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range rows {
		l.set.series[c.Series] = append(l.set.series[c.Series], row{c.Time, slices.Clone(c.Values)})
	}
}

// Finish returns the Set.
func (l *Loader) Finish() *Set {
	for _, rows := range l.set.series {
		slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(a.time, b.time) })
	}
	return l.set
}
