package compressed

import "github.com/wavesum/wavesum/compressed/internal/progressive"

// ProgressiveColumn says how a column of a progressive segment is read and how far its values may move.
type ProgressiveColumn = progressive.Column

// ProgressiveCell is one value of a progressive segment, as text.
type ProgressiveCell = progressive.Cell

// ProgressiveSummary gives a column's bounds, mean and deviation, and its error bound at the level decoded.
type ProgressiveSummary = progressive.Summary

// ProgressiveKind says how a column's text is read. Text that a kind cannot read is kept as it is.
type ProgressiveKind = progressive.Kind

// The kinds of column in a progressive segment.
const (
	ProgressiveBoolean     = progressive.Boolean
	ProgressiveInteger     = progressive.Integer
	ProgressiveDecimal     = progressive.Decimal
	ProgressiveFloat32     = progressive.Float32
	ProgressiveFloat64     = progressive.Float64
	ProgressiveDate        = progressive.Date
	ProgressiveTimestamp   = progressive.Timestamp
	ProgressiveTimestampTZ = progressive.TimestampTZ
	ProgressiveText        = progressive.Text
)

// EncodeProgressive codes up to 65,536 rows and 4,194,304 values as a segment, in an order of its own choosing.
// clock is the index of the time column. Level n can be decoded from the first levelEnds[n] bytes.
func EncodeProgressive(columns []ProgressiveColumn, rows [][]ProgressiveCell, clock int) (segment []byte, levelEnds []int, err error) {
	return progressive.Encode(columns, rows, clock)
}

// DecodeProgressive returns every row of a segment at a level, from 0 up; a level past the last means the last.
// It needs only that level's prefix, and fails if the prefix is truncated or damaged.
func DecodeProgressive(prefix []byte, level int) ([][]ProgressiveCell, []ProgressiveSummary, error) {
	return progressive.Decode(prefix, level)
}
