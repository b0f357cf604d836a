// Package value defines the numbers that series hold, their order, and their partial aggregates.
//
// Package compressed re-exports the types, so every method here is public API. What only the
// machinery needs is a function.
package value

import (
	"cmp"
	"math"
	"math/bits"
)

// Kind is the type of a column.
type Kind uint8

// The kinds of column.
const (
	Int Kind = iota
	Float64
	Float32
	Decimal
)

// Tag says what a Value is. Up to MaxScale it marks a plain value, and is the scale of a Decimal.
type Tag uint8

// The tags. Those after Null occur in Decimal columns only.
const (
	MaxScale Tag = 37 + iota
	Null
	NaN
	PosInf
	NegInf
	Opaque
)

// Value is one field of a row. Bits holds an integer, a decimal mantissa or the IEEE 754 bits
// of a float64, and is 0 if Tag is above MaxScale.
type Value struct {
	Bits int64
	Tag  Tag
}

// IsFloat reports whether columns of kind k hold IEEE 754 bits.
func IsFloat(k Kind) bool { return k == Float64 || k == Float32 }

// OfFloat returns the Value of x in a float column.
func OfFloat(x float64) Value { return Value{Bits: int64(math.Float64bits(x))} }

// ToFloat is the inverse of OfFloat.
func ToFloat(v Value) float64 { return math.Float64frombits(uint64(v.Bits)) }

// Valid reports whether a column of kind k can hold v.
func Valid(k Kind, v Value) bool {
	if v.Tag > MaxScale {
		return v.Bits == 0 && (v.Tag == Null || k == Decimal && v.Tag <= Opaque)
	}
	return v.Tag == 0 || k == Decimal
}

// Ordered maps the bits of a float64 to an integer that sorts as the float does, NaN aside.
// It is its own inverse.
func Ordered(floatBits int64) int64 { return floatBits ^ int64(uint64(floatBits>>63)>>1) }

// less orders values as Postgres does. Where Postgres sees a tie (0 and -0, 1.0 and 1.00) it
// still picks one, so that no answer depends on the order of merging.
func less(k Kind, a, b Value) bool {
	switch {
	case IsFloat(k):
		return floatRank(a.Bits) < floatRank(b.Bits)
	case a.Tag == b.Tag:
		return a.Bits < b.Bits
	case a.Tag > MaxScale || b.Tag > MaxScale:
		return decimalClass(a.Tag) < decimalClass(b.Tag)
	case a.Tag < b.Tag:
		return compareScaled(a.Bits, b.Tag-a.Tag, b.Bits) <= 0
	}
	return compareScaled(b.Bits, a.Tag-b.Tag, a.Bits) > 0
}

// floatRank rotates the order of bit patterns so that negative NaNs wrap round to the top.
func floatRank(floatBits int64) int64 { return Ordered(floatBits) - (1<<52 - 1) }

func decimalClass(t Tag) int {
	switch t {
	case NegInf:
		return -1
	case PosInf:
		return 1
	case NaN:
		return 2
	}
	return 0
}

// compareScaled compares a * 10^shift with b.
func compareScaled(a int64, shift Tag, b int64) int {
	if scaled, ok := Rescale(a, shift); ok {
		return cmp.Compare(scaled, b)
	}
	return cmp.Compare(a, 0)
}

// Pow10 holds the powers of ten that fit an int64.
var Pow10 = [...]int64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

// Rescale returns mantissa * 10^shift, and whether it fits.
func Rescale(mantissa int64, shift Tag) (int64, bool) {
	if int(shift) >= len(Pow10) {
		return 0, mantissa == 0
	}
	hi, lo := bits.Mul64(uint64(mantissa), uint64(Pow10[shift]))
	hi -= uint64(mantissa >> 63 & Pow10[shift])
	return int64(lo), int64(hi) == int64(lo)>>63
}
