package compressed

// Measure asks for aggregates of one column. Count is always right; the other fields of the
// resulting Stats are right only if wanted.
type Measure struct {
	Column int
	Want   Want
}

// Query divides a range of time into cells and says what to compute for each.
type Query struct {
	// Starts ascends. Cell i runs from Starts[i] to Starts[i+1]-1.
	Starts []int64
	// End is the last time of the last cell.
	End      int64
	Measures []Measure
	// Ends asks for Span.First and Span.Last. Without it only Span.Rows is right.
	Ends bool
	// NotNull lists columns; rows with a NULL in any of them are left out.
	NotNull []int
}
