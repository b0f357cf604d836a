package compressed

import "slices"

// journalBytes bounds a journal. A longer one is dropped.
const journalBytes = 128 << 20

// journal lists the writes since a Mark, latest first.
type journal struct {
	earlier *journal
	writes
	size int64
}

func (j *journal) bytes() int64 {
	if j == nil {
		return 0
	}
	return j.size
}

// extend copies w.
func (j *journal) extend(w *writes) *journal {
	if j == nil || j.size > journalBytes {
		return nil
	}
	next := &journal{earlier: j, size: j.size}
	next.add(w)
	for _, batch := range next.writes {
		next.size += int64(batch.Rows.Bytes() + 4*cap(batch.Series))
	}
	return next
}

func (w *writes) add(more *writes) {
	for side := range w {
		batch, rows := &w[side], &more[side].Rows
		if len(batch.Series) == 0 {
			batch.Rows = rows.Slice(0, 0)
		}
		batch.Rows.Append(rows, 0, rows.Len())
		batch.Series = append(batch.Series, more[side].Series...)
	}
}

// Mark lets writes go on while Index runs. It returns an equal Set whose descendants by Apply remember how they
// differ from it, until Adopt.
func (s *Set) Mark() *Set {
	next := *s
	next.journal = new(journal)
	return &next
}

// Adopt returns s with the nodes of indexed, brought up to date. That must be the Index of a marked Set. If s does
// not descend from that one, or has changed too much since, or indexed is nil, Adopt only ends the Mark and
// reports false.
func (s *Set) Adopt(indexed *Set) (*Set, bool) {
	next := *s
	next.journal = nil
	var since []*journal
	j := s.journal
	for ; j != nil && j.earlier != nil; j = j.earlier {
		since = append(since, j)
	}
	if j == nil || indexed == nil || j != indexed.journal {
		return &next, false
	}
	if next.nodes = indexed.nodes; len(since) > 0 {
		var all writes
		for _, j := range slices.Backward(since) {
			all.add(&j.writes)
		}
		next.nodes = next.nodes.update(&next, &all)
	}
	return &next, true
}
