package progressive

import (
	"math"
	"strconv"
	"strings"
)

// form says how a column's integers stand for its values.
type form uint8

const (
	noGrid      form = iota // every value is a literal
	decimalForm             // n × 10^exponent
	trimmedForm             // the same, written without trailing zeros
	binaryForm              // n × 2^exponent
)

// unit converts between values and integers. Timestamps count microseconds and dates count days.
type unit struct {
	kind     Kind
	form     form
	exponent int
}

// limit bounds the magnitude of the integers, so that both decoders convert them exactly.
func (u unit) limit() int64 {
	switch {
	case u.kind == Boolean:
		return 2
	case u.kind == Date:
		return exactInFloat / (secondsADay * 1_000_000)
	case u.kind.time(), u.kind.float() && u.form == decimalForm:
		return exactInFloat
	}
	return maxPoint
}

func (u unit) valid() bool {
	switch {
	case u.form == noGrid:
		return true
	case u.form == binaryForm && u.kind == Float32:
		return u.exponent >= -126 && u.exponent <= 64
	case u.form == binaryForm:
		return u.kind == Float64 && u.exponent >= -960 && u.exponent <= 960
	case u.form == decimalForm && u.kind.float(), u.form <= trimmedForm && u.kind == Decimal:
		return u.exponent <= 0 && u.exponent >= -maxScale
	}
	return u.form == decimalForm && u.exponent == 0 && u.kind != Text
}

// size is what 1 stands for, in the units of an accuracy.
func (u unit) size() float64 {
	if u.kind == Timestamp || u.kind == TimestampTZ {
		return 1e-6
	}
	return u.float(1)
}

func (u unit) float(n int64) float64 {
	if u.form == binaryForm {
		return math.Ldexp(float64(n), u.exponent)
	}
	return float64(n) / math.Pow10(-u.exponent)
}

func (u unit) format(n int64) string {
	switch {
	case u.kind == Boolean:
		return "ft"[n : n+1]
	case u.kind.float():
		return formatFloat(u.float(n), u.kind)
	case u.kind.time():
		return formatTime(n, u.kind)
	}
	return formatDecimal(n, -u.exponent, u.form == trimmedForm)
}

// parse returns the integer that gives back exactly this text, if there is one.
func (u unit) parse(text string) (n int64, ok bool) {
	switch {
	case u.kind == Boolean:
		n = int64(strings.Count(text, "t"))
	case u.kind.float():
		return u.fromFloat(parseFloat(text, u.kind))
	case u.kind.time():
		seconds, micros, _ := parseTime(text)
		if n = seconds*1e6 + micros; u.kind == Date {
			n = seconds / secondsADay
		}
	default:
		n, _, _ = parseDecimal(text, -u.exponent)
	}
	return n, n > -u.limit() && n < u.limit() && u.format(n) == text
}

// fromFloat returns the integer that gives back the value bit for bit, if there is one.
func (u unit) fromFloat(value float64) (int64, bool) {
	scaled := math.Round(value * math.Pow10(-u.exponent))
	if u.form == binaryForm {
		scaled = math.Ldexp(value, -u.exponent)
	}
	if !(math.Abs(scaled) < float64(u.limit())) {
		return 0, false
	}
	back := u.float(int64(scaled))
	if u.kind == Float32 {
		back = float64(float32(back))
	}
	return int64(scaled), math.Float64bits(back) == math.Float64bits(value)
}

// rounding returns the unit in which the column is rounded, and twice its accuracy in that unit, rounded down.
// A step of 0 rounds nothing.
func (c Column) rounding() (u unit, step int64) {
	u = unit{kind: c.Kind, form: decimalForm}
	if c.Accuracy == 0 {
		return u, 0
	}
	width, scale := strconv.FormatFloat(2*c.Accuracy, 'f', -1, 64), 0
	switch {
	case c.Kind == Timestamp || c.Kind == TimestampTZ:
		scale = 6
	case c.Kind == Decimal || c.Kind.float():
		// Four digits of the width lose at most a thousandth of it, and leave the integers room.
		_, fraction, _ := strings.Cut(width, ".")
		scale = min(len(fraction), len(fraction)-len(strings.TrimLeft(fraction, "0"))+4, maxScale)
		if c.Kind == Decimal {
			scale = max(scale, c.Scale)
		}
		u.exponent = -scale
	}
	step, _, ok := parseDecimal(width, scale)
	if !ok {
		step = u.limit()
	}
	return u, min(step, u.limit()/2)
}

// Rounder returns the function that moves a value to the nearest multiple of twice the column's accuracy.
// Its result depends on no other value, and is what a segment gives back at the last level.
func (c Column) Rounder() func(Cell) Cell {
	u, step := c.rounding()
	return func(cell Cell) Cell {
		if step == 0 || cell.Null {
			return cell
		}
		n, ok := u.nearest(cell.Text, step)
		if !ok || abs(n) >= u.limit() || c.Limit > 0 && math.Abs(u.float(n)) >= c.Limit {
			return cell
		}
		rounded := Cell{Text: u.format(n)}
		// Where floats are sparser than the steps, the nearest one to the multiple can be too far off.
		if c.Kind.float() && !withinDecimal(cell.Text, rounded.Text, c.Accuracy) {
			return cell
		}
		return rounded
	}
}

// withinDecimal compares two floats as they are written, forgiving only the error of the subtraction.
func withinDecimal(a, b string, accuracy float64) bool {
	x, y := parseFloat(a, Float64), parseFloat(b, Float64)
	return math.Abs(x-y) <= accuracy+min(accuracy*1e-6, max(math.Abs(x), math.Abs(y))*0x1p-51)
}

// nearest returns the multiple of step that is closest to the text's value.
func (u unit) nearest(text string, step int64) (int64, bool) {
	if u.kind.float() {
		value := parseFloat(text, Float64)
		multiple := math.Round(value*math.Pow10(-u.exponent)/float64(step)) * float64(step)
		return int64(multiple), math.Abs(multiple) < exactInFloat
	}
	var n int64
	var ok, pastHalf bool
	if u.kind == Decimal {
		// One more digit settles the side of the midpoint.
		if n, _, ok = parseDecimal(text, -u.exponent); ok {
			tenths, _, fits := parseDecimal(text, 1-u.exponent)
			ok, pastHalf = fits, tenths-10*n >= 5
		}
	} else {
		n, ok = u.parse(text)
	}
	rest := (n%step + step) % step
	if 2*rest >= step || pastHalf && 2*rest+1 >= step {
		return n - rest + step, ok
	}
	return n - rest, ok
}
