// Package progressive codes a block of rows so that every prefix of the bytes gives all the rows, coarsely.
//
// A column's values lie on a grid, and a value's code is its place there. Each bit of the code halves the
// interval that holds the value, and a level carries the next bits of every column. What no grid holds
// (NULL, NaN, text) is a literal in the header, exact at every level. docs/formats.md draws the bytes.
//
// The method is from Lorkowski and Brinkhoff, "Compression and Progressive Retrieval of Multi-Dimensional Sensor Data".
//
// The format has a second decoder, in SQL. Both must give the same rows.
package progressive

import (
	"fmt"
	"math"
	"strings"
	"unicode/utf8"
)

// Kind says how a column's text is read.
type Kind uint8

// The kinds, numbered as in the format.
const (
	Boolean     Kind = iota + 1 // t or f
	Integer                     // -12
	Decimal                     // 1.50; the trailing zero is kept
	Float32                     // 1.5e-07
	Float64                     // 1.5e-07
	Date                        // 2024-01-31
	Timestamp                   // 2024-01-31 23:59:59.25
	TimestampTZ                 // 2024-01-31 23:59:59.25+00
	Text                        // anything else
)

func (k Kind) float() bool { return k == Float32 || k == Float64 }

func (k Kind) time() bool { return k >= Date && k <= TimestampTZ }

// floatBits is the size of the type that holds a value of this kind as a float.
func (k Kind) floatBits() int {
	if k == Float32 {
		return 32
	}
	return 64
}

// Cell is one value as text. Text that its column's kind cannot read is kept as it is.
type Cell struct {
	Text string
	Null bool
}

// Column says how to code a column.
type Column struct {
	Kind Kind
	// Accuracy is how far a value may move: in seconds for timestamps, in days for dates. Zero is lossless.
	Accuracy float64
	// BitsPerLevel is how many times a level halves the interval. Zero means one.
	BitsPerLevel int
	// Scale is the least number of digits after the point in a rounded Decimal.
	Scale int
	// Limit, unless zero, is a magnitude that rounding must stay under. A value that would reach it is left alone.
	Limit float64
}

// Validate reports why the column cannot be coded.
func (c Column) Validate() error {
	switch {
	case c.Kind < Boolean || c.Kind > Text:
		return fmt.Errorf("kind %d is unknown", c.Kind)
	case !(c.Accuracy >= 0) || math.IsInf(c.Accuracy, 0):
		return fmt.Errorf("accuracy %v is not a finite number of zero or more", c.Accuracy)
	case c.Accuracy > 0 && (c.Kind == Boolean || c.Kind == Text):
		return fmt.Errorf("only numbers and times can have an accuracy")
	case c.BitsPerLevel < 0 || c.BitsPerLevel > 64:
		return fmt.Errorf("bits per level must be from 1 to 64, not %d", c.BitsPerLevel)
	case c.Scale < 0 || c.Scale > maxScale:
		return fmt.Errorf("scale must be from 0 to %d, not %d", maxScale, c.Scale)
	}
	return nil
}

// Position returns a number's value or a time's seconds since 1970, and NaN for anything else.
func (c Column) Position(cell Cell) float64 {
	if cell.Null {
		return math.NaN()
	}
	if !c.Kind.time() {
		return parseFloat(cell.Text, c.Kind)
	}
	if infinite, negative := strings.TrimPrefix(cell.Text, "-") == "infinity", strings.HasPrefix(cell.Text, "-"); infinite && negative {
		return math.Inf(-1)
	} else if infinite {
		return math.Inf(1)
	}
	seconds, micros, ok := parseTime(cell.Text)
	switch {
	case !ok:
		return math.NaN()
	case abs(seconds) < exactInFloat/1_000_000:
		return float64(seconds*1e6+micros) / 1e6
	}
	return float64(seconds) + float64(micros)/1e6
}

func validText(text string) bool { return utf8.ValidString(text) && !strings.Contains(text, "\x00") }

func abs(n int64) int64 { return max(n, -n) }
