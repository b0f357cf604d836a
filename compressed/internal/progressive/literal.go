package progressive

import (
	"encoding/binary"
	"math/bits"
)

// maxShared bounds the prefix that a literal takes from the one before, and so what a few bytes can unpack to.
const maxShared = 127

// symbolBits is the width of an index into an alphabet.
func symbolBits(letters int) int { return max(1, bits.Len(uint(max(letters, 1)-1))) }

// appendLiterals stores sorted texts by what each adds to the one before, spelled in only the bytes that occur.
func appendLiterals(dst []byte, literals []Cell) []byte {
	if len(literals) == 0 {
		return dst
	}
	var lengths, suffixes, alphabet []byte
	previous := ""
	for _, literal := range literals {
		shared := 0
		for shared < min(len(previous), len(literal.Text), maxShared) && previous[shared] == literal.Text[shared] {
			shared++
		}
		lengths = binary.AppendUvarint(binary.AppendUvarint(lengths, uint64(shared)), uint64(len(literal.Text)-shared))
		suffixes, previous = append(suffixes, literal.Text[shared:]...), literal.Text
	}
	var place [256]uint32 // counting from 1
	for _, letter := range suffixes {
		if place[letter] == 0 {
			alphabet = append(alphabet, letter)
			place[letter] = uint32(len(alphabet))
		}
	}
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(alphabet))), uint64(len(suffixes)))
	w := bitWriter{bytes: append(dst, alphabet...)}
	for _, letter := range suffixes {
		w.write(place[letter]-1, symbolBits(len(alphabet)))
	}
	return append(w.bytes, lengths...)
}

func (r *reader) literals(dst []Cell, count int) []Cell {
	if count == 0 {
		return dst
	}
	letters, size := r.count(256), r.count(8*len(r.rest))
	alphabet, width := r.take(letters), symbolBits(letters)
	stream := r.take((size*width + 7) / 8)
	var suffixes []byte
	for at := 0; len(suffixes) < size && r.err == nil; {
		symbol := 0
		for range width {
			symbol, at = symbol<<1|int(bitAt(stream, at)), at+1
		}
		if symbol >= letters {
			r.fail("a literal has a letter outside its alphabet")
			return dst
		}
		suffixes = append(suffixes, alphabet[symbol])
	}
	for previous := ""; count > 0 && r.err == nil; count-- {
		shared, added := r.count(min(len(previous), maxShared)), r.count(len(suffixes))
		previous, suffixes = previous[:shared]+string(suffixes[:added]), suffixes[added:]
		dst = append(dst, Cell{Text: previous})
	}
	return dst
}
