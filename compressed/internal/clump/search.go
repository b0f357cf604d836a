package clump

import (
	"slices"
	"unsafe"
)

// Placement is where the sensors are at one moment, told as their difference from a Tree. It never changes.
type Placement struct {
	Tree *Tree
	// Displaced counts the sensors that a new tree would hold otherwise.
	Displaced int

	// left marks the slots whose series is no longer there and only there, and stale the nodes over them.
	left, stale []bool
	// loose are the sensors that the tree does not stand for.
	loose []Sensor
}

// Place compares sensors with those that the tree was built from.
func (t *Tree) Place(sensors []Sensor) *Placement {
	p := &Placement{Tree: t, left: slices.Repeat([]bool{true}, len(t.Series)), stale: make([]bool, len(t.Nodes)), Displaced: len(t.Series)}
	places := countPlaces(sensors)
	for _, s := range sensors {
		slot, single := t.Slot(s.Series), places[s.Series] == 1
		if slot >= 0 && single && t.points[slot] == s.At {
			p.left[slot] = false
			p.Displaced--
			continue
		}
		if p.loose = append(p.loose, s); slot < 0 && single && s.At.measurable() {
			p.Displaced++
		}
	}
	for i, n := range slices.Backward(t.Nodes) {
		if n.Right == 0 {
			p.stale[i] = slices.Contains(p.left[n.From:n.To], true)
		} else {
			p.stale[i] = p.stale[i+1] || p.stale[n.Right]
		}
	}
	return p
}

// Bytes is the memory that p points to, beside its tree.
func (p *Placement) Bytes() int64 {
	return int64(cap(p.left) + cap(p.stale) + cap(p.loose)*int(unsafe.Sizeof(Sensor{})))
}

// Cover is the sensors in a region, as whole nodes and single series.
type Cover struct {
	Tree    *Tree
	Nodes   []int32
	Singles []int32
	// Visited counts the nodes that the search looked at.
	Visited int
}

// Search covers every sensor in the region, and none that is in neither it nor grown, which may be nil. A series
// with several places in there is covered once for each, unless distinct is set. It reports false if the
// region is in doubt about a sensor.
func (p *Placement) Search(region, grown Region, distinct bool) (Cover, bool) {
	s := search{Placement: p, region: region, grown: grown, cover: Cover{Tree: p.Tree}}
	s.cover.Nodes, s.cover.Singles = make([]int32, 0, 128), make([]int32, 0, 256)
	if len(p.Tree.Nodes) > 0 {
		s.visit(0)
	}
	settled := len(s.cover.Singles)
	for _, sensor := range p.loose {
		s.single(sensor)
	}
	if loose := s.cover.Singles[settled:]; distinct {
		slices.Sort(loose)
		s.cover.Singles = s.cover.Singles[:settled+len(slices.Compact(loose))]
	}
	return s.cover, !s.doubtful
}

type search struct {
	*Placement
	region, grown Region
	cover         Cover
	doubtful      bool
}

// classify also reports whether everything in the box may be counted.
func (s *search) classify(b Box) (side Side, allowed bool) {
	side = s.region.Classify(b)
	return side, side == Inside || s.grown != nil && s.grown.Classify(b) == Inside
}

// single covers one sensor if it must, and reports whether it may.
func (s *search) single(sensor Sensor) bool {
	side, allowed := s.classify(Box{sensor.At, sensor.At})
	if side != Outside {
		s.cover.Singles, s.doubtful = append(s.cover.Singles, sensor.Series), s.doubtful || !allowed
	}
	return allowed
}

// visit covers what it must of a node, and reports whether it might have covered all of it.
func (s *search) visit(index int32) bool {
	s.cover.Visited++
	n, whole := &s.Tree.Nodes[index], !s.stale[index]
	side, allowed := s.classify(n.Box)
	switch {
	case side == Outside:
		return allowed && whole
	case allowed && whole:
		s.cover.Nodes = append(s.cover.Nodes, index)
		return true
	}
	nodes, singles := len(s.cover.Nodes), len(s.cover.Singles)
	if n.Right != 0 {
		first, second := s.visit(index+1), s.visit(n.Right)
		whole = first && second
	}
	for slot := n.From; n.Right == 0 && slot < n.To; slot++ {
		whole = !s.left[slot] && s.single(Sensor{s.Tree.Series[slot], s.Tree.points[slot]}) && whole
	}
	// The boundary often cuts a box without parting its sensors.
	if whole && len(s.cover.Nodes)+len(s.cover.Singles) > nodes+singles+1 {
		s.cover.Nodes, s.cover.Singles = append(s.cover.Nodes[:nodes], index), s.cover.Singles[:singles]
	}
	return whole
}
