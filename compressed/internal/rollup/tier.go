package rollup

import (
	"math"
	"slices"

	"github.com/wavesum/wavesum/compressed/internal/block"
	"github.com/wavesum/wavesum/compressed/internal/series"
)

// A tier is a rollup of a rollup, in wider cells. It keeps the cost of a chart from following the sampling rate.
const (
	// entriesPerTierCell bounds the memory of all tiers to a tenth of the entries below them.
	entriesPerTierCell = 12
	// fewEntries are read quickly enough without a tier, and fewCells by the summary tree.
	fewEntries, fewCells = 256, 8
)

// buildTiers gives r the tiers that its entries call for.
func (w *writer) buildTiers(m *Members, r *Rollup) {
	r.tiers = nil
	for finer := r; finer.layout >= eachTime; finer = &r.tiers[len(r.tiers)-1] {
		width, starts := w.widen(finer)
		if width == none {
			return
		}
		tier := Rollup{layout: width, kinds: r.kinds, wide: slices.Clone(finer.wide)}
		tier.series = w.sealCells(m, &tier, starts, func(q *series.Query) { w.reader.readLanes(q, finer, q.End) })
		r.tiers = append(r.tiers, tier)
	}
}

// widen returns the narrowest round width that gathers enough of r's entries, and the starts of its cells.
func (w *writer) widen(r *Rollup) (_ layout, starts []int64) {
	entries := r.series.Span().Rows
	for _, width := range roundWidths {
		if entries < fewEntries || width <= r.layout || width%r.layout != 0 {
			continue
		}
		starts = starts[:0]
		most := int(entries / entriesPerTierCell)
		w.scanner.Times(r.kinds, &r.series, math.MinInt64, math.MaxInt64, func(times []int64) {
			for i := 0; i < len(times) && len(starts) <= most; {
				if start := width.start(times[i]); len(starts) == 0 || start != starts[len(starts)-1] {
					starts = append(starts, start)
				}
				for end := width.end(times[i]); i < len(times) && times[i] <= end; {
					i++
				}
			}
		})
		if len(starts) <= most {
			slices.Sort(starts) // The open rows come last.
			return width, slices.Compact(starts)
		}
	}
	return none, nil
}

// updateTiers computes afresh the cells of each tier that the rows fall in. Merging into them would add up roundings.
func (w *writer) updateTiers(m *Members, r *Rollup, inserted, removed block.Rows) {
	r.tiers = slices.Clone(r.tiers)
	finer := r
	for i := range r.tiers {
		tier := &r.tiers[i]
		tier.wide = slices.Clone(tier.wide)
		for column, wide := range finer.wide {
			tier.wide[column] = tier.wide[column] || wide
		}
		for a, b := inserted, removed; a.Len()+b.Len() > 0; {
			w.layOut(m, tier.layout, &a, &b)
			cut(&a, w.touched.end)
			cut(&b, w.touched.end)
			w.replaceCells(m, tier, finer)
		}
		finer = tier
	}
}

// replaceCells computes the cells of w.touched from the finer rollup.
func (w *writer) replaceCells(m *Members, tier, finer *Rollup) {
	g := &w.touched
	w.stored.prepare(m, g.starts, g.end, make([]bool, len(m.Kinds)))
	w.reader.readLanes(&w.stored.Query, tier, g.end)
	w.fresh.prepare(m, g.starts, g.end, nil)
	w.reader.readLanes(&w.fresh.Query, finer, g.end)
	w.retired.Reset(len(tier.kinds))
	w.entries.Reset(len(tier.kinds))
	for _, slot := range g.slots {
		if w.stored.Spans[slot].Rows > 0 {
			w.retired.Add(g.starts[slot], nil)
		}
		if w.fresh.Spans[slot].Rows > 0 {
			w.addEntry(m, tier, &w.fresh, slot, 0)
		}
	}
	w.replaceEntries(tier)
}

// readTiers answers the query from r's entries within [first, last], through the widest tier that fits its cells.
func (rd *Reader) readTiers(q *series.Query, r *Rollup, first, last int64) {
	for i := len(r.tiers) - 1; i >= 0 && len(q.Starts) >= fewCells; i-- {
		from, to, ok := r.tiers[i].covers(q)
		if !ok {
			continue
		}
		rd.readLanes(q, &r.tiers[i], to)
		if first < from {
			rd.readLanes(rd.edgeOf(q, first, from-1), r, from-1)
		}
		if to < last {
			rd.readLanes(rd.edgeOf(q, to+1, last), r, last)
		}
		return
	}
	rd.readLanes(q, r, last)
}
