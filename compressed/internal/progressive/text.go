package progressive

import (
	"math"
	"strconv"
	"strings"
	"time"
)

const (
	// maxScale keeps a power of ten within int64.
	maxScale = 18
	// maxPoint keeps the distance between two grid points within int64.
	maxPoint = 1 << 62
	// exactInFloat bounds the integers that a float64 holds exactly.
	exactInFloat = 1 << 53
	secondsADay  = 86400
)

func parseFloat(text string, kind Kind) float64 {
	value, err := strconv.ParseFloat(text, kind.floatBits())
	if err != nil {
		return math.NaN()
	}
	return value
}

// formatFloat gives the shortest text that reads back as the value, with an exponent where C's %g has one.
func formatFloat(value float64, kind Kind) string {
	large := 1e15
	if kind == Float32 {
		large, value = 1e6, float64(float32(value))
	}
	text := plain(value, kind)
	if math.Abs(value) >= large || strings.HasPrefix(strings.TrimPrefix(text, "-"), "0.0000") {
		return strconv.FormatFloat(value, 'e', -1, kind.floatBits())
	}
	return text
}

// parseDecimal returns the text times 10^scale, rounded down, and whether nothing was cut off.
func parseDecimal(text string, scale int) (n int64, whole, ok bool) {
	digits, negative := strings.CutPrefix(text, "-")
	integer, fraction, _ := strings.Cut(digits, ".")
	kept := min(scale, len(fraction))
	magnitude, err := strconv.ParseUint(integer+fraction[:kept]+strings.Repeat("0", scale-kept), 10, 62)
	if err != nil || integer == "" || strings.Trim(fraction[kept:], "0123456789") != "" {
		return 0, false, false
	}
	n, whole = int64(magnitude), strings.Trim(fraction[kept:], "0") == ""
	if negative {
		if n = -n; !whole {
			n--
		}
	}
	return n, whole, true
}

// formatDecimal writes n / 10^scale, with or without the fraction's trailing zeros.
func formatDecimal(n int64, scale int, trim bool) string {
	text := strconv.FormatInt(abs(n), 10)
	if scale > 0 {
		text = strings.Repeat("0", max(0, scale+1-len(text))) + text
		text = text[:len(text)-scale] + "." + text[len(text)-scale:]
		if trim {
			text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
		}
	}
	if n < 0 {
		return "-" + text
	}
	return text
}

// parseTime reads a date or a timestamp in UTC, of any year and either era.
func parseTime(text string) (seconds, micros int64, ok bool) {
	text, ancient := strings.CutSuffix(text, " BC")
	text, fraction, _ := strings.Cut(strings.TrimSuffix(text, "+00"), ".")
	var fields [6]int
	field := 0
	for _, c := range []byte(text) {
		switch {
		case c >= '0' && c <= '9' && fields[field] < 1e7:
			fields[field] = fields[field]*10 + int(c-'0')
		case field < 5 && c == "-- ::"[field]:
			field++
		default:
			return 0, 0, false
		}
	}
	if ancient {
		fields[0] = 1 - fields[0]
	}
	if fraction != "" {
		if micros, _, ok = parseDecimal("0."+fraction, 6); !ok {
			return 0, 0, false
		}
	}
	moment := time.Date(fields[0], time.Month(fields[1]), fields[2], fields[3], fields[4], fields[5], 0, time.UTC)
	return moment.Unix(), micros, field == 2 || field == 5
}

// formatTime writes days or microseconds since 1970.
func formatTime(n int64, kind Kind) string {
	if kind == Date {
		return time.Unix(n*secondsADay, 0).UTC().Format(time.DateOnly)
	}
	text := time.UnixMicro(n).UTC().AppendFormat(make([]byte, 0, 32), "2006-01-02 15:04:05.999999")
	if kind == TimestampTZ {
		text = append(text, "+00"...)
	}
	return string(text)
}

// plain writes a float without an exponent.
func plain(value float64, kind Kind) string {
	return strconv.FormatFloat(value, 'f', -1, kind.floatBits())
}
