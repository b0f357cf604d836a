package compressed

import "github.com/wavesum/wavesum/compressed/internal/value"

// Kind is the type of a column.
type Kind = value.Kind

// The kinds of column.
const (
	Int     = value.Int
	Float64 = value.Float64
	Float32 = value.Float32
	Decimal = value.Decimal
)

// Tag says what a Value is. Up to MaxScale it marks a plain value: the Tag is then the scale in
// a Decimal column, and 0 in the others.
type Tag = value.Tag

// The tags. Those after Null occur in Decimal columns only.
const (
	MaxScale = value.MaxScale
	Null     = value.Null
	NaN      = value.NaN
	PosInf   = value.PosInf
	NegInf   = value.NegInf
	// Opaque stands for a number too wide to hold. All Opaque values are equal.
	Opaque = value.Opaque
)

// Value is one field of a row: struct{ Bits int64; Tag Tag }.
//
// In an Int column Bits is the integer. In a Decimal column the number is Bits / 10^Tag, so 1.0
// and 1.00 are different Values. In both float kinds Bits is math.Float64bits of the (widened)
// float, and is kept bit for bit. Bits is 0 if Tag is above MaxScale.
type Value = value.Value

// Stats holds the Count, Min, Max and sum of some values; the zero Stats is empty. Add and Merge
// extend it. Sum returns the exact sum of an Int or Decimal column. Float returns that of a float
// column, within 1e-13 of the sum of the magnitudes that took part.
type Stats = value.Stats

// Span is a number of rows and, if there are any, their earliest and latest time:
// struct{ Rows, First, Last int64 }. Merge extends it.
type Span = value.Span

// Want is a set of aggregates.
type Want = value.Want

// The aggregates that a Measure can ask for.
const (
	WantCount = value.WantCount
	WantSum   = value.WantSum
	WantMin   = value.WantMin
	WantMax   = value.WantMax
)
