package series

import (
	"slices"
	"unsafe"

	"github.com/wavesum/wavesum/compressed/internal/value"
)

const fanout = 8

// node is a node of the summary tree, which is also the index of times. Nodes never change once
// built, and all leaves are at the same depth.
type node struct {
	span     value.Span
	stats    []value.Stats // one for each column
	children []*node       // in order of time; nil in a leaf
	block    []byte        // nil unless a leaf
	bytes    int64         // of the whole subtree
	full     bool          // whether a leaf is large enough to be left alone
}

// ownBytes relies on each slice having been grown by append, which reveals its size class.
func (n *node) ownBytes() int64 {
	const nodeClass = (unsafe.Sizeof(node{}) + 15) &^ 15
	const statsSize, pointerSize = int(unsafe.Sizeof(value.Stats{})), int(unsafe.Sizeof(n))
	return int64(int(nodeClass) + cap(n.stats)*statsSize + cap(n.children)*pointerSize + cap(n.block))
}

func newStats(columns int) []value.Stats { return slices.Grow([]value.Stats(nil), columns)[:columns] }

// newBranch copies children.
func newBranch(kinds []value.Kind, children []*node) *node {
	n := &node{stats: newStats(len(kinds)), children: slices.Clone(children)}
	n.bytes = n.ownBytes()
	for _, child := range children {
		n.span.Merge(child.span)
		n.bytes += child.bytes
		for column, kind := range kinds {
			n.stats[column].Merge(kind, &child.stats[column])
		}
	}
	return n
}

// appendBranches appends as few parents as will hold children, evenly filled.
func appendBranches(dst []*node, kinds []value.Kind, children []*node) []*node {
	for parents := (len(children) + fanout - 1) / fanout; parents > 0; parents-- {
		n := (len(children) + parents - 1) / parents
		dst, children = append(dst, newBranch(kinds, children[:n])), children[n:]
	}
	return dst
}

// rootOf returns the tree over nodes of one height, or nil if there are none.
func rootOf(kinds []value.Kind, nodes []*node) *node {
	for len(nodes) > 1 {
		nodes = appendBranches(nil, kinds, nodes)
	}
	if len(nodes) == 0 {
		return nil
	}
	root := nodes[0]
	for len(root.children) == 1 {
		root = root.children[0]
	}
	return root
}

// leafAt returns the first leaf that reaches a time, or else the last one.
func (n *node) leafAt(time int64) *node {
	for n.children != nil {
		i := 0
		for i+1 < len(n.children) && n.children[i].span.Last < time {
			i++
		}
		n = n.children[i]
	}
	return n
}

// backward yields the leaves from the last to the first.
func (n *node) backward(yield func(*node) bool) bool {
	if n.children == nil {
		return yield(n)
	}
	for _, child := range slices.Backward(n.children) {
		if !child.backward(yield) {
			return false
		}
	}
	return true
}

// replaceEnd returns the nodes that stand in for n once every leaf after its first keep rows is
// replaced by leaves.
func (n *node) replaceEnd(kinds []value.Kind, keep int64, leaves []*node) []*node {
	if n.children == nil {
		if keep == 0 {
			return leaves
		}
		return append([]*node{n}, leaves...)
	}
	last := 0
	for ; keep > n.children[last].span.Rows; last++ {
		keep -= n.children[last].span.Rows
	}
	return appendBranches(nil, kinds, slices.Concat(n.children[:last], n.children[last].replaceEnd(kinds, keep, leaves)))
}
