package compressed

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/wavesum/wavesum/compressed/internal/valuetest"
)

func saved(t *testing.T, s *Set) []byte {
	t.Helper()
	var out bytes.Buffer
	if n, err := s.WriteTo(&out); err != nil || n != int64(out.Len()) {
		t.Fatalf("wrote %d of %d bytes: %v", n, out.Len(), err)
	}
	return out.Bytes()
}

func historyToSave(seed uint64, series int, jitter int64, rows int) (*history, model) {
	h := &history{Rand: rand.New(rand.NewPCG(seed, 7)), series: series, perTick: 1, jitter: jitter}
	var m model
	for _, pick := range h.Perm(len(valuetest.Columns))[:(3+seed)%5] {
		h.columns, m.kinds = append(h.columns, valuetest.Columns[pick]), append(m.kinds, valuetest.Columns[pick].Kind)
	}
	m.rows = h.appends(rows)
	return h, m
}

func TestSavedSetsGoOnAsTheOriginalsWould(t *testing.T) {
	for seed, shape := range []struct {
		series, rows int
		jitter       int64
	}{{30, 6000, 0}, {8, 6000, tick - 1}, {1, 6000, 0}, {1300, 3000, tick - 1}, {30, 0, 0}} {
		h, m := historyToSave(uint64(seed), shape.series, shape.jitter, shape.rows)
		s := loadAll(m.kinds, m.rows)
		for step := range 6 {
			rest := bytes.NewBuffer(append(saved(t, s), "rest"...))
			restored, err := ReadSet(rest, int32(2*shape.series))
			if err != nil || rest.String() != "rest" {
				t.Fatalf("%d bytes are left: %v", rest.Len(), err)
			}
			if !bytes.Equal(saved(t, restored), saved(t, s)) {
				t.Fatal("the restored Set is saved differently")
			}
			h.check(t, restored, m)
			changes, apply := h.writes(m), restored.Apply
			if step == 3 {
				apply = restored.Overlay
			}
			s, m = mustApply(t, apply, changes), m.apply(changes)
		}
	}
}

func TestReadSetSurvivesDamage(t *testing.T) {
	h, m := historyToSave(0, 14, 0, 1100)
	data := saved(t, mustApply(t, loadAll(m.kinds, m.rows).Apply, h.appends(20)))
	if _, err := ReadSet(bytes.NewReader(data), 26); err == nil {
		t.Error("read a series beyond the limit")
	}
	for range 400 {
		at := h.IntN(len(data))
		if _, err := ReadSet(bytes.NewReader(data[:at]), 28); err == nil {
			t.Fatalf("read a Set from %d of its %d bytes", at, len(data))
		}
		damaged := slices.Clone(data)
		damaged[at] ^= 1 << h.IntN(8)
		if s, err := ReadSet(bytes.NewReader(damaged), 28); (s == nil) == (err == nil) {
			t.Fatalf("a flip at %d gives %v and %v", at, s, err)
		}
	}
}
