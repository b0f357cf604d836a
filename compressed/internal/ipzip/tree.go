package ipzip

import (
	"cmp"
	"maps"
	"slices"
	"sort"
)

const (
	// sampleBytes bounds the payload that a tree is grown on.
	sampleBytes = 1 << 20
	// branchFactor is the most values of a field that get a child of their own.
	branchFactor = 8
	// hashBuckets is the width of the second level of an online table.
	hashBuckets = 4
)

// grower builds a classification tree from the start of each flow's payloads.
type grower struct {
	scale
	samples map[*flow][]byte
	// table limits the tree to a port, matched exactly, over one more field, hashed.
	table bool
}

// learn makes a plan for traffic like the chunk's.
func (c *chunk) learn(online bool) *plan {
	p := &plan{}
	c.learnColumns(p)

	const leastQuota = 512
	sampled := func(quota int) (size int) {
		for _, f := range c.flows {
			size += min(f.payload, quota)
		}
		return size
	}
	quota := max(leastQuota, sort.Search(sampleBytes, func(quota int) bool { return sampled(quota) >= sampleBytes }))
	g, payloads := grower{samples: map[*flow][]byte{}, table: online}, c.gatherPayloads([][]*flow{c.flows})
	var flows []*flow
	for i, room := 0, sampleBytes; i < len(c.flows) && room > 0; i++ {
		if f := c.flows[i]; f.payload > 0 {
			g.samples[f] = payloads[f.at-f.payload:][:min(f.payload, quota)]
			flows, room = append(flows, f), room-len(g.samples[f])
		}
	}
	p.tree = g.grow(flows, g.cost(flows), nil)
	return p
}

func (g *grower) cost(flows []*flow) int {
	g.plain = g.plain[:0]
	for _, f := range flows {
		g.plain = append(g.plain, g.samples[f]...)
	}
	return g.weigh()
}

// grow splits flows by the field, of those not yet used, that lowers their cost most, and then splits the parts.
func (g *grower) grow(flows []*flow, cost int, used []field) *node {
	best := &node{}
	for which := protocol; which <= destination && len(flows) > 1; which++ {
		if slices.Contains(used, which) || g.table && (len(used) == 2 || len(used) == 0 && which != sourcePort && which != destinationPort) {
			continue
		}
		n := g.branch(flows, which, g.table && len(used) == 1)
		total := len(n.append(nil))
		for _, part := range n.split(flows) {
			total += g.cost(part)
		}
		if total < cost {
			best, cost = n, total
		}
	}
	if best.field != noField {
		for i, part := range best.split(flows) {
			best.children[i] = g.grow(part, g.cost(part), append(slices.Clip(used), best.field))
		}
	}
	return best
}

// branch makes a node with a leaf for each of the field's busiest values and one for the rest, or for each hash.
func (g *grower) branch(flows []*flow, which field, hashed bool) *node {
	n, leaves := &node{field: which}, hashBuckets
	if !hashed {
		bytes := map[string]int{}
		for _, f := range flows {
			bytes[string(f.field(which))] += len(g.samples[f])
		}
		n.values = slices.SortedFunc(maps.Keys(bytes), func(a, b string) int { return cmp.Or(bytes[b]-bytes[a], cmp.Compare(a, b)) })
		n.values = n.values[:min(len(n.values), branchFactor)]
		leaves = len(n.values) + 1
	}
	for range leaves {
		n.children = append(n.children, &node{})
	}
	return n
}
