package clump

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Cluster is some sensors within a ball around one of them, which comes first.
type Cluster struct {
	Sensors []Sensor
	Radius  float64
	// Group numbers a set of well-separated clusters: none has its centre within three radii of a smaller one's.
	Group int
}

// Partition is the clustering step of PartitionCompress. In order of the radius r of the ball that holds a
// sensor's m nearest, itself included, each sensor that is still free takes the free ones in that ball as its
// cluster, and bars those within 3r from starting a cluster in the same group. A ball of radius 3r has room
// for only so many balls that are no smaller, which bounds the groups whatever the number of sensors.
func Partition(sensors []Sensor, m int) []Cluster {
	index := newNeighbours(sensors)
	reach, order := make([]float64, len(sensors)), make([]int, len(sensors))
	for i, s := range index.sensors {
		near := index.nearest(s.At, m, math.Inf(1))
		reach[i], order[i] = near[len(near)-1].squared, i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(reach[a], reach[b]) })
	barred := make([]uint64, len(sensors))
	var clusters []Cluster
	for _, i := range order {
		if index.taken[i] {
			continue
		}
		centre := index.sensors[i]
		c := Cluster{Sensors: []Sensor{centre}, Radius: math.Sqrt(reach[i]), Group: bits.TrailingZeros64(^barred[i])}
		index.take(i)
		for _, n := range index.nearest(centre.At, m-1, math.Nextafter(reach[i], math.Inf(1))) {
			c.Sensors = append(c.Sensors, index.sensors[n.index])
			index.take(n.index)
		}
		for _, n := range index.nearest(centre.At, len(sensors), 9*reach[i]) {
			barred[n.index] |= 1 << c.Group
		}
		clusters = append(clusters, c)
	}
	return clusters
}

// neighbours is a k-d tree from which sensors can be taken. The root of each range of sensors is its middle.
type neighbours struct {
	sensors []Sensor
	axis    []uint8
	taken   []bool
	// free counts the sensors under each root that are not taken.
	free []int32

	// The search under way: it wants the count nearest to from whose squared distance is below limit.
	from  Point
	count int
	limit float64
	found []neighbour
}

type neighbour struct {
	index   int
	squared float64
}

func newNeighbours(sensors []Sensor) *neighbours {
	n := len(sensors)
	t := &neighbours{sensors: slices.Clone(sensors), axis: make([]uint8, n), taken: make([]bool, n), free: make([]int32, n)}
	t.arrange(0, n)
	return t
}

func (t *neighbours) arrange(from, to int) {
	if from == to {
		return
	}
	axis, _, _ := bounds(t.sensors[from:to], placeOf).longest()
	slices.SortFunc(t.sensors[from:to], func(a, b Sensor) int { return cmp.Compare(a.At.along(axis), b.At.along(axis)) })
	root := (from + to) / 2
	t.axis[root], t.free[root] = uint8(axis), int32(to-from)
	t.arrange(from, root)
	t.arrange(root+1, to)
}

func (t *neighbours) take(index int) {
	t.taken[index] = true
	for from, to := 0, len(t.sensors); ; {
		root := (from + to) / 2
		switch t.free[root]--; {
		case index == root:
			return
		case index < root:
			to = root
		default:
			from = root + 1
		}
	}
}

// nearest returns up to count free sensors whose squared distance is below limit, nearest first. The result
// is valid until the next call.
func (t *neighbours) nearest(from Point, count int, limit float64) []neighbour {
	t.from, t.count, t.limit, t.found = from, count, limit, t.found[:0]
	if count > 0 {
		t.search(0, len(t.sensors))
	}
	return t.found
}

func (t *neighbours) search(from, to int) {
	root := (from + to) / 2
	if from == to || t.free[root] == 0 {
		return
	}
	at, axis := t.sensors[root].At, int(t.axis[root])
	if squared := at.squaredTo(t.from); squared < t.limit && !t.taken[root] {
		t.found = t.found[:min(len(t.found), t.count-1)]
		i, _ := slices.BinarySearchFunc(t.found, squared, func(n neighbour, s float64) int { return cmp.Compare(n.squared, s) })
		if t.found = slices.Insert(t.found, i, neighbour{root, squared}); len(t.found) == t.count {
			t.limit = t.found[t.count-1].squared
		}
	}
	near, far := [2]int{from, root}, [2]int{root + 1, to}
	gap := at.along(axis) - t.from.along(axis)
	if gap < 0 {
		near, far = far, near
	}
	if t.search(near[0], near[1]); gap*gap < t.limit {
		t.search(far[0], far[1])
	}
}
