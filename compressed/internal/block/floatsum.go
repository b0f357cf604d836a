package block

import (
	"encoding/binary"
	"math"

	"github.com/wavesum/wavesum/compressed/internal/value"
)

// A float column whose codes do not add up as its values do keeps a subtotal of each group of
// codes instead. Groups are whole windows of the stream, and few enough to take little room.
const (
	groupUnit, maxGroups = 128, 32
	subtotalBytes        = 8
)

func groupLen(codes int) int { return groupUnit * (1 + (codes-1)/(groupUnit*maxGroups)) }

// appendSubtotals leaves out a last group that is not whole.
func appendSubtotals(dst []byte, f form, codes []int64) []byte {
	for n := groupLen(len(codes)); len(codes) >= n; codes = codes[n:] {
		var s value.Stats
		addFloats(&s, f, codes[:n])
		sum := s.Float()
		if sum != sum {
			sum = math.NaN() // Processors differ in the NaN that they make.
		}
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(sum))
	}
	return dst
}

// addFloats adds up codes in batches too short for rounding to build up.
func addFloats(s *value.Stats, f form, codes []int64) {
	const batchLen = 32
	for len(codes) > 0 {
		batch := codes[:min(batchLen, len(codes))]
		sum := f.float(batch[0])
		for _, code := range batch[1:] {
			sum += f.float(code)
		}
		value.AddFloat(s, sum)
		codes = codes[len(batch):]
	}
}

// sumFloats adds the codes between each pair of cuts to the sum of their cell.
func (r *Reader) sumFloats(col *column, cuts, cells []int, out []value.Stats) {
	codes, n := col.codes.open(&r.main), groupLen(col.codes.n)
	if first, last := cuts[0], cuts[len(cells)]; last-first < n*len(cells) {
		all := codes.Values(first, last)
		for i, cell := range cells {
			addFloats(&out[cell], col.form, all[cuts[i]-first:cuts[i+1]-first])
		}
		return
	}
	for i, cell := range cells {
		from, to := cuts[i], cuts[i+1]
		at := min((from+n-1)/n*n, to)
		addFloats(&out[cell], col.form, codes.Values(from, at))
		for ; at+n <= to; at += n {
			value.AddFloat(&out[cell], math.Float64frombits(binary.LittleEndian.Uint64(col.subtotals[at/n*subtotalBytes:])))
		}
		addFloats(&out[cell], col.form, codes.Values(at, to))
	}
}
