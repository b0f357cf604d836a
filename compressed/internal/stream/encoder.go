package stream

import (
	"encoding/binary"
	"math/bits"
)

// Effort is how hard an Encoder looks for a small form.
type Effort uint8

const (
	// Plain only packs bits. It is for data that is about to be thrown away.
	Plain Effort = iota
	// Quick also tries the codecs that take one pass and search well.
	Quick
	// NoHuffman is Best without the Huffman stage, to measure what that saves.
	NoHuffman
	// Best tries every codec.
	Best
)

// shortStream is the length up to which a fold may as well visit every code, and tables do not pay.
const shortStream = 2 * windowLen

// Encoder holds the working memory for encoding. The zero Encoder is ready for use.
type Encoder struct {
	codes       []uint64
	base        int64
	unit, top   uint64 // top is the largest code
	best, trial []byte
	nested      bool // whether this encodes a dictionary's indexes

	runs       runsEncoder
	window     windowEncoder
	huffman    huffmanEncoder
	dictionary dictionaryEncoder
	lz78       lz78Encoder
}

// Encode returns the smallest form of 1 to MaxLen values, valid until the next call. The form
// does not record how many there are.
func (e *Encoder) Encode(values []int64, effort Effort) []byte {
	if step, ok := regularStep(values); ok {
		e.base, e.unit = values[0], step
		if step == 0 {
			return e.header(constantID)
		}
		return e.header(linearID)
	}
	e.reduce(values)
	codes, n := e.codes, len(values)
	width := bits.Len64(e.top)
	e.best = e.best[:0]
	if effort == Plain || n <= shortStream {
		e.keep(appendPacked(e.header(packedID), codes), 0)
		if effort == Plain || n <= stripLen {
			return e.best
		}
	}
	// A run costs at least its end and its code.
	runBits := bits.Len(uint(n)) + width
	e.keep(e.runs.append(e.header(runsID), codes, 0, n*(width+1)/runBits), 0)
	if len(e.best) > 0 && len(e.best) < n/windowLen {
		return e.best
	}
	e.keep(e.window.append(e.header(windowID), codes), 0)
	if step := usualStep(codes); int64(step) > 0 {
		e.keep(e.runs.append(e.header(rampsID), codes, step, 8*len(e.best)/runBits), 0)
	}
	if effort > Quick && n > shortStream {
		e.tryModels(width, effort)
	}
	return e.best
}

// tryModels tries the codecs that learn from the data. Two of them read more slowly than the
// rest, so they must save a share of the bytes to be chosen.
func (e *Encoder) tryModels(width int, effort Effort) {
	const huffmanShare, dictionaryShare = 6, 4
	n := len(e.codes)
	if size := len(e.best); effort == Best && 8*size > n && size < 2*n {
		e.keep(e.huffman.append(e.header(huffmanID), &e.window, size-size/huffmanShare), size/huffmanShare)
	}
	if width <= lz78SymbolBits {
		wordBits := 2*bits.Len(uint(n))/3 + 12 + 6*width
		e.keep(e.lz78.append(e.header(lz78ID), e.codes, 8*len(e.best)/wordBits), 0)
	}
	if size := len(e.best); !e.nested && 4*size > n && width > 3 {
		limit := min(n/2, 4*size/width, int(min(e.top/4, MaxLen)))
		e.keep(e.dictionary.append(e.header(dictionaryID), e.codes, limit, effort), size/dictionaryShare)
	}
}

// header starts a candidate in the trial buffer.
func (e *Encoder) header(id codecID) []byte {
	e.trial = binary.AppendUvarint(append(e.trial[:0], byte(id)), zigzag(uint64(e.base)))
	if id != constantID {
		e.trial = binary.AppendUvarint(e.trial, e.unit)
	}
	return e.trial
}

// keep makes candidate the best if it is the first, or smaller by more than margin bytes.
func (e *Encoder) keep(candidate []byte, margin int) {
	switch {
	case candidate == nil:
	case len(e.best) == 0 || len(candidate)+margin < len(e.best):
		e.best, e.trial = candidate, e.best
	default:
		e.trial = candidate
	}
}

// regularStep reports whether values never fall and are evenly spaced.
func regularStep(values []int64) (step uint64, ok bool) {
	if len(values) > 1 {
		step = uint64(values[1] - values[0])
	}
	for i := 1; i < len(values); i++ {
		if uint64(values[i]-values[i-1]) != step || values[i] < values[i-1] {
			return 0, false
		}
	}
	return step, true
}

// reduce turns values that are not all equal into codes.
func (e *Encoder) reduce(values []int64) {
	low, high := values[0], values[0]
	for _, v := range values {
		low, high = min(low, v), max(high, v)
	}
	codes := Resize(e.codes, len(values))
	for i, v := range values {
		codes[i] = uint64(v - low)
	}
	// Gaps between neighbours have the same divisor as the codes, and often repeat.
	unit, lastGap := uint64(high-low), uint64(0)
	for i := 1; i < len(codes) && unit > 1; i++ {
		if gap := max(codes[i], codes[i-1]) - min(codes[i], codes[i-1]); gap != lastGap {
			for rest := gap % unit; rest != 0; {
				unit, rest = rest, unit%rest
			}
			lastGap = gap
		}
	}
	if unit > 1 {
		// An exact division is a shift and a multiplication by the odd part's inverse, which
		// Newton's iteration finds.
		shift := bits.TrailingZeros64(unit)
		odd := unit >> shift
		inverse := odd
		for range 5 {
			inverse *= 2 - odd*inverse
		}
		for i, code := range codes {
			codes[i] = code >> (shift & 63) * inverse
		}
	}
	e.codes, e.base, e.unit, e.top = codes, low, unit, uint64(high-low)/unit
}
