package workload

import (
	"math"
	"testing"
	"time"
)

func TestWeightsHalve(t *testing.T) {
	l, start := Log{HalfLife: time.Minute}, time.Unix(1e9, 0)
	l.Observe(Key{Low: 1}, start)
	l.Observe(Key{Low: 1}, start.Add(time.Minute))
	if got := l.WeightAt(l.Entries()[0], start.Add(3*time.Minute)); math.Abs(got-1.5/4) > 1e-9 {
		t.Fatalf("weight %v, want %v", got, 1.5/4)
	}
}

func TestEvictionKeepsTheHeavyAndTheNew(t *testing.T) {
	const last = 5 * Capacity
	l, now := Log{HalfLife: time.Hour}, time.Unix(1e9, 0)
	for range 10 {
		l.Observe(Key{}, now)
	}
	for i := range uint64(last) {
		l.Observe(Key{Low: i + 1}, now)
	}
	kept := 0
	for _, e := range l.Entries() {
		if e.Key.Low == 0 || e.Key.Low > last-Capacity/2 {
			kept++
		}
	}
	if kept != 1+Capacity/2 || len(l.Entries()) > Capacity {
		t.Fatalf("%d of the heavy and new ranges among %d", kept, len(l.Entries()))
	}
}

func TestAQuarterOfRoundNumbersIsHeldOut(t *testing.T) {
	held := 0
	for i := range 4000 {
		if (Key{Low: math.Float64bits(float64(i)), High: math.Float64bits(float64(i + 10))}).HeldOut() {
			held++
		}
	}
	if held < 900 || held > 1100 {
		t.Fatalf("%d of 4000 held out", held)
	}
}
