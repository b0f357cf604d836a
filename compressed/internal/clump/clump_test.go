package clump

import (
	"math"
	"math/rand/v2"
	"testing"
)

var layouts = map[string]func(rng *rand.Rand, i int) Point{
	"uniform":     func(rng *rand.Rand, _ int) Point { return Point{rng.Float64(), rng.Float64()} },
	"grid":        func(_ *rand.Rand, i int) Point { return Point{float64(i % 50), float64(i / 50)} },
	"line":        func(rng *rand.Rand, _ int) Point { return Point{rng.Float64(), 3} },
	"five places": func(_ *rand.Rand, i int) Point { return Point{float64(i % 5), 0} },
	"exponential": func(rng *rand.Rand, _ int) Point {
		return Point{math.Exp(60 * rng.Float64()), math.Exp(60 * rng.Float64())}
	},
}

func laidOut(place func(*rand.Rand, int) Point, n int) (sensors []Sensor) {
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range n {
		sensors = append(sensors, Sensor{int32(i), place(rng, i)})
	}
	return sensors
}

func TestPartitionMakesFewGroupsOfSeparatedClusters(t *testing.T) {
	for name, place := range layouts {
		const n, m = 2000, 6
		clusters, seen := Partition(laidOut(place, n), m), map[int32]int{}
		for i, c := range clusters {
			centre := c.Sensors[0].At
			if len(c.Sensors) > m || c.Group > 20 {
				t.Fatalf("%s: a cluster of %d in group %d", name, len(c.Sensors), c.Group)
			}
			for _, s := range c.Sensors {
				if seen[s.Series]++; seen[s.Series] > 1 || math.Sqrt(s.At.squaredTo(centre)) > c.Radius {
					t.Fatalf("%s: sensor %d is in two clusters, or outside its ball", name, s.Series)
				}
			}
			for _, smaller := range clusters[:i] {
				if smaller.Group == c.Group && math.Sqrt(smaller.Sensors[0].At.squaredTo(centre)) < 2.999*smaller.Radius {
					t.Fatalf("%s: two clusters of group %d are close", name, c.Group)
				}
			}
		}
		if len(seen) != n {
			t.Errorf("%s: %d sensors in clusters, want %d", name, len(seen), n)
		}
	}
}

func TestTreeIsBalancedHoweverTheSensorsLie(t *testing.T) {
	for name, place := range layouts {
		tree := NewTree(laidOut(place, 5000))
		var height func(node int32) float64
		height = func(node int32) float64 {
			if right := tree.Nodes[node].Right; right != 0 {
				return 1 + max(height(node+1), height(right))
			}
			return 0
		}
		if got, limit := height(0), math.Log(float64(len(tree.Nodes)))/math.Log(1.5); got > limit {
			t.Errorf("%s: height %g, want at most %.1f", name, got, limit)
		}
	}
}
