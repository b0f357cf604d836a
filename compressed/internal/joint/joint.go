// Package joint compresses the streams of a cluster of sensors as one, as PartitionCompress does: what the
// sensors report at one instant is one symbol, so whatever they have in common is stored once.
package joint

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/wavesum/wavesum/compressed/internal/block"
	"github.com/wavesum/wavesum/compressed/internal/stream"
	"github.com/wavesum/wavesum/compressed/internal/value"
)

// jointForm is the rows of several members on one clock. It has a field that says which members have a row at an
// instant, and one for each column.
type jointForm struct {
	// symbols has the time of each instant, and for each field a row number in its alphabet.
	symbols blocks
	// The rows of an alphabet have a value for each member.
	alphabets []blocks
}

// blocks is a list of rows, compressed.
type blocks [][]byte

func encode(kinds []value.Kind, rows block.Rows) (encoded blocks) {
	var e block.Encoder
	for from := 0; from < rows.Len(); from += block.MaxRows {
		encoded = append(encoded, slices.Clone(e.Encode(kinds, rows.Slice(from, min(from+block.MaxRows, rows.Len())), stream.Best)))
	}
	return encoded
}

func (b blocks) decode(kinds []value.Kind) block.Rows {
	var r block.Reader
	rows := block.NewRows(len(kinds), 0)
	for _, data := range b {
		r.Open(data, kinds)
		r.Decode(&rows, 0, r.Len())
	}
	return rows
}

func (b blocks) bytes() (n int64) {
	for _, data := range b {
		n += int64(len(data))
	}
	return n
}

// Cluster is the rows of several members, in the smaller of two forms.
type Cluster struct {
	// SeparateBytes and JointBytes are the sizes of both, under the same codecs.
	SeparateBytes, JointBytes int64

	count    int
	separate []blocks
	joint    *jointForm
}

// Compress takes members whose rows are sorted by time.
func Compress(kinds []value.Kind, members []block.Rows) *Cluster {
	c := &Cluster{count: len(members), joint: join(kinds, members)}
	for _, rows := range members {
		own := encode(kinds, rows)
		c.separate, c.SeparateBytes = append(c.separate, own), c.SeparateBytes+own.bytes()
	}
	if c.JointBytes = c.joint.bytes(); c.JointBytes < c.SeparateBytes {
		c.separate = nil
	} else {
		c.joint = nil
	}
	return c
}

// Members returns the rows of each member.
func (c *Cluster) Members(kinds []value.Kind) (members []block.Rows) {
	if c.joint != nil {
		return c.joint.split(kinds, c.count)
	}
	for _, own := range c.separate {
		members = append(members, own.decode(kinds))
	}
	return members
}

func (s *jointForm) bytes() int64 {
	n := s.symbols.bytes()
	for _, alphabet := range s.alphabets {
		n += alphabet.bytes()
	}
	return n
}

func repeated(kind value.Kind, n int) []value.Kind { return slices.Repeat([]value.Kind{kind}, n) }

func fieldKinds(kinds []value.Kind) []value.Kind { return append([]value.Kind{value.Int}, kinds...) }

func join(kinds []value.Kind, members []block.Rows) *jointForm {
	times, fields := align(len(kinds), members)
	s, spelled := &jointForm{}, make([][]int64, len(fields))
	for f, kind := range fieldKinds(kinds) {
		alphabet, symbols := spell(repeated(kind, len(members)), fields[f])
		s.alphabets, spelled[f] = append(s.alphabets, alphabet), symbols
	}
	rows, row := block.NewRows(len(fields), len(times)), make([]value.Value, len(fields))
	for i, time := range times {
		for f := range row {
			row[f].Bits = spelled[f][i]
		}
		rows.Add(time, row)
	}
	s.symbols = encode(repeated(value.Int, len(fields)), rows)
	return s
}

// align returns the instants at which any member has a row, and for each field the members' values at each. A
// member that is silent repeats its last values, which costs the least.
func align(columns int, members []block.Rows) (times []int64, fields []block.Rows) {
	fields, current := make([]block.Rows, 1+columns), make([][]value.Value, 1+columns)
	for f := range fields {
		fields[f], current[f] = block.NewRows(len(members), 0), make([]value.Value, len(members))
	}
	for next := make([]int, len(members)); ; {
		time, more := int64(math.MaxInt64), false
		for m := range members {
			if next[m] < members[m].Len() {
				time, more = min(time, members[m].Time(next[m])), true
			}
		}
		if !more {
			return times, fields
		}
		for m := range members {
			if current[0][m].Bits = 0; next[m] < members[m].Len() && members[m].Time(next[m]) == time {
				for column := range columns {
					current[1+column][m] = members[m].Value(next[m], column)
				}
				current[0][m].Bits = 1
				next[m]++
			}
		}
		times = append(times, time)
		for f := range fields {
			fields[f].Add(0, current[f])
		}
	}
}

// spell gives equal rows one symbol, unless so few recur that listing them all in order is smaller.
func spell(kinds []value.Kind, rows block.Rows) (alphabet blocks, symbols []int64) {
	distinct, numbered := block.NewRows(len(kinds), 0), block.NewRows(1, rows.Len())
	known := map[string]int64{}
	var key []byte
	for i := range rows.Len() {
		key = key[:0]
		for _, word := range rows.Words(i) {
			key = binary.AppendVarint(key, word)
		}
		symbol, found := known[string(key)]
		if !found {
			symbol = int64(len(known))
			known[string(key)] = symbol
			distinct.Append(&rows, i, i+1)
		}
		symbols = append(symbols, symbol)
		numbered.Add(0, []value.Value{{Bits: symbol}})
	}
	alphabet = encode(kinds, distinct)
	if listed := encode(kinds, rows); listed.bytes() < alphabet.bytes()+encode(repeated(value.Int, 1), numbered).bytes() {
		for i := range symbols {
			symbols[i] = int64(i)
		}
		return listed, symbols
	}
	return alphabet, symbols
}

func (s *jointForm) split(kinds []value.Kind, count int) []block.Rows {
	symbols, alphabets := s.symbols.decode(repeated(value.Int, len(s.alphabets))), make([]block.Rows, len(s.alphabets))
	for f, kind := range fieldKinds(kinds) {
		alphabets[f] = s.alphabets[f].decode(repeated(kind, count))
	}
	members, row := make([]block.Rows, count), make([]value.Value, len(alphabets))
	for m := range members {
		members[m].Reset(len(kinds))
		for i := range symbols.Len() {
			for f := range row {
				row[f] = alphabets[f].Value(int(symbols.Value(i, f).Bits), m)
			}
			if row[0].Bits == 1 {
				members[m].Add(symbols.Time(i), row[1:])
			}
		}
	}
	return members
}
