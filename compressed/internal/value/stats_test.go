package value

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func statsOf(k Kind, values ...Value) *Stats {
	var s Stats
	for _, v := range values {
		var one Stats
		one.Add(k, v)
		s.Merge(k, &one)
	}
	return &s
}

func tenTo(n Tag) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil) }

func exact(v Value) *big.Rat { return new(big.Rat).SetFrac(big.NewInt(v.Bits), tenTo(v.Tag)) }

func TestDecimalsAgreeWithBigNumbers(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		values := make([]Value, 1+rng.IntN(5))
		sum, magnitude, top := new(big.Rat), new(big.Rat), Tag(0)
		for i := range values {
			values[i] = Value{int64(rng.Uint64()) >> rng.IntN(64), Tag(rng.IntN(1 + rng.IntN(int(MaxScale)+1)))}
			sum.Add(sum, exact(values[i]))
			magnitude.Add(magnitude, new(big.Rat).Abs(exact(values[i])))
			top = max(top, values[i].Tag)
		}
		s := statsOf(Decimal, values...)
		for _, v := range values {
			if exact(v).Cmp(exact(s.Min)) < 0 || exact(v).Cmp(exact(s.Max)) > 0 {
				t.Fatalf("%v: min %v, max %v", values, s.Min, s.Max)
			}
		}
		hi, lo, scale := s.Sum()
		if scale == Opaque && magnitude.Mul(magnitude, new(big.Rat).SetInt(tenTo(top))).Num().BitLen() > 127 {
			continue
		}
		got := new(big.Int).Lsh(big.NewInt(hi), 64)
		got.Add(got, new(big.Int).SetUint64(lo))
		if scale != top || new(big.Rat).SetFrac(got, tenTo(top)).Cmp(sum) != 0 {
			t.Fatalf("%v: sum %v at scale %d, want %v", values, got, scale, sum)
		}
	}
}

func TestDecimalSpecials(t *testing.T) {
	one, nan, up, down, opaque := Value{10, 1}, Value{Tag: NaN}, Value{Tag: PosInf}, Value{Tag: NegInf}, Value{Tag: Opaque}
	for _, c := range []struct {
		values   []Value
		sum      Tag
		min, max Value
	}{
		{[]Value{one, {Tag: Null}}, 1, one, one},
		{[]Value{one, up}, PosInf, one, up},
		{[]Value{down, one}, NegInf, down, one},
		{[]Value{up, down}, NaN, down, up},
		{[]Value{nan, up, one}, NaN, one, nan},
		{[]Value{down, opaque, nan}, Opaque, opaque, opaque},
		{[]Value{{1000, 0}, {1, MaxScale}}, Opaque, Value{1, MaxScale}, Value{1000, 0}},
	} {
		s := statsOf(Decimal, c.values...)
		if _, _, scale := s.Sum(); scale != c.sum || s.Min != c.min || s.Max != c.max {
			t.Errorf("%v: got %d, %v, %v", c.values, scale, s.Min, s.Max)
		}
	}
}

func TestFloats(t *testing.T) {
	inf, minusZero, minusNaN := math.Inf(1), math.Copysign(0, -1), math.Float64frombits(0xfff0000000000001)
	for _, c := range []struct {
		values        []float64
		sum, min, max float64
	}{
		{[]float64{minusZero, minusZero}, minusZero, minusZero, minusZero},
		{[]float64{0, minusZero}, 0, minusZero, 0},
		{[]float64{1e300, 1, -1e300}, 1, -1e300, 1e300},
		{[]float64{1, inf, 2}, inf, 1, inf},
		{[]float64{-inf, inf}, math.NaN(), -inf, inf},
		{[]float64{inf, minusNaN, -inf}, math.NaN(), -inf, minusNaN},
	} {
		var values []Value
		for _, x := range c.values {
			values = append(values, OfFloat(x))
		}
		s := statsOf(Float64, values...)
		sameSum := OfFloat(s.Float()) == OfFloat(c.sum) || math.IsNaN(s.Float()) && math.IsNaN(c.sum)
		if !sameSum || s.Min != OfFloat(c.min) || s.Max != OfFloat(c.max) {
			t.Errorf("%v: got %v, %v, %v", c.values, s.Float(), ToFloat(s.Min), ToFloat(s.Max))
		}
	}
}
