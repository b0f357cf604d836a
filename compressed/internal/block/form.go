package block

import (
	"math"

	"github.com/wavesum/wavesum/compressed/internal/value"
)

// rawScale marks a float column whose codes are IEEE 754 bits, rearranged to sort.
const rawScale value.Tag = 255

// form maps the values of a column to integer codes that sort as the values do. A value that
// would not come back bit for bit has no code, and is stored as an exception.
type form struct {
	kind  value.Kind
	scale value.Tag // A code counts units of 10^-scale.
}

func (f form) code(v value.Value) (int64, bool) {
	if !value.IsFloat(f.kind) {
		if v.Tag > f.scale || int(f.scale-v.Tag) >= len(value.Pow10) {
			return 0, false
		}
		return value.Rescale(v.Bits, f.scale-v.Tag)
	}
	x := value.ToFloat(v)
	var code int64
	switch {
	case x != x:
		return 0, false
	case f.scale != rawScale:
		scaled := math.RoundToEven(x * float64(value.Pow10[f.scale]))
		if math.Abs(scaled) >= 1<<53 {
			return 0, false
		}
		code = int64(scaled)
	case f.kind == value.Float64:
		code = value.Ordered(v.Bits)
	default:
		code = value.Ordered(int64(math.Float32bits(float32(x)))<<32) >> 32
	}
	return code, value.OfFloat(f.float(code)) == v
}

func (f form) float(code int64) float64 {
	if f.scale != rawScale {
		x := float64(code) / float64(value.Pow10[f.scale])
		if f.kind == value.Float32 {
			return float64(float32(x))
		}
		return x
	}
	if f.kind == value.Float32 {
		return float64(math.Float32frombits(uint32(value.Ordered(code<<32) >> 32)))
	}
	return math.Float64frombits(uint64(value.Ordered(code)))
}

// decimal is the inverse of code, for a decimal of a smaller scale.
func (f form) decimal(code, scale int64) value.Value {
	return value.Value{Bits: code / value.Pow10[int64(f.scale)-scale], Tag: value.Tag(scale)}
}

// additive reports whether, in a column with the given flags, the sum of some codes is the code of
// the sum. A float32 is too far from the decimal that it was scaled from for that.
func (f form) additive(flags byte) bool {
	return flags&isNarrow != 0 && f.kind != value.Float32 && f.scale != rawScale
}

// needsSubtotals reports whether a column with the given flags stores them.
func (f form) needsSubtotals(flags byte) bool { return value.IsFloat(f.kind) && !f.additive(flags) }

// chooseForm picks the scale for the values of a column that are not NULL.
func chooseForm(kind value.Kind, values []value.Value) form {
	f := form{kind: kind}
	if value.IsFloat(kind) {
		f.scale = floatScale(kind, values)
		return f
	}
	for i := 0; kind == value.Decimal && i < len(values); i++ {
		if v := values[i]; v.Tag <= value.MaxScale {
			f.scale = max(f.scale, v.Tag)
		}
	}
	return f
}

// floatScale weighs, on a sample, the bits that each further digit adds to every code against
// the exceptions that it avoids.
func floatScale(kind value.Kind, values []value.Value) value.Tag {
	const samples, digitBits = 48, 3
	rawBits := 52
	if kind == value.Float32 {
		rawBits = 23
	}
	exceptionBits := rawBits + 24
	var needing [len(value.Pow10)]int
	taken := 0
	// An odd step does not fall in with the even periods that data tends to have.
	for i := 0; i < len(values); i += len(values)/samples | 1 {
		if x := value.ToFloat(values[i]); x-x != 0 || x == 0 {
			continue // These fare the same at every scale.
		}
		taken++
		for scale := range needing {
			if _, ok := (form{kind, value.Tag(scale)}).code(values[i]); ok {
				needing[scale]++
				break
			}
		}
	}
	best, leastBits, covered := rawScale, taken*rawBits, 0
	for scale, n := range needing {
		covered += n
		if bits := covered*scale*digitBits + (taken-covered)*exceptionBits; bits < leastBits || taken == 0 && scale == 0 {
			best, leastBits = value.Tag(scale), bits
		}
	}
	return best
}
