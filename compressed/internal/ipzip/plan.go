package ipzip

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
)

// plan says how to arrange a chunk for the back end.
type plan struct {
	// differential columns are stored as their difference from the flow's row before.
	differential []byte
	// steady columns hardly change. They share a stream, one whole column after another.
	steady []byte
	// Each group of the other columns has a stream of its own, row by row.
	groups [][]byte
	tree   *node
}

// plainPlan is the plan that has learned nothing.
func plainPlan() *plan {
	all := make([]byte, columnCount)
	for column := range all {
		all[column] = byte(column)
	}
	return &plan{groups: [][]byte{all}, tree: &node{}}
}

// field is a part of a flow that may say what its payloads are like.
type field uint8

const (
	noField field = iota
	protocol
	sourcePort
	destinationPort
	source
	destination
)

func (f *flow) field(which field) []byte {
	a := f.addressSize()
	switch {
	case which == protocol:
		return []byte{f.protocol}
	case which == source:
		return f.ends[:a]
	case which == destination:
		return f.ends[a : 2*a]
	case f.transport == 0:
		return nil
	case which == sourcePort:
		return f.ends[2*a : 2*a+2]
	}
	return f.ends[2*a+2:]
}

// node is a node of the classification tree; with noField, a leaf.
type node struct {
	field field
	// values lead to the first children, and all others to the last. With no values, a hash picks the child.
	values   []string
	children []*node
}

const (
	maxChildren = 64
	maxDepth    = 5
	maxPlan     = 2 << 20
)

// split deals flows out to the node's children, keeping their order.
func (n *node) split(flows []*flow) [][]*flow {
	parts := make([][]*flow, len(n.children))
	for _, f := range flows {
		child, value := len(parts)-1, f.field(n.field)
		if len(n.values) == 0 {
			child = int(crc32.ChecksumIEEE(value) % uint32(len(parts)))
		} else if i := slices.Index(n.values, string(value)); i >= 0 {
			child = i
		}
		parts[child] = append(parts[child], f)
	}
	return parts
}

// classes appends the flows of each leaf, from left to right.
func (n *node) classes(dst [][]*flow, flows []*flow) [][]*flow {
	if n.field == noField {
		return append(dst, flows)
	}
	for i, part := range n.split(flows) {
		dst = n.children[i].classes(dst, part)
	}
	return dst
}

func appendCounted(dst, bytes []byte) []byte { return append(append(dst, byte(len(bytes))), bytes...) }

func (p *plan) append(dst []byte) []byte {
	dst = append(appendCounted(appendCounted(dst, p.differential), p.steady), byte(len(p.groups)))
	for _, group := range p.groups {
		dst = appendCounted(dst, group)
	}
	return p.tree.append(dst)
}

func (n *node) append(dst []byte) []byte {
	if dst = append(dst, byte(n.field)); n.field == noField {
		return dst
	}
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(n.children))), uint64(len(n.values)))
	for _, value := range n.values {
		dst = appendCounted(dst, []byte(value))
	}
	for _, child := range n.children {
		dst = child.append(dst)
	}
	return dst
}

// readPlan returns nil unless the bytes are a plan that has each column once.
func readPlan(body []byte) *plan {
	c := &cursor{rest: slices.Clone(body), failed: len(body) > maxPlan}
	p := &plan{differential: c.take(c.count(columnCount))}
	p.steady = c.take(c.count(columnCount))
	for range c.count(columnCount) {
		p.groups = append(p.groups, c.take(c.count(columnCount)))
	}
	p.tree = c.node(maxDepth)
	covered := append(slices.Concat(p.groups...), p.steady...)
	slices.Sort(covered)
	// A row's flow must be known before its differences can be undone.
	if !c.spent() || !slices.Equal(covered, plainPlan().groups[0]) ||
		slices.ContainsFunc(p.differential, func(column byte) bool { return column < colTime || column >= columnCount }) {
		return nil
	}
	return p
}

func (c *cursor) node(depth int) *node {
	n := &node{field: field(c.count(int(destination)))}
	if n.field == noField {
		return n
	}
	children := c.count(maxChildren)
	if c.failed = c.failed || children == 0 || depth == 0; c.failed {
		return n
	}
	for range c.count(children - 1) {
		n.values = append(n.values, string(c.take(c.count(16))))
	}
	for range children {
		n.children = append(n.children, c.node(depth-1))
	}
	return n
}
