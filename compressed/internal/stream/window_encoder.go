package stream

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// windowEncoder writes the window layout. After append it still holds both kinds of residual
// and the packed bodies, which the Huffman stage starts from.
type windowEncoder struct {
	ends, lows, spreads, sums []uint64
	bodies                    []byte
	directoryBytes            int

	offsets, deltas, steps []uint64
}

func (e *windowEncoder) append(dst []byte, codes []uint64) []byte {
	count := windowCount(len(codes))
	e.ends, e.lows, e.spreads = Resize(e.ends, count), Resize(e.lows, count), Resize(e.spreads, count)
	e.sums, e.steps = Resize(e.sums, count), Resize(e.steps, count)
	e.offsets, e.deltas = Resize(e.offsets, len(codes)), Resize(e.deltas, len(codes))
	e.bodies = e.bodies[:0]
	for index := range count {
		e.appendBody(index, windowOf(codes, index))
		e.ends[index] = uint64(len(e.bodies))
	}
	dst = e.appendDirectory(dst, e.ends, nil)
	e.directoryBytes = len(dst)
	return append(dst, e.bodies...)
}

func windowOf(all []uint64, index int) []uint64 {
	return all[index*windowLen : min(len(all), (index+1)*windowLen)]
}

func (e *windowEncoder) appendDirectory(dst []byte, ends []uint64, bodies []byte) []byte {
	for _, field := range [...][]uint64{ends, e.lows, e.spreads, e.sums} {
		dst = appendPacked(dst, field)
	}
	return append(dst, bodies...)
}

func (e *windowEncoder) appendBody(index int, codes []uint64) {
	t := tallyOf(codes, true)
	e.lows[index], e.spreads[index], e.sums[index] = t.min, t.max-t.min, t.sum-t.min*uint64(len(codes))
	if t.min == t.max {
		return
	}
	var step uint64
	if first, last := codes[0], codes[len(codes)-1]; min(first, last) == t.min && max(first, last) == t.max {
		step = usualStep(codes)
	}
	e.steps[index] = step

	offsets, deltas := windowOf(e.offsets, index)[:len(codes)], windowOf(e.deltas, index)[:len(codes)]
	var offsetWidths, deltaWidths stripWidths
	previous := codes[0] - step
	for start := 0; start < len(codes); start += stripLen {
		var offsetBits, deltaBits uint64
		for i := start; i < min(start+stripLen, len(codes)); i++ {
			offset, delta := codes[i]-t.min, zigzag(codes[i]-previous-step)
			offsets[i], deltas[i], previous = offset, delta, codes[i]
			offsetBits, deltaBits = offsetBits|offset, deltaBits|delta
		}
		offsetWidths.add(offsetBits)
		deltaWidths.add(deltaBits)
	}
	const deltaHeader = 3
	if deltaWidths.bytes()+deltaHeader < offsetWidths.bytes() {
		e.bodies = deltaWidths.appendStrips(e.appendHeader(e.bodies, index, deltaWidths.header()|deltaFlag), deltas)
	} else {
		e.bodies = offsetWidths.appendStrips(e.appendHeader(e.bodies, index, offsetWidths.header()), offsets)
	}
}

func (e *windowEncoder) appendHeader(dst []byte, index int, header byte) []byte {
	dst = append(dst, header)
	if header&deltaFlag == 0 {
		return dst
	}
	return binary.AppendUvarint(binary.AppendUvarint(dst, e.offsets[index*windowLen]), zigzag(e.steps[index]))
}

// usualStep is the median of a few differences between neighbours, of which there must be one.
func usualStep(codes []uint64) uint64 {
	var sample [7]int64
	for i := range sample {
		at := i * (len(codes) - 1) / len(sample)
		sample[i] = int64(codes[at+1] - codes[at])
	}
	slices.Sort(sample[:])
	return uint64(sample[len(sample)/2])
}

// stripWidths is the number of bits that each strip of a window needs.
type stripWidths struct {
	needs  [strips]uint
	count  int
	widest uint
}

func (s *stripWidths) add(union uint64) {
	s.needs[s.count] = uint(bits.Len64(union))
	s.widest = max(s.widest, s.needs[s.count], 1)
	s.count++
}

// drop is how much narrower than the widest a strip is stored. It must fit four bits.
func (s *stripWidths) drop(strip int) uint { return min(15, s.widest-s.needs[strip]) }

// saving is the number of bytes gained by storing a width for each strip.
func (s *stripWidths) saving() int {
	saved := -bytesFor(s.count, 4)
	for strip := range s.count {
		saved += bytesFor(stripLen, s.drop(strip))
	}
	return max(saved, 0)
}

func (s *stripWidths) bytes() int { return bytesFor(s.count*stripLen, s.widest) - s.saving() }

func (s *stripWidths) header() byte {
	if s.saving() == 0 {
		return byte(s.widest-1) | evenFlag
	}
	return byte(s.widest - 1)
}

func (s *stripWidths) appendStrips(dst []byte, residuals []uint64) []byte {
	if s.saving() == 0 {
		return appendBits(dst, residuals, 0, s.widest)
	}
	var drops [strips]uint64
	for strip := range s.count {
		drops[strip] = uint64(s.drop(strip))
	}
	dst = appendBits(dst, drops[:s.count], 0, 4)
	for strip := range s.count {
		dst = appendBits(dst, residuals[strip*stripLen:min(len(residuals), (strip+1)*stripLen)], 0, s.widest-s.drop(strip))
	}
	return dst
}
