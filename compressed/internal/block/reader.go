package block

import (
	"encoding/binary"
	"slices"

	"github.com/wavesum/wavesum/compressed/internal/stream"
	"github.com/wavesum/wavesum/compressed/internal/value"
)

// part is one stream of a column, with its length. A part that is absent has length 0.
type part struct {
	data []byte
	n    int
}

// column is a parsed column.
type column struct {
	form
	flags                        byte
	present, odd                 part
	exceptionBits, exceptionTags part
	codes, scales                part
	subtotals                    []byte
}

func (col *column) parse(data []byte, kind value.Kind, rows int) bool {
	c := stream.NewCursor(data)
	*col = column{flags: c.Byte()}
	col.form = form{kind, value.Tag(c.Byte())}
	if col.flags&hasNulls != 0 {
		values := c.Count(rows)
		col.present, rows = part{c.Section(), rows}, values
	}
	if col.flags&hasExceptions != 0 {
		exceptions := c.Count(rows)
		c.Require(exceptions > 0)
		col.odd = part{c.Section(), rows}
		col.exceptionBits = part{c.Section(), exceptions}
		col.exceptionTags = part{c.Section(), exceptions}
		rows -= exceptions
	}
	if rows > 0 {
		if col.needsSubtotals(col.flags) {
			col.subtotals = c.Section()
		}
		col.codes = part{c.Section(), rows}
	}
	if col.flags&hasScales != 0 {
		c.Require(rows > 0 && kind == value.Decimal)
		col.scales = part{c.Section(), rows}
	}
	return c.Done()
}

func (col *column) parts() [6]part {
	return [...]part{col.present, col.odd, col.exceptionBits, col.exceptionTags, col.codes, col.scales}
}

// Reader reads one block at a time. Once its buffers have grown it does not allocate. The zero
// Reader is ready for Open or Verify, and must not be copied afterwards.
type Reader struct {
	// Times is the stream of the open block's times.
	Times stream.Reader

	kinds   []value.Kind
	rows    int
	data    []byte
	touched byte
	column  column
	// A column is read at most two streams at a time.
	main, side stream.Reader

	codeCuts, exceptionCuts []int
	values, mixed           []value.Value
}

// Open starts on a block that an Encoder wrote or that passed Verify.
func (r *Reader) Open(data []byte, kinds []value.Kind) {
	r.start(data, kinds)
	r.Times.Open(r.section(timesSection), r.rows)
}

func (r *Reader) start(data []byte, kinds []value.Kind) {
	r.data, r.kinds, r.rows = data, kinds, 1+int(binary.LittleEndian.Uint16(data))
}

// The sections of a block are the times and then the columns.
const timesSection = -1

func (r *Reader) offset(section int) int { return offset(r.data, r.kinds, section) }

func offset(data []byte, kinds []value.Kind, section int) int {
	switch section {
	case timesSection:
		return headerBytes(kinds)
	case len(kinds):
		return len(data)
	}
	return int(binary.LittleEndian.Uint32(data[2+4*section:]))
}

func (r *Reader) section(index int) []byte { return r.data[r.offset(index):r.offset(index+1)] }

// Prefetch loads a byte from each of the first cache lines of a column, in two blocks that are
// about to be read. Parsing would meet the lines one after the other, whereas these loads do not
// depend on each other, so their misses overlap.
func (r *Reader) Prefetch(a, b []byte, kinds []value.Kind, column int) {
	const line, lines = 64, 20
	a, b = a[offset(a, kinds, column):offset(a, kinds, column+1)], b[offset(b, kinds, column):offset(b, kinds, column+1)]
	var touched byte
	for i := 0; i < min(max(len(a), len(b)), line*lines); i += line {
		touched |= a[min(i, len(a)-1)] | b[min(i, len(b)-1)]
	}
	r.touched = touched
}

// Len is the number of rows in the open block.
func (r *Reader) Len() int { return r.rows }

func (r *Reader) openColumn(index int) *column {
	if !r.column.parse(r.section(index), r.kinds[index], r.rows) {
		panic(stream.ErrCorrupt)
	}
	return &r.column
}

func (p part) open(with *stream.Reader) *stream.Reader {
	with.Open(p.data, p.n)
	return with
}

// rank replaces each cut by the number of ones before it in a mask.
func (r *Reader) rank(mask part, cuts []int) {
	ones := int(mask.open(&r.main).Folds([]int{0, cuts[0]}, false)[0].Sum)
	folds := r.main.Folds(cuts, false)
	cuts[0] = ones
	for i := range folds {
		ones += int(folds[i].Sum)
		cuts[i+1] = ones
	}
}

// locate translates cuts among the rows into cuts among the codes and among the exceptions.
func (r *Reader) locate(col *column, cuts []int) (codeCuts, exceptionCuts []int) {
	if col.flags&(hasNulls|hasExceptions) == 0 {
		return cuts, nil
	}
	r.codeCuts = append(r.codeCuts[:0], cuts...)
	if col.flags&hasNulls != 0 {
		r.rank(col.present, r.codeCuts)
	}
	if col.flags&hasExceptions == 0 {
		return r.codeCuts, nil
	}
	r.exceptionCuts = append(r.exceptionCuts[:0], r.codeCuts...)
	r.rank(col.odd, r.exceptionCuts)
	for i, before := range r.exceptionCuts {
		r.codeCuts[i] -= before
	}
	return r.codeCuts, r.exceptionCuts
}

// appendCoded appends the values that have the codes in a range.
func (r *Reader) appendCoded(dst []value.Value, col *column, from, to int) []value.Value {
	if from == to {
		return dst
	}
	codes := col.codes.open(&r.main).Values(from, to)
	if col.flags&hasScales != 0 {
		for i, scale := range col.scales.open(&r.side).Values(from, to) {
			dst = append(dst, col.decimal(codes[i], scale))
		}
		return dst
	}
	f, start := col.form, len(dst)
	dst = slices.Grow(dst, len(codes))[:start+len(codes)]
	values := dst[start:]
	if value.IsFloat(f.kind) {
		for i, code := range codes {
			values[i] = value.OfFloat(f.float(code))
		}
		return dst
	}
	for i, code := range codes {
		values[i] = value.Value{Bits: code, Tag: f.scale}
	}
	return dst
}

// appendExceptions appends the exceptions in a range.
func (r *Reader) appendExceptions(dst []value.Value, col *column, from, to int) []value.Value {
	bits := col.exceptionBits.open(&r.main).Values(from, to)
	for i, tag := range col.exceptionTags.open(&r.side).Values(from, to) {
		dst = append(dst, value.Value{Bits: bits[i], Tag: value.Tag(tag)})
	}
	return dst
}

// Decode appends to dst the rows from up to, but not including, to.
func (r *Reader) Decode(dst *Rows, from, to int) {
	start, stride := len(dst.words), dst.stride()
	dst.words = append(dst.words, make([]int64, (to-from)*stride)...)
	dst.n += int32(to - from)
	words := dst.words[start:]
	for i, time := range r.Times.Values(from, to) {
		words[i*stride] = time
	}
	for index := range r.kinds {
		col, target := r.openColumn(index), dst.field(index)
		values := r.nonNull(col, from, to)
		if col.flags&hasNulls == 0 {
			for i, v := range values {
				target.set(words[i*stride:], v)
			}
			continue
		}
		for i, present := range col.present.open(&r.main).Values(from, to) {
			v := value.Value{Tag: value.Null}
			if present != 0 {
				v, values = values[0], values[1:]
			}
			target.set(words[i*stride:], v)
		}
	}
}

// nonNull returns the values in a range of rows that are not NULL, in order.
func (r *Reader) nonNull(col *column, from, to int) []value.Value {
	codeCuts, exceptionCuts := r.locate(col, []int{from, to})
	r.values = r.appendCoded(r.values[:0], col, codeCuts[0], codeCuts[1])
	if exceptionCuts == nil {
		return r.values
	}
	n := len(r.values)
	r.values = r.appendExceptions(r.values, col, exceptionCuts[0], exceptionCuts[1])
	sources := [2][]value.Value{r.values[:n], r.values[n:]}
	r.mixed = r.mixed[:0]
	for _, odd := range col.odd.open(&r.main).Values(codeCuts[0]+exceptionCuts[0], codeCuts[1]+exceptionCuts[1]) {
		r.mixed, sources[odd] = append(r.mixed, sources[odd][0]), sources[odd][1:]
	}
	return r.mixed
}

// CountCodecs adds the size of each stream in the open block to the total of its codec.
func (r *Reader) CountCodecs(bytes map[string]int64) {
	times := r.section(timesSection)
	bytes[stream.Codec(times)] += int64(len(times))
	for index := range r.kinds {
		for _, p := range r.openColumn(index).parts() {
			if p.n > 0 {
				bytes[stream.Codec(p.data)] += int64(len(p.data))
			}
		}
	}
}
