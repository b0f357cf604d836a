package block

import (
	"fmt"
	"slices"

	"github.com/wavesum/wavesum/compressed/internal/stream"
	"github.com/wavesum/wavesum/compressed/internal/value"
)

// Verify is Open for bytes of unknown origin. It reads all of them, and returns an error that
// wraps stream.ErrCorrupt unless they are a block of sorted rows whose aggregates agree with them.
func (r *Reader) Verify(data []byte, kinds []value.Kind) error {
	if len(data) < headerBytes(kinds) {
		return fmt.Errorf("%w: too short for %d columns", stream.ErrCorrupt, len(kinds))
	}
	r.start(data, kinds)
	for section := timesSection; section < len(kinds); section++ {
		if r.offset(section) > r.offset(section+1) {
			return fmt.Errorf("%w: bad column offsets", stream.ErrCorrupt)
		}
	}
	if r.Times.Verify(r.section(timesSection), r.rows) != nil || !slices.IsSorted(r.Times.Values(0, r.rows)) {
		return fmt.Errorf("%w: bad times", stream.ErrCorrupt)
	}
	for index, kind := range kinds {
		if !r.column.parse(r.section(index), kind, r.rows) || !r.verifyColumn(&r.column) {
			return fmt.Errorf("%w: bad column %d", stream.ErrCorrupt, index)
		}
	}
	return nil
}

func (r *Reader) verifyColumn(col *column) bool {
	for _, p := range col.parts() {
		if p.n > 0 && r.main.Verify(p.data, p.n) != nil {
			return false
		}
	}
	return col.flags <= allFlags && col.valid() &&
		r.verifyMask(col.present, col.codes.n+col.exceptionBits.n) && r.verifyMask(col.odd, col.exceptionBits.n) &&
		r.verifyExceptions(col) && r.verifyCodes(col)
}

func (f form) valid() bool {
	if value.IsFloat(f.kind) {
		return f.scale == rawScale || int(f.scale) < len(value.Pow10)
	}
	return f.scale == 0 || f.kind == value.Decimal && f.scale <= value.MaxScale
}

func (r *Reader) verifyMask(mask part, ones int) bool {
	if mask.n == 0 {
		return true
	}
	all := mask.open(&r.main).Folds([]int{0, mask.n}, true)[0]
	return all.Min >= 0 && all.Max <= 1 && all.Sum == int64(ones)
}

func (r *Reader) verifyExceptions(col *column) bool {
	if col.exceptionBits.n == 0 {
		return true
	}
	r.values = r.appendExceptions(r.values[:0], col, 0, col.exceptionBits.n)
	return !slices.ContainsFunc(r.values, func(v value.Value) bool { return v.Tag == value.Null || !value.Valid(col.kind, v) })
}

func (r *Reader) verifyCodes(col *column) bool {
	if col.codes.n == 0 {
		return true
	}
	codes := col.codes.open(&r.main).Values(0, col.codes.n)
	for _, code := range codes {
		if col.flags&isNarrow != 0 && !narrow(code) {
			return false
		}
		if col.scale == rawScale {
			if again, ok := col.code(value.OfFloat(col.float(code))); !ok || again != code {
				return false
			}
		}
	}
	if col.needsSubtotals(col.flags) && !slices.Equal(col.subtotals, appendSubtotals(nil, col.form, codes)) {
		return false
	}
	if col.scales.n == 0 {
		return true
	}
	for i, scale := range col.scales.open(&r.side).Values(0, col.scales.n) {
		if shift := int64(col.scale) - scale; scale < 0 || uint64(shift) >= uint64(len(value.Pow10)) || codes[i]%value.Pow10[shift] != 0 {
			return false
		}
	}
	return true
}
