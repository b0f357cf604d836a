package layout

import (
	"math"
	"slices"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
)

// placer places bin edges on a running total so that interpolating inside the bins errs little
// where it is hot, and so that few wavelets describe the bins' totals.
type placer struct {
	curve sketch.Curve
	heat  heat
}

// edges returns bins+1 edges. The bins form at most blocks aligned groups of equal totals, and a
// vector like that has at most blocks Haar coefficients.
func (p placer) edges(bins, blocks int) []float64 {
	corners := p.corners(bins)
	// Node k of a binary heap over the bins may stand as one block, or leave it to its halves.
	levelled, cost := make([][]float64, 2*bins), make([]float64, 2*bins)
	for k, width := 1, bins; width > 0; width /= 2 {
		for start := 0; start < bins; start, k = start+width, k+1 {
			first, last := corners[start], corners[start+width]
			levelled[k] = p.equalDepth(first, last, width)
			cost[k] = p.cost(first, last, levelled[k])
		}
	}
	split := prune(cost, blocks)
	edges := make([]float64, 1, bins+1)
	edges[0] = p.curve.X[0]
	var collect func(k int)
	collect = func(k int) {
		if !split[k] {
			edges = append(edges, levelled[k][1:]...)
			return
		}
		collect(2 * k)
		collect(2*k + 1)
	}
	collect(1)
	return edges
}

// corners returns count+1 knots, found by cutting the costliest segment where it strays furthest
// from a straight line. Knots repeat when there are too few.
func (p placer) corners(count int) []int {
	type segment struct {
		first, last, cut int
		cost             float64
	}
	measure := func(first, last int) segment {
		s := segment{first, last, (first + last) / 2, -1}
		if last-first < 2 {
			return s
		}
		x, total := p.curve.X, p.curve.Total
		depth := total[last] - total[first]
		s.cost = 0
		furthest, previous := 1e-9*depth, 0.0
		for i := first + 1; i <= last; i++ {
			stray := math.Abs(total[i] - total[first] - depth*sketch.Fraction(x[i], x[first], x[last]))
			// The share of the depth makes straight segments split too, which helps as data changes.
			s.cost += p.heat[i-1] * (stray + previous + depth/1000)
			if previous = stray; stray > furthest && i < last {
				s.cut, furthest = i, stray
			}
		}
		return s
	}
	segments := []segment{measure(0, len(p.curve.X)-1)}
	for len(segments) < count {
		worst := 0
		for i := range segments {
			if segments[i].cost > segments[worst].cost {
				worst = i
			}
		}
		s := segments[worst]
		if s.cost < 0 {
			break
		}
		segments[worst] = measure(s.first, s.cut)
		segments = append(segments, measure(s.cut, s.last))
	}
	corners := make([]int, count+1)
	for i := range count {
		corners[i+1] = segments[i%len(segments)].last
	}
	slices.Sort(corners)
	return corners
}

// equalDepth returns the edges of count bins of equal totals between two knots.
func (p placer) equalDepth(first, last, count int) []float64 {
	part := sketch.Curve{X: p.curve.X[first : last+1], Total: p.curve.Total[first : last+1]}
	edges := make([]float64, count+1)
	for i := range count {
		edges[i] = part.Reach(sketch.Between(part.Total[0], part.Whole(), float64(i)/float64(count)))
	}
	edges[count] = p.curve.X[last]
	return edges
}

// cost returns the heat times the error of interpolating inside bins of equal totals.
func (p placer) cost(first, last int, edges []float64) float64 {
	x, total := p.curve.X, p.curve.Total
	depth := (total[last] - total[first]) / float64(len(edges)-1)
	cost, previous, bin := 0.0, 0.0, 0
	for i := first + 1; i <= last; i++ {
		for bin+2 < len(edges) && edges[bin+1] < x[i] {
			bin++
		}
		stray := math.Abs(total[i] - total[first] - depth*(float64(bin)+sketch.Fraction(x[i], edges[bin], edges[bin+1])))
		cost += p.heat[i-1] * (stray + previous)
		previous = stray
	}
	return cost
}

// prune says which nodes of a binary heap to split so that at most count leaves cost least. It
// searches for the lowest price a leaf at which the cheapest tree is small enough.
func prune(cost []float64, count int) []bool {
	split, best, leaves := make([]bool, len(cost)), make([]float64, len(cost)), make([]int, len(cost))
	fits := func(price float64) bool {
		for k := len(cost) - 1; k > 0; k-- {
			best[k], leaves[k] = cost[k]+price, 1
			if split[k] = 2*k < len(cost) && best[2*k]+best[2*k+1] < best[k]; split[k] {
				best[k], leaves[k] = best[2*k]+best[2*k+1], leaves[2*k]+leaves[2*k+1]
			}
		}
		return leaves[1] <= count
	}
	low, high := -60.0, 1.0 // as powers of two of the root's cost
	for range 24 {
		if middle := (low + high) / 2; fits(cost[1] * math.Exp2(middle)) {
			high = middle
		} else {
			low = middle
		}
	}
	fits(cost[1] * math.Exp2(high))
	return split
}
