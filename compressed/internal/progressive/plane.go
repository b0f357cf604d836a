package progressive

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// A plane is one bit of every row's Gray code, a byte to each bit while in memory. In sorted rows the high
// planes change seldom and those of a steady clock repeat, so a plane is stored as the gaps between the rows
// where it differs from itself some rows earlier. One that gains little is stored as it is.

const (
	maxOrder    = 15
	maxLagClass = 12
)

// lagOf gives the distance that a plane is compared at: none for class 1, then 1, 2, 4 and so on.
func lagOf(class int) int { return 1 << class >> 2 }

// appendPlanes codes the bits of the codes from place top-1 down to place bottom.
func appendPlanes(dst []byte, codes []uint64, top, bottom int) []byte {
	plane := make([]byte, len(codes))
	for place := top - 1; place >= bottom; place-- {
		for i, code := range codes {
			plane[i] = byte((code^code>>1)>>place) & 1
		}
		dst = appendPlane(dst, plane)
	}
	return dst
}

func appendPlane(dst, plane []byte) []byte {
	class := steadiestLag(plane)
	var gaps []uint32
	for i, lag, next := 0, lagOf(class), 0; i < len(plane); i++ {
		if bit := plane[i]; lag > 0 && i >= lag && bit != plane[i-lag] || (lag == 0 || i < lag) && bit == 1 {
			gaps, next = append(gaps, uint32(i-next)), i+1
		}
	}
	order, unary, size := 0, 0, math.MaxInt
	for k := 0; k <= maxOrder; k++ {
		widths := 0
		for _, gap := range gaps {
			widths += bits.Len32(gap+1<<k) - k
		}
		total := 2*widths + (k-1)*len(gaps)
		if total > size {
			break
		}
		order, unary, size = k, widths, total
	}
	// Gaps are slower to read than bits, above all in SQL, so they must save a sixteenth.
	if size+16 > len(plane)*15/16 {
		w := bitWriter{bytes: append(dst, 0)}
		for _, bit := range plane {
			w.write(uint32(bit), 1)
		}
		return w.bytes
	}
	dst = binary.AppendUvarint(append(dst, byte(class<<4|order)), uint64(len(gaps)))
	w := bitWriter{bytes: binary.AppendUvarint(dst, uint64(unary))}
	for _, gap := range gaps {
		w.write(1, bits.Len32(gap+1<<order)-order)
	}
	for _, gap := range gaps {
		w.write(gap+1<<order, bits.Len32(gap+1<<order)-1)
	}
	return w.bytes
}

// steadiestLag returns the class of the lag at which the plane differs from itself in the fewest rows.
func steadiestLag(plane []byte) int {
	words := make([]uint64, (len(plane)+63)/64)
	fewest := 0
	for i, bit := range plane {
		words[i/64] |= uint64(bit) << (i % 64)
		fewest += int(bit)
	}
	best := 1
	for class := 2; class <= maxLagClass && lagOf(class) < len(plane); class++ {
		back, shift, changes := lagOf(class)/64, lagOf(class)%64, 0
		for i, word := range words {
			if i >= back {
				word ^= words[i-back] << shift
			}
			if i > back {
				word ^= words[i-back-1] >> (64 - shift)
			}
			changes += bits.OnesCount64(word & (1<<min(64, len(plane)-64*i) - 1))
		}
		if changes < fewest {
			best, fewest = class, changes
		}
	}
	return best
}

// planes reads the bits from place top-1 down to place bottom into codes, which hold the bits above.
func (r *reader) planes(codes []uint64, top, bottom int) {
	plane := make([]byte, len(codes))
	for place := top - 1; place >= bottom && r.err == nil; place-- {
		r.plane(plane)
		for i, bit := range plane {
			codes[i] |= (uint64(bit) ^ codes[i]>>(place+1)&1) << place
		}
	}
}

func (r *reader) plane(plane []byte) {
	clear(plane)
	tag := r.take(1)
	if r.err != nil {
		return
	}
	if tag[0] == 0 {
		stream := r.take((len(plane) + 7) / 8)
		for i := 0; i < len(plane) && r.err == nil; i++ {
			plane[i] = bitAt(stream, i)
		}
		return
	}
	class, order := int(tag[0]>>4), int(tag[0]&15)
	ones, unary := r.count(len(plane)), r.count(18*len(plane))
	if class < 1 || class > maxLagClass || unary < ones {
		r.fail("a plane has an impossible head")
	}
	size := 2*unary + (order-1)*ones
	stream := r.take((size + 7) / 8)
	if r.err != nil {
		return
	}
	high, low, row := 0, unary, 0
	for range ones {
		width := order
		for ; high < unary && bitAt(stream, high) == 0; high++ {
			width++
		}
		if high++; high > unary || width > 17 || low+width > size {
			r.fail("a plane has an impossible gap")
			return
		}
		gap := 1
		for range width {
			gap, low = gap<<1|int(bitAt(stream, low)), low+1
		}
		if row += gap - 1<<order + 1; row > len(plane) {
			r.fail("a plane is longer than the segment")
			return
		}
		plane[row-1] = 1
	}
	for lag, i := lagOf(class), lagOf(class); lag > 0 && i < len(plane); i++ {
		plane[i] ^= plane[i-lag]
	}
}

func bitAt(stream []byte, i int) byte { return stream[i/8] >> (7 - i%8) & 1 }

// bitWriter appends bits to bytes, the highest first.
type bitWriter struct {
	bytes []byte
	free  int
}

// write appends the low width bits of value.
func (w *bitWriter) write(value uint32, width int) {
	for place := width - 1; place >= 0; place-- {
		if w.free == 0 {
			w.bytes, w.free = append(w.bytes, 0), 8
		}
		w.free--
		w.bytes[len(w.bytes)-1] |= byte(value>>place&1) << w.free
	}
}
