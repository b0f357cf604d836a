package value

import (
	"math"
	"math/bits"
)

// Want is a set of aggregates.
type Want uint8

// The aggregates that Stats keeps.
const (
	WantCount Want = 1 << iota
	WantSum
	WantMin
	WantMax
	// WantTally adds the sum of an Int column, which holds counts, to Count. It stands alone.
	WantTally

	WantAll = WantCount | WantSum | WantMin | WantMax
)

// Stats is the count, sum, minimum and maximum of some values. The zero Stats is empty.
type Stats struct {
	// Count is the number of values that are not NULL.
	Count int64
	// Min and Max follow Postgres's order: NaN is above everything, and decimals compare by
	// numeric value. Both are Opaque if an Opaque value took part.
	Min, Max Value

	// A 128-bit integer, or for floats the bits of a running sum and of its rounding error.
	hi    int64
	lo    uint64
	scale Tag
	// The aggregates are merged independently, so each records for itself that it has a value.
	has  Want
	seen oddity
}

// oddity is a set of reasons why a decimal sum is not a plain number.
type oddity uint8

const (
	sawNaN oddity = 1 << iota // The first four are in the order of their tags.
	sawPosInf
	sawNegInf
	sawOpaque
	sawOverflow
)

// Add includes v, unless it is NULL.
func (s *Stats) Add(k Kind, v Value) { Include(s, k, v, WantAll) }

// Merge includes everything in o.
func (s *Stats) Merge(k Kind, o *Stats) { Combine(s, k, o, WantAll) }

// Float returns the sum of a float column.
func (s *Stats) Float() float64 {
	sum, residue := math.Float64frombits(uint64(s.hi)), math.Float64frombits(s.lo)
	if residue == 0 || residue-residue != 0 { // Adding would lose a -0 or turn an infinity into NaN.
		return sum
	}
	return sum + residue
}

// Sum returns the exact sum of an Int or Decimal column as a 128-bit mantissa, at the largest
// scale among the values. The scale is NaN, PosInf or NegInf where Postgres's sum would be,
// and Opaque if an Opaque value took part or 128 bits overflowed.
func (s *Stats) Sum() (hi int64, lo uint64, scale Tag) {
	switch {
	case s.seen == 0:
		return s.hi, s.lo, s.scale
	case s.seen&sawOpaque != 0 || s.seen == sawOverflow:
		return 0, 0, Opaque
	case s.seen&^sawOverflow == sawPosInf:
		return 0, 0, PosInf
	case s.seen&^sawOverflow == sawNegInf:
		return 0, 0, NegInf
	}
	return 0, 0, NaN
}

// Include adds v to the wanted aggregates of s, unless it is NULL.
func Include(s *Stats, k Kind, v Value, want Want) {
	if v.Tag == Null {
		return
	}
	s.Count += int64(want & WantCount)
	if want == WantTally {
		s.Count += v.Bits
	}
	if want&WantSum != 0 {
		switch {
		case IsFloat(k):
			AddFloat(s, ToFloat(v))
		case v.Tag <= MaxScale:
			addWide(s, v.Bits>>63, uint64(v.Bits), v.Tag)
		default:
			s.seen |= 1 << (v.Tag - NaN)
			s.has |= WantSum
		}
	}
	if want&WantMin != 0 {
		lower(s, k, v)
	}
	if want&WantMax != 0 {
		raise(s, k, v)
	}
}

// Combine merges the wanted aggregates of o into s.
func Combine(s *Stats, k Kind, o *Stats, want Want) {
	if want&WantCount != 0 {
		s.Count += o.Count
	}
	if want == WantTally {
		s.Count += int64(o.lo)
	}
	want &= o.has
	if want&WantSum != 0 {
		if IsFloat(k) {
			AddFloat(s, math.Float64frombits(uint64(o.hi)))
			s.lo = math.Float64bits(math.Float64frombits(s.lo) + math.Float64frombits(o.lo))
		} else {
			s.seen |= o.seen
			addWide(s, o.hi, o.lo, o.scale)
		}
	}
	if want&WantMin != 0 {
		lower(s, k, o.Min)
	}
	if want&WantMax != 0 {
		raise(s, k, o.Max)
	}
}

// lower offers v as the minimum.
func lower(s *Stats, k Kind, v Value) {
	if s.has&WantMin == 0 || v.Tag == Opaque || s.Min.Tag != Opaque && less(k, v, s.Min) {
		s.Min = v
		s.has |= WantMin
	}
}

// raise offers v as the maximum.
func raise(s *Stats, k Kind, v Value) {
	if s.has&WantMax == 0 || v.Tag == Opaque || s.Max.Tag != Opaque && less(k, s.Max, v) {
		s.Max = v
		s.has |= WantMax
	}
}

// AddFloat adds x to the sum, keeping the rounding error (Knuth's two-sum).
func AddFloat(s *Stats, x float64) {
	if s.has&WantSum == 0 {
		s.hi, s.has = int64(math.Float64bits(x)), s.has|WantSum
		return
	}
	old := math.Float64frombits(uint64(s.hi))
	sum := old + x
	taken := sum - old
	s.hi = int64(math.Float64bits(sum))
	s.lo = math.Float64bits(math.Float64frombits(s.lo) + ((old - (sum - taken)) + (x - taken)))
}

// WidenFloat offers the extremes of some floats, as far as they are wanted.
func WidenFloat(s *Stats, want Want, low, high float64) {
	if v := OfFloat(low); want&WantMin != 0 && (s.has&WantMin == 0 || floatRank(v.Bits) < floatRank(s.Min.Bits)) {
		s.Min = v
	}
	if v := OfFloat(high); want&WantMax != 0 && (s.has&WantMax == 0 || floatRank(v.Bits) > floatRank(s.Max.Bits)) {
		s.Max = v
	}
	s.has |= want & (WantMin | WantMax)
}

// IncludeExact merges the sum and extremes of some mantissas of one scale, as far as they are wanted.
func IncludeExact(s *Stats, want Want, sum, low, high int64, scale Tag) {
	if want&WantSum != 0 {
		if s.scale == scale && s.hi == 0 && int64(s.lo)|sum >= 0 { // It cannot carry.
			s.lo, s.has = s.lo+uint64(sum), s.has|WantSum
		} else {
			addWide(s, sum>>63, uint64(sum), scale)
		}
	}
	if want&s.has&WantMin != 0 && s.Min.Tag == scale {
		s.Min.Bits = min(s.Min.Bits, low)
	} else if want&WantMin != 0 {
		lower(s, Decimal, Value{low, scale})
	}
	if want&s.has&WantMax != 0 && s.Max.Tag == scale {
		s.Max.Bits = max(s.Max.Bits, high)
	} else if want&WantMax != 0 {
		raise(s, Decimal, Value{high, scale})
	}
}

func addWide(s *Stats, hi int64, lo uint64, scale Tag) {
	if scale != s.scale {
		fits := true
		switch {
		case s.has&WantSum == 0:
		case scale > s.scale:
			s.hi, s.lo, fits = rescaleWide(s.hi, s.lo, scale-s.scale)
		default:
			hi, lo, fits = rescaleWide(hi, lo, s.scale-scale)
		}
		s.scale = max(s.scale, scale)
		if !fits {
			s.seen |= sawOverflow
		}
	}
	low, carry := bits.Add64(s.lo, lo, 0)
	high := s.hi + hi + int64(carry)
	if (s.hi^high)&(hi^high) < 0 {
		s.seen |= sawOverflow
	}
	s.hi, s.lo, s.has = high, low, s.has|WantSum
}

// rescaleWide multiplies a signed 128-bit integer by 10^shift, and reports whether that fits.
func rescaleWide(hi int64, lo uint64, shift Tag) (int64, uint64, bool) {
	for shift > 0 {
		step := min(shift, Tag(len(Pow10)-1))
		factor := uint64(Pow10[step])
		carry, low := bits.Mul64(lo, factor)
		top, high := bits.Mul64(uint64(hi), factor)
		high, carry = bits.Add64(high, carry, 0)
		if top += carry - uint64(hi>>63)&factor; int64(top) != int64(high)>>63 {
			return 0, 0, false
		}
		hi, lo, shift = int64(high), low, shift-step
	}
	return hi, lo, true
}
