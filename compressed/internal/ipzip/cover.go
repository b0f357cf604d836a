package ipzip

import (
	"cmp"
	"slices"
)

const (
	// sampleRows bounds the rows that columns are weighed on.
	sampleRows = 4096
	// A column is steady if it compresses to under one part in this many.
	steadyRatio = 40
	// maxGroup is the most columns in a group, and maxGrouped the most that are tried in groups.
	maxGroup   = 3
	maxGrouped = 16
)

// learnColumns fills in the part of a plan that arranges the headers.
func (c *chunk) learnColumns(p *plan) {
	// The middle of a chunk is more like the rest than its start, where every flow is new.
	from := max(0, len(c.rows)-sampleRows) / 2
	to := min(len(c.rows), from+sampleRows)
	var s scale
	weigh := func(columns, differential []byte) int {
		s.plain = c.appendColumns(s.plain[:0], columns, differential, from, to)
		return s.weigh()
	}
	s.plain = make([]byte, to-from)
	floor := s.weigh()

	var alone [columnCount]int
	var others []byte
	for column := range byte(columnCount) {
		one := []byte{column}
		alone[column] = weigh(one, nil)
		if differenced := weigh(one, one); column >= colTime && differenced < alone[column] {
			p.differential, alone[column] = append(p.differential, column), differenced
		}
		if (alone[column]-floor)*steadyRatio < to-from {
			p.steady = append(p.steady, column)
		} else {
			others = append(others, column)
		}
	}
	slices.SortStableFunc(others, func(a, b byte) int { return alone[b] - alone[a] })
	p.groups = cover(others, func(group []byte) int {
		if len(group) == 1 {
			return alone[group[0]]
		}
		return weigh(group, p.differential)
	})
}

// cover is greedy set cover, by disjoint groups. It takes first the group that costs least for what it covers, a
// column counting as much as it costs alone: counted one each, cheap columns would never be joined to dear ones.
func cover(columns []byte, cost func(group []byte) int) (groups [][]byte) {
	type candidate struct {
		group []byte
		price float64
	}
	var candidates []candidate
	var extend func(group []byte, alone, next int)
	extend = func(group []byte, alone, next int) {
		for i := next; i < len(columns) && (len(group) == 0 || i < maxGrouped); i++ {
			larger, apart := append(slices.Clip(group), columns[i]), alone+cost(columns[i:i+1])
			candidates = append(candidates, candidate{larger, float64(cost(larger)) / float64(apart)})
			if len(larger) < maxGroup {
				extend(larger, apart, i+1)
			}
		}
	}
	extend(nil, 0, 0)
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.price, b.price) })
	var covered [columnCount]bool
	for _, c := range candidates {
		if !slices.ContainsFunc(c.group, func(column byte) bool { return covered[column] }) {
			groups = append(groups, c.group)
			for _, column := range c.group {
				covered[column] = true
			}
		}
	}
	return groups
}
