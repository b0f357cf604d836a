package block

import "github.com/wavesum/wavesum/compressed/internal/value"

// Pieces divides consecutive rows of a block among cells: piece i runs from row Cuts[i] up to
// Cuts[i+1], is not empty, and belongs to Cells[i].
type Pieces struct{ Cuts, Cells []int }

const extremes = value.WantMin | value.WantMax

// Aggregate merges the wanted aggregates of one column into out[cell] for each piece.
func (r *Reader) Aggregate(index int, want value.Want, pieces *Pieces, out []value.Stats) {
	col, cells := r.openColumn(index), pieces.Cells
	cuts, exceptionCuts := r.locate(col, pieces.Cuts)
	if last := len(cells); exceptionCuts != nil && exceptionCuts[0] < exceptionCuts[last] {
		r.values = r.appendExceptions(r.values[:0], col, exceptionCuts[0], exceptionCuts[last])
		includeEach(r.values, col.kind, want, exceptionCuts, cells, out)
	}
	from, to := cuts[0], cuts[len(cells)]
	if from == to {
		return
	}
	if want&value.WantCount != 0 {
		for i, cell := range cells {
			out[cell].Count += int64(cuts[i+1] - cuts[i])
		}
		want &^= value.WantCount
	}
	if folded := want & col.foldable(); folded != 0 {
		r.fold(col, folded, cuts, cells, out)
		want &^= folded
	}
	switch {
	case want == 0:
	case value.IsFloat(col.kind):
		sumFloats(col.form, col.codes.open(&r.main).Values(from, to), cuts, cells, out)
	default:
		r.values = r.appendCoded(r.values[:0], col, from, to)
		includeEach(r.values, col.kind, want, cuts, cells, out)
	}
}

// foldable is what can be had from folds of the codes, without visiting each.
func (col *column) foldable() (want value.Want) {
	if col.flags&hasScales == 0 { // Otherwise an extreme would not know its own scale.
		want |= extremes
	}
	// A float32 is too far from the decimal that it was scaled from for their sums to agree.
	if col.flags&isNarrow != 0 && col.kind != value.Float32 && col.scale != rawScale {
		want |= value.WantSum | value.WantTally
	}
	return want
}

func (r *Reader) fold(col *column, want value.Want, cuts, cells []int, out []value.Stats) {
	folds := col.codes.open(&r.main).Folds(cuts, want&extremes != 0)[:len(cells)]
	f, ends := col.form, cuts[1:][:len(cells)]
	switch {
	case want&value.WantTally != 0:
		for i, cell := range cells {
			out[cell].Count += folds[i].Sum
		}
	case want&value.WantSum == 0:
	case col.flags&hasScales != 0:
		for i, scales := range col.scales.open(&r.side).Folds(cuts, true) {
			if cuts[i] < ends[i] {
				sum := f.decimal(folds[i].Sum, scales.Max)
				value.AddExact(&out[cells[i]], sum.Bits, sum.Tag)
			}
		}
	case f.kind == value.Float64:
		unit := float64(value.Pow10[f.scale])
		for i, cell := range cells {
			if cuts[i] < ends[i] {
				value.AddFloat(&out[cell], float64(folds[i].Sum)/unit)
			}
		}
	default:
		for i, cell := range cells {
			if cuts[i] < ends[i] {
				value.AddExact(&out[cell], folds[i].Sum, f.scale)
			}
		}
	}
	if want&extremes == 0 {
		return
	}
	for i, cell := range cells {
		if cuts[i] < ends[i] && want&value.WantMin != 0 {
			value.Lower(&out[cell], f.kind, f.value(folds[i].Min))
		}
		if cuts[i] < ends[i] && want&value.WantMax != 0 {
			value.Raise(&out[cell], f.kind, f.value(folds[i].Max))
		}
	}
}

// includeEach takes values, which start at cuts[0], one by one.
func includeEach(values []value.Value, kind value.Kind, want value.Want, cuts, cells []int, out []value.Stats) {
	for i, cell := range cells {
		for _, v := range values[cuts[i]-cuts[0] : cuts[i+1]-cuts[0]] {
			value.Include(&out[cell], kind, v, want)
		}
	}
}

// sumFloats adds up codes, which start at cuts[0], in batches too short for rounding to build up.
func sumFloats(f form, codes []int64, cuts, cells []int, out []value.Stats) {
	const batchLen = 32
	for i, cell := range cells {
		for piece := codes[cuts[i]-cuts[0] : cuts[i+1]-cuts[0]]; len(piece) > 0; {
			batch := piece[:min(batchLen, len(piece))]
			sum := f.float(batch[0])
			for _, code := range batch[1:] {
				sum += f.float(code)
			}
			value.AddFloat(&out[cell], sum)
			piece = piece[len(batch):]
		}
	}
}
