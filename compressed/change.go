package compressed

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
