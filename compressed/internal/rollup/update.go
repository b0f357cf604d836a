package rollup

import (
	"slices"
	"sync"

	"github.com/wavesum/wavesum/compressed/internal/block"
	"github.com/wavesum/wavesum/compressed/internal/series"
	"github.com/wavesum/wavesum/compressed/internal/stream"
	"github.com/wavesum/wavesum/compressed/internal/value"
)

// writer holds the working memory for building and updating rollups.
type writer struct {
	reader  Reader
	scanner series.Scanner

	touched, stale grid
	stored, fresh  results
	merges         []value.Stats
	entry          []value.Value
	// entries replace those at the times of retired.
	entries, retired block.Rows
}

var writers = sync.Pool{New: func() any { return new(writer) }}

// newSealer keeps to the codecs that read fastest, as a rollup is small and read the most.
func newSealer(kinds []value.Kind) *series.Writer { return series.NewWriter(kinds, stream.Quick) }

// batchCells is how many cells are worked on at once: enough to spread the cost of opening blocks,
// few enough for their aggregates to stay in the cache.
func batchCells(m *Members) int { return max(256, 8192/max(2, len(m.Kinds))) }

// results is a query for every aggregate of some columns, with room for its answers.
type results struct {
	series.Query
	stats []value.Stats
}

// prepare asks for the columns that are marked in only, or for all if that is nil.
func (rs *results) prepare(m *Members, starts []int64, end int64, only []bool) {
	rs.Query = series.Query{Kinds: m.Kinds, Starts: starts, End: end, Spans: stream.Resize(rs.Spans, len(starts)), Measures: rs.Measures[:0]}
	rs.stats = stream.Resize(rs.stats, len(starts)*len(m.Kinds))
	clear(rs.Spans)
	clear(rs.stats)
	for column := range m.Kinds {
		if only == nil || only[column] {
			rs.Measures = append(rs.Measures, series.Measure{Column: column, Want: value.WantAll, Out: rs.stats[column*len(starts):]})
		}
	}
}

func (rs *results) at(column, slot int) *value.Stats { return &rs.stats[column*len(rs.Starts)+slot] }

// addEntry stores one cell of the results.
func (w *writer) addEntry(m *Members, r *Rollup, rs *results, slot int, merges int64) {
	w.entry = append(w.entry[:0], value.Value{Bits: rs.Spans[slot].Rows}, value.Value{Bits: merges})
	for column, kind := range m.Kinds {
		w.entry = appendLanes(w.entry, kind, rs.at(column, slot), &r.wide[column])[:len(w.entry)+r.form.width()]
	}
	w.entries.Add(rs.Starts[slot], w.entry)
}

// Update returns the rollup of m, which are r's members after gaining and losing some rows. Both
// lists are sorted by time. From the zero Rollup, it builds a new one and ignores them.
func (r Rollup) Update(m *Members, inserted, removed block.Rows) Rollup {
	w := writers.Get().(*writer)
	defer writers.Put(w)
	due := r.form == Chosen && r.due(m) || r.overlaid()
	if due {
		l := w.choose(m, r.layout)
		rebuild := l != r.layout || r.overlaid()
		if rebuild {
			r = w.build(m, l, Chosen)
		}
		if r.chosenCount, r.chosenRows = m.Count, m.Rows; rebuild {
			inserted, removed = inserted.Slice(0, 0), removed.Slice(0, 0)
		}
	}
	switch r.layout {
	case none:
	case eachRow:
		r.apply(&series.Edit{Inserts: inserted, Deletes: removed})
	default:
		r.wide = slices.Clone(r.wide)
		for gained, lost := inserted, removed; gained.Len()+lost.Len() > 0; {
			w.layOut(m, r.layout, &gained, &lost)
			w.updateCells(m, &r, cut(&gained, w.touched.end), cut(&lost, w.touched.end))
		}
	}
	if due {
		w.buildTiers(m, &r)
	} else {
		w.updateTiers(m, &r, inserted, removed)
	}
	return r
}

func (r *Rollup) apply(edit *series.Edit) {
	sealer := newSealer(r.kinds)
	defer sealer.Close()
	var err error
	if r.series, err = sealer.Apply(r.series, edit); err != nil {
		panic("rollup: out of step with its members: " + err.Error())
	}
}

// cut removes and returns the rows up to a time.
func cut(rows *block.Rows, last int64) (head block.Rows) {
	n := rows.Through(last)
	head, *rows = rows.Slice(0, n), rows.Slice(n, rows.Len())
	return head
}

// layOut sets w.touched to a batch of the first cells that the rows fall in.
func (w *writer) layOut(m *Members, l layout, a, b *block.Rows) {
	w.touched.reset()
	for i, j, limit := 0, 0, batchCells(m); i+j < a.Len()+b.Len() && len(w.touched.slots) < limit; {
		if j == b.Len() || i < a.Len() && a.Time(i) < b.Time(j) {
			w.touched.add(l, a.Time(i))
			i++
		} else {
			w.touched.add(l, b.Time(j))
			j++
		}
	}
}

// updateCells rewrites the entries of w.touched. Inserts are merged into what is stored. A minimum
// cannot be unmerged, so cells that lost rows are stale, and are computed from the members.
func (w *writer) updateCells(m *Members, r *Rollup, inserted, removed block.Rows) {
	g := &w.touched
	w.readStored(m, r)
	w.retired.Reset(len(r.kinds))
	w.stale.reset()
	var staleSlots []int
	changed, drifted := make([]bool, len(m.Kinds)), false
	floats := slices.ContainsFunc(m.Kinds, value.IsFloat)
	for _, slot := range g.slots {
		start := g.starts[slot]
		gained, lost := cut(&inserted, r.layout.end(start)), cut(&removed, r.layout.end(start))
		if w.stored.Spans[slot].Rows > 0 {
			w.retired.Add(start, nil)
			if floats {
				w.merges[slot].Count++
			}
		}
		if lost.Len() == 0 && w.merges[slot].Count < maxMerges {
			w.stored.Include(&gained)
			continue
		}
		w.stale.add(r.layout, start)
		staleSlots = append(staleSlots, slot)
		markChanged(changed, &gained, &lost)
		drifted = drifted || w.merges[slot].Count >= maxMerges
	}
	if drifted || !slices.Contains(changed, false) {
		changed = nil
	}
	w.refresh(m, staleSlots, changed)

	w.entries.Reset(len(r.kinds))
	for _, slot := range g.slots {
		if w.stored.Spans[slot].Rows > 0 {
			w.addEntry(m, r, &w.stored, slot, w.merges[slot].Count)
		}
	}
	w.replaceEntries(r)
}

func (w *writer) replaceEntries(r *Rollup) {
	r.apply(&series.Edit{Inserts: w.entries, Deletes: w.retired, AnyValues: slices.Repeat([]bool{true}, w.retired.Len())})
}

// readStored loads the entries of w.touched into w.stored and w.merges.
func (w *writer) readStored(m *Members, r *Rollup) {
	g := &w.touched
	w.stored.prepare(m, g.starts, g.end, nil)
	w.reader.readLanes(&w.stored.Query, r, g.end)
	w.merges = stream.Resize(w.merges, len(g.starts))
	clear(w.merges)
	q := w.reader.begin(r, g.starts, g.end, 0)
	q.Measures[0] = series.Measure{Column: mergesLane, Want: value.WantTally, Out: w.merges}
	w.scanner.Aggregate(q, &r.series)
}

// markChanged marks the columns in which a cell's new rows do not simply replace its lost ones. An
// UPDATE leaves most columns alone.
func markChanged(changed []bool, gained, lost *block.Rows) {
	for column := range changed {
		changed[column] = changed[column] || gained.Len() != lost.Len()
		for i := 0; i < lost.Len() && !changed[column]; i++ {
			changed[column] = gained.Value(i, column) != lost.Value(i, column)
		}
	}
}

// refresh computes the cells of w.stale from the members, and puts them in the given slots of
// w.stored. It takes only the marked columns, or all if columns is nil.
func (w *writer) refresh(m *Members, slots []int, columns []bool) {
	if len(slots) == 0 {
		return
	}
	w.fresh.prepare(m, w.stale.starts, w.stale.end, columns)
	w.scanner.Scan(&w.fresh.Query, m.Table, m.Numbers)
	for i, slot := range slots {
		source := w.stale.slots[i]
		w.stored.Spans[slot] = w.fresh.Spans[source]
		for _, measure := range w.fresh.Measures {
			*w.stored.at(measure.Column, slot) = measure.Out[source]
		}
		if columns == nil {
			w.merges[slot].Count = 0
		}
	}
}
