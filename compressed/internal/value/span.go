package value

// Span is a number of rows and, if there are any, their earliest and latest time.
type Span struct{ Rows, First, Last int64 }

// Merge includes the rows of o.
func (s *Span) Merge(o Span) {
	switch {
	case o.Rows == 0:
	case s.Rows == 0:
		*s = o
	default:
		*s = Span{s.Rows + o.Rows, min(s.First, o.First), max(s.Last, o.Last)}
	}
}
