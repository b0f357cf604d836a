package series

import (
	"iter"
	"slices"
	"unsafe"
)

// pageLen keeps a page within 512 bytes, above which the allocator adds a header.
const pageLen = 12

type page [pageLen]Series

// Table holds series by their numbers, which should be dense. It is paged, so that a changed copy
// shares most of it. The zero Table is empty.
type Table struct {
	pages []*page
	// parent has the pages that this Table may not write to.
	parent []*page
}

var empty Series

// Get returns a series, which is empty if the number is unknown. It must not be changed.
func (t *Table) Get(number int32) *Series {
	if index := int(uint32(number) / pageLen); number >= 0 && index < len(t.pages) && t.pages[index] != nil {
		return &t.pages[index][uint32(number)%pageLen]
	}
	return &empty
}

// Each yields those of the members that have rows. Nil stands for every series.
func (t *Table) Each(members []int32) iter.Seq[*Series] {
	return func(yield func(*Series) bool) {
		for i := range t.count(members) {
			if s := t.member(members, i); !s.Empty() && !yield(s) {
				return
			}
		}
	}
}

func (t *Table) count(members []int32) int {
	if members == nil {
		return len(t.pages) * pageLen
	}
	return len(members)
}

func (t *Table) member(members []int32, i int) *Series {
	if members == nil {
		return t.Get(int32(i))
	}
	return t.Get(members[i])
}

// Fork returns a copy that Put may change until Freeze.
func (t *Table) Fork() Table { return Table{slices.Clone(t.pages), t.pages} }

// Freeze lets go of the Table that t was forked from.
func (t *Table) Freeze() { t.parent = nil }

// Put replaces a series.
func (t *Table) Put(number int32, s Series) {
	index := int(number / pageLen)
	if index >= len(t.pages) {
		t.pages = append(t.pages, make([]*page, index+1-len(t.pages))...)
	}
	switch p := t.pages[index]; {
	case p == nil:
		t.pages[index] = new(page)
	case index < len(t.parent) && p == t.parent[index]:
		own := *p
		t.pages[index] = &own
	}
	t.pages[index][number%pageLen] = s
}

// Bytes is the memory that t points to.
func (t *Table) Bytes() int64 {
	bytes := int64(cap(t.pages)) * int64(unsafe.Sizeof(t))
	for _, p := range t.pages {
		if p != nil {
			bytes += int64(unsafe.Sizeof(*p))
		}
	}
	for s := range t.Each(nil) {
		bytes += s.Bytes()
	}
	return bytes
}
