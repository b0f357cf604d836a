package progressive

import (
	"cmp"
	"math/bits"
	"slices"
)

// maxLeaders bounds the columns that are tried as the sensor's id.
const maxLeaders = 12

// arrange sorts the rows so that neighbours are alike: by the clock, within whichever column best tells sensors apart.
func arrange(columns []coded, clock int) {
	byClock := make([]int, len(columns[clock].codes))
	for i := range byClock {
		byClock[i] = i
	}
	byClock = sortedBy(columns[clock], byClock)
	best, least := byClock, roughness(columns, byClock)
	for _, leader := range leaders(columns, clock) {
		order := sortedBy(columns[leader], byClock)
		if cost := roughness(columns, order); cost < least {
			best, least = order, cost
		}
	}
	for c, column := range columns {
		codes, states, last := make([]uint64, len(best)), make([]uint64, len(best)), uint64(0)
		for i, row := range best {
			// A literal's code is never read; repeating the last one costs least.
			if states[i] = column.states[row]; states[i] == 0 {
				last = column.codes[row]
			}
			codes[i] = last
		}
		columns[c].codes, columns[c].states = codes, states
	}
}

// leaders lists the columns to try, the kinds that ids have first.
func leaders(columns []coded, clock int) []int {
	var ids, others []int
	for c, column := range columns {
		switch {
		case c == clock:
		case column.kind == Integer || column.kind == Text:
			ids = append(ids, c)
		default:
			others = append(others, c)
		}
	}
	all := append(ids, others[:min(len(others), 3)]...)
	return all[:min(len(all), maxLeaders)]
}

// sortedBy orders rows by a column, keeping ties as they are.
func sortedBy(column coded, rows []int) []int {
	type key struct {
		state, code uint64
		place       int
	}
	keys, order := make([]key, len(rows)), make([]int, len(rows))
	for place, row := range rows {
		keys[place] = key{column.states[row], column.codes[row], place}
	}
	slices.SortFunc(keys, func(a, b key) int {
		return cmp.Or(cmp.Compare(a.state, b.state), cmp.Compare(a.code, b.code), a.place-b.place)
	})
	for i, k := range keys {
		order[i] = rows[k.place]
	}
	return order
}

// roughness estimates the bits that an order takes: those in which each row differs from the one before.
func roughness(columns []coded, order []int) (cost int) {
	for _, column := range columns {
		var code, state uint64
		for _, row := range order {
			cost += bits.Len64(max(state, column.states[row]) - min(state, column.states[row]))
			if state = column.states[row]; state == 0 {
				cost += bits.Len64(max(code, column.codes[row]) - min(code, column.codes[row]))
				code = column.codes[row]
			}
		}
	}
	return cost
}
