// Package clump is the geometry of range searching over clumps, after Friedler and Mount, "Spatio-temporal
// Range Searching over Compressed Kinetic Sensor Data". It knows where the series are, not what they hold.
//
// Partition gathers neighbouring sensors into clusters, and a Tree is a balanced box decomposition of those.
// A Placement records how the sensors of some later moment differ from a Tree, and is what gets searched.
package clump

import "math"

// Point is a place in the plane.
type Point struct{ X, Y float64 }

func (p Point) along(axis int) float64 {
	if axis == 0 {
		return p.X
	}
	return p.Y
}

// squaredTo is the square of the distance.
func (p Point) squaredTo(o Point) float64 { return (p.X-o.X)*(p.X-o.X) + (p.Y-o.Y)*(p.Y-o.Y) }

// measurable reports whether squared distances from p are finite.
func (p Point) measurable() bool { return math.Abs(p.X) < 1e150 && math.Abs(p.Y) < 1e150 }

// Box is a closed rectangle, perhaps a single point.
type Box struct{ Min, Max Point }

func (b Box) with(o Box) Box {
	return Box{Point{min(b.Min.X, o.Min.X), min(b.Min.Y, o.Min.Y)}, Point{max(b.Max.X, o.Max.X), max(b.Max.Y, o.Max.Y)}}
}

// longest returns the axis of the longer side, and that side's ends.
func (b Box) longest() (axis int, low, high float64) {
	if b.Max.Y-b.Min.Y > b.Max.X-b.Min.X {
		axis = 1
	}
	return axis, b.Min.along(axis), b.Max.along(axis)
}

// bounds is the smallest box around some items, of which there must be one.
func bounds[T any](items []T, at func(T) Point) Box {
	b := Box{at(items[0]), at(items[0])}
	for _, item := range items[1:] {
		b = b.with(Box{at(item), at(item)})
	}
	return b
}

// Sensor says where a series is.
type Sensor struct {
	Series int32
	At     Point
}

func placeOf(s Sensor) Point { return s.At }

// Side is where a box lies with respect to a region.
type Side uint8

// The sides.
const (
	Outside Side = iota
	Inside
	Stabbed
)

// Region is a part of the plane.
type Region interface {
	// Classify may say Stabbed whenever it is in doubt. For a sensor it gets a box that is one point,
	// whose coordinates need not be finite; a doubt about that fails the search.
	Classify(Box) Side
}
