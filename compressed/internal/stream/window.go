package stream

const (
	windowLen = 128
	strips    = windowLen / stripLen

	// The first byte of a window holds its widest strip's width less one, and these flags.
	deltaFlag = 1 << 6 // Residuals are zigzagged differences, not offsets from the minimum.
	evenFlag  = 1 << 7 // All strips have that width.
)

// window stores bit-blocks after Doan et al., "Integration of IoT Streaming Data With Efficient
// Indexing and Storage Optimization": each window is delta coded, zigzagged, packed at the widths
// that it needs and padded once. A directory of each window's sum and extremes lets a fold decode
// only the two windows at its edges.
type window struct {
	n                         int
	ends, lows, spreads, sums packed
	bodies                    []byte

	entropy bool // whether the Huffman stage is present
	huffman huffmanDecoder

	cached, cachedLen int // which window is in cache, and how much of it
	cache             [windowLen]uint64
}

func windowCount(n int) int { return (n + windowLen - 1) / windowLen }

func (w *window) open(c *Cursor, n int) {
	count := windowCount(n)
	w.n, w.cached = n, -1
	if w.entropy {
		w.huffman.open(c, count)
	}
	w.ends.open(c, count)
	w.lows.open(c, count)
	w.spreads.open(c, count)
	w.sums.open(c, count)
	w.bodies = c.rest()
}

func (w *window) length(index int) int { return min(windowLen, w.n-index*windowLen) }

func (w *window) summary(index int) tally {
	low := w.lows.at(index)
	return tally{w.sums.at(index) + low*uint64(w.length(index)), low, low + w.spreads.at(index)}
}

// unpack decodes the first n codes of a window. If that is all of them, it reports whether the
// bytes made sense.
func (w *window) unpack(index int, dst *[windowLen]uint64, n int) bool {
	low := w.lows.at(index)
	var start uint64
	if index > 0 {
		start = w.ends.at(index - 1)
	}
	end := w.ends.at(index)
	if start == end {
		fillRamp(dst[:n], low, 0)
		return true
	}
	if start > end || end > uint64(len(w.bodies)) {
		return false
	}
	c := NewCursor(w.bodies[start:end])
	header := c.Byte()
	var first, step uint64
	if header&deltaFlag != 0 {
		first, step = low+c.uvarint(), unzigzag(c.uvarint())
	}
	if w.entropy && w.huffman.coded.at(index) != 0 {
		w.huffman.decode(&c, dst[:w.length(index)])
	} else {
		unpackStrips(&c, header, dst, n, w.length(index), len(w.bodies)-int(end))
	}
	if header&deltaFlag != 0 {
		code := first - step
		for i, residual := range dst[:n] {
			code += unzigzag(residual) + step
			dst[i] = code
		}
	} else if low != 0 {
		for i := range dst[:n] {
			dst[i] += low
		}
	}
	return c.Done()
}

// unpackStrips reads the strips that hold the first n of length residuals. It may load, but does
// not use, up to slack bytes past the end of the cursor.
func unpackStrips(c *Cursor, header byte, dst *[windowLen]uint64, n, length, slack int) {
	widest := uint(header%deltaFlag) + 1
	data, used := c.data[:len(c.data)+slack], 0
	var drops uint64
	if header&evenFlag == 0 {
		drops, used = bitsAt(data, 0, 4*strips), bytesFor((length+stripLen-1)/stripLen, 4)
	}
	for i := 0; i < n && used <= len(data); i, drops = i+stripLen, drops>>4 {
		width := widest - min(widest, uint(drops&15))
		unpackStrip((*[stripLen]uint64)(dst[i:]), data[used:], width)
		used += bytesFor(min(stripLen, length-i), width)
	}
	c.take(used)
}

// codes returns the first n codes of a window, valid until the next call.
func (w *window) codes(index, n int) []uint64 {
	if w.cached != index || w.cachedLen < n {
		// A second visit suggests a sweep, and a Huffman code has no short cut.
		if w.cachedLen = n; w.cached == index || w.entropy {
			w.cachedLen = w.length(index)
		}
		w.cached = index
		w.unpack(index, &w.cache, w.cachedLen)
	}
	return w.cache[:n]
}

func (w *window) verify(dst []uint64) bool {
	for index := range windowCount(w.n) {
		if codes := w.cache[:w.length(index)]; !w.unpack(index, &w.cache, len(codes)) || tallyOf(codes, true) != w.summary(index) {
			return false
		}
		copy(dst[index*windowLen:], w.cache[:])
	}
	return true
}

func (w *window) decode(from int, dst []uint64) {
	for index, skip := from/windowLen, from%windowLen; len(dst) > 0; index, skip = index+1, 0 {
		if skip == 0 && len(dst) >= windowLen {
			w.unpack(index, (*[windowLen]uint64)(dst), windowLen)
			dst = dst[windowLen:]
		} else {
			dst = dst[copy(dst, w.codes(index, min(skip+len(dst), windowLen))[skip:]):]
		}
	}
}

func (w *window) fold(from, to int, extremes bool) tally {
	t := emptyTally
	for index := from / windowLen; from < to; index++ {
		start := index * windowLen
		end := start + w.length(index)
		switch {
		case to < end || from > start && extremes:
			t = t.plus(tallyOf(w.codes(index, min(to, end)-start)[from-start:], extremes))
		case extremes:
			t = t.plus(w.summary(index))
		default:
			t.sum += w.sums.at(index) + w.lows.at(index)*uint64(end-start)
			if from > start {
				t.sum -= sumOf(w.codes(index, from-start))
			}
		}
		from = end
	}
	return t
}

func (w *window) search(code uint64) int {
	index := w.lows.bisect(windowCount(w.n), code) - 1
	if index < 0 {
		return 0
	}
	codes := w.codes(index, w.length(index))
	below := 0
	for half := windowLen / 2; half > 0; half /= 2 {
		if below+half < len(codes) && codes[below+half] < code {
			below += half
		}
	}
	return index*windowLen + below + 1
}
