package clump

import (
	"cmp"
	"slices"
	"sort"
	"unsafe"
)

// clusterSize is the m of Partition. Clusters average a little over half of it. Smaller ones leave fewer
// sensors to be read singly along a boundary, but need more nodes.
const clusterSize = 6

// Tree is a balanced box-decomposition tree (Arya and Mount) whose leaves are clumps. It never changes.
//
// The clumps of all groups share it: a tree for each group would meet a region's boundary once per group.
type Tree struct {
	// Nodes are in preorder, so a node's left child follows it.
	Nodes []Node
	// Series lists the sensors leaf by leaf. A position in it is a slot.
	Series []int32
	Groups int

	points []Point
	// slots gives each series' slot plus one, or 0.
	slots []int32
}

// Node stands for the slots from From up to To.
type Node struct {
	// Box is tight around the sensors, and so within the node's cell widened by its clumps.
	Box      Box
	From, To int32
	// Right is the second child, or 0 in a leaf.
	Right int32
}

// NewTree leaves out the series that have no finite place, or more than one place.
func NewTree(sensors []Sensor) *Tree {
	places := countPlaces(sensors)
	settled := slices.DeleteFunc(slices.Clone(sensors), func(s Sensor) bool { return places[s.Series] > 1 || !s.At.measurable() })
	clusters := Partition(settled, clusterSize)
	t := &Tree{slots: make([]int32, len(places)), Series: make([]int32, 0, len(settled)), points: make([]Point, 0, len(settled))}
	if len(clusters) > 0 {
		t.Nodes = make([]Node, 0, 2*len(clusters)-1)
		clumps := make([]clump, len(clusters))
		for i, c := range clusters {
			b := bounds(c.Sensors, placeOf)
			clumps[i], t.Groups = clump{Point{(b.Min.X + b.Max.X) / 2, (b.Min.Y + b.Max.Y) / 2}, b, c.Sensors}, max(t.Groups, c.Group+1)
		}
		t.grow(clumps)
	}
	return t
}

// countPlaces counts how often each series occurs.
func countPlaces(sensors []Sensor) []int32 {
	var size int32
	for _, s := range sensors {
		size = max(size, s.Series+1)
	}
	places := make([]int32, size)
	for _, s := range sensors {
		places[s.Series]++
	}
	return places
}

type clump struct {
	centre  Point
	box     Box
	sensors []Sensor
}

func centreOf(c clump) Point { return c.centre }

func (t *Tree) grow(clumps []clump) {
	index, n := len(t.Nodes), Node{From: int32(len(t.Series)), Box: clumps[0].box}
	t.Nodes = append(t.Nodes, n)
	if len(clumps) == 1 {
		for _, s := range clumps[0].sensors {
			t.Series, t.points = append(t.Series, s.Series), append(t.points, s.At)
			t.slots[s.Series] = int32(len(t.Series))
		}
	} else {
		first := divide(clumps)
		t.grow(clumps[:first])
		n.Right = int32(len(t.Nodes))
		t.grow(clumps[first:])
		n.Box = t.Nodes[index+1].Box.with(t.Nodes[n.Right].Box)
	}
	n.To = int32(len(t.Series))
	t.Nodes[index] = n
}

// divide reorders two or more clumps, and returns how many go to the first child: from a third to two thirds.
// It splits the cell if a fair cut does that. Otherwise it shrinks: it keeps cutting the heavier side until
// that is light enough, and parts the inner box so found from the rest.
func divide(clumps []clump) int {
	most, inner := (2*len(clumps)+2)/3, clumps
	for len(inner) > min(most, len(clumps)-1) {
		below := fairCut(inner)
		if 2*below < len(inner) {
			slices.Reverse(inner)
			below = len(inner) - below
		}
		inner = inner[:below]
	}
	return len(inner)
}

// fairCut sorts clumps along their cell's longer side, and counts those below the most even cut within its
// middle third, which keeps both parts fat.
func fairCut(clumps []clump) int {
	axis, low, high := bounds(clumps, centreOf).longest()
	slices.SortFunc(clumps, func(a, b clump) int { return cmp.Compare(a.centre.along(axis), b.centre.along(axis)) })
	third := (high - low) / 3
	least := sort.Search(len(clumps), func(i int) bool { return clumps[i].centre.along(axis) >= low+third })
	most := sort.Search(len(clumps), func(i int) bool { return clumps[i].centre.along(axis) > high-third })
	return min(max(len(clumps)/2, least, 1), max(most, 1), len(clumps)-1)
}

// Slot returns the slot of a series, or -1.
func (t *Tree) Slot(series int32) int32 {
	if int(series) >= len(t.slots) {
		return -1
	}
	return t.slots[series] - 1
}

// Members returns the series under a node.
func (t *Tree) Members(node int32) []int32 { return t.Series[t.Nodes[node].From:t.Nodes[node].To] }

// Bytes is the memory that t points to.
func (t *Tree) Bytes() int64 {
	return int64(cap(t.Nodes)*int(unsafe.Sizeof(Node{})) + cap(t.points)*int(unsafe.Sizeof(Point{})) + 4*cap(t.Series) + 4*cap(t.slots))
}
