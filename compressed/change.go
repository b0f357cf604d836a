package compressed

import (
	"fmt"

	"github.com/wavesum/wavesum/compressed/internal/value"
)

// Op is what a Change does.
type Op uint8

const (
	// Insert adds a row.
	Insert Op = iota
	// Delete removes the earliest-inserted row that is equal in time and in all values.
	Delete
	// DeleteOldest removes the earliest-inserted row at the time, whatever its values.
	DeleteOldest
)

// Change is one write to one series. Values has an element for each column, except with
// DeleteOldest, which ignores it.
type Change struct {
	Series int32
	Op     Op
	Time   int64
	Values []Value
}

func (c *Change) check(kinds []Kind) error {
	switch {
	case c.Series < 0:
		return fmt.Errorf("series number %d is negative", c.Series)
	case c.Op > DeleteOldest:
		return fmt.Errorf("unknown operation %d", c.Op)
	case c.Op == DeleteOldest:
		return nil
	case len(c.Values) != len(kinds):
		return fmt.Errorf("%d values for %d columns", len(c.Values), len(kinds))
	}
	for column, v := range c.Values {
		if !value.Valid(kinds[column], v) {
			return fmt.Errorf("column %d cannot hold tag %d with bits %d", column, v.Tag, v.Bits)
		}
	}
	return nil
}
