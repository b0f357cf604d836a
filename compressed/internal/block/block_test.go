package block

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/wavesum/wavesum/compressed/internal/stream"
	"github.com/wavesum/wavesum/compressed/internal/value"
	"github.com/wavesum/wavesum/compressed/internal/valuetest"
)

func randomRows(rng *rand.Rand, n int, columns ...valuetest.Column) (kinds []value.Kind, rows Rows) {
	for _, column := range columns {
		kinds = append(kinds, column.Kind)
	}
	rows, values := NewRows(len(columns), n), make([]value.Value, len(columns))
	for time := int64(-50); rows.Len() < n; time += rng.Int64N(3) {
		for i, column := range columns {
			values[i] = column.Next(rng)
		}
		rows.Add(time, values)
	}
	return kinds, rows
}

// checkReads compares parts of an open block, and their aggregates, with its rows.
func checkReads(t *testing.T, rng *rand.Rand, r *Reader, rows Rows) {
	t.Helper()
	for range 6 {
		cuts := rng.Perm(rows.Len() + 1)[:2+rng.IntN(1+rng.IntN(rows.Len()))]
		slices.Sort(cuts)
		pieces := Pieces{Cuts: cuts, Cells: rng.Perm(len(cuts) - 1)}
		decoded, want := NewRows(len(r.kinds), 0), rows.Slice(cuts[0], cuts[1])
		if r.Decode(&decoded, cuts[0], cuts[1]); !slices.Equal(decoded.words, want.words) {
			t.Fatalf("rows [%d, %d) of %d came back changed", cuts[0], cuts[1], rows.Len())
		}
		for column, kind := range r.kinds {
			want, out := value.Want(rng.IntN(16))|value.WantCount, make([]value.Stats, len(pieces.Cells))
			r.Aggregate(column, want, &pieces, out)
			for i, cell := range pieces.Cells {
				var oracle valuetest.Oracle
				for row := cuts[i]; row < cuts[i+1]; row++ {
					oracle.Add(kind, rows.Value(row, column))
				}
				if err := oracle.Check(kind, want, &out[cell]); err != nil {
					t.Fatalf("column %d, rows [%d, %d): %v", column, cuts[i], cuts[i+1], err)
				}
			}
		}
	}
}

func TestBlocksAgreeWithBruteForce(t *testing.T) {
	var e Encoder
	var r Reader
	rng := rand.New(rand.NewPCG(1, 2))
	for _, effort := range []stream.Effort{stream.Plain, stream.Quick, stream.Best} {
		for _, n := range []int{1, 2, 40, 300, 2500} {
			kinds, rows := randomRows(rng, n, valuetest.Columns...)
			if err := r.Verify(e.Encode(kinds, rows, effort), kinds); err != nil {
				t.Fatal(err)
			}
			checkReads(t, rng, &r, rows)
		}
	}
}

func TestTheLargestCodesSumWithoutWrapping(t *testing.T) {
	for _, size := range []int64{narrowLimit, narrowLimit + 1, -narrowLimit - 2} {
		kinds, rows := randomRows(rand.New(rand.NewPCG(1, 2)), MaxRows, valuetest.Column{Next: func(*rand.Rand) value.Value { return value.Value{Bits: size} }})
		var e Encoder
		var r Reader
		var oracle valuetest.Oracle
		for range MaxRows {
			oracle.Add(value.Int, value.Value{Bits: size})
		}
		out := make([]value.Stats, 1)
		r.Open(e.Encode(kinds, rows, stream.Best), kinds)
		r.Aggregate(0, value.WantAll, &Pieces{Cuts: []int{0, MaxRows}, Cells: []int{0}}, out)
		if err := oracle.Check(value.Int, value.WantAll, &out[0]); err != nil {
			t.Errorf("%d: %v", size, err)
		}
	}
}

func TestShortDecimalsInFloatsAreScaled(t *testing.T) {
	for _, column := range valuetest.Columns {
		if want, listed := map[string]value.Tag{"tenths": 1, "odd tenths": 1, "real tenths": 1, "doubles": rawScale}[column.Name]; listed {
			kinds, rows := randomRows(rand.New(rand.NewPCG(1, 2)), 2000, column)
			var e Encoder
			var r Reader
			if r.Open(e.Encode(kinds, rows, stream.Best), kinds); r.openColumn(0).scale != want {
				t.Errorf("%s have scale %d, want %d", column.Name, r.column.scale, want)
			}
		}
	}
}

func TestATruncatedBlockIsAnError(t *testing.T) {
	var e Encoder
	var r Reader
	kinds, rows := randomRows(rand.New(rand.NewPCG(1, 2)), 300, valuetest.Columns[:2]...)
	data := e.Encode(kinds, rows, stream.Best)
	for n := range data {
		if err := r.Verify(data[:n:n], kinds); !errors.Is(err, stream.ErrCorrupt) {
			t.Fatalf("%d of %d bytes: %v", n, len(data), err)
		}
	}
}

// FuzzVerify checks that whatever passes Verify decodes to valid rows, and aggregates as they do.
func FuzzVerify(f *testing.F) {
	var e Encoder
	for _, column := range valuetest.Columns {
		kinds, rows := randomRows(rand.New(rand.NewPCG(3, 4)), 300, column)
		f.Add(bytes.Clone(e.Encode(kinds, rows, stream.Best)), uint8(column.Kind))
		f.Add(bytes.Clone(e.Encode(kinds, rows.Slice(0, 9), stream.Best)), uint8(column.Kind))
	}
	f.Fuzz(func(t *testing.T, data []byte, kind uint8) {
		var r Reader
		kinds := []value.Kind{value.Kind(kind % 4)}
		if r.Verify(data, kinds) != nil {
			return
		}
		rows := NewRows(1, 0)
		r.Decode(&rows, 0, min(r.Len(), 1000))
		for i := range rows.Len() {
			v := rows.Value(i, 0)
			if !value.Valid(kinds[0], v) {
				t.Fatalf("row %d is %v", i, v)
			}
			if x := math.Abs(value.ToFloat(v)); value.IsFloat(kinds[0]) && x > 1e300 && x <= math.MaxFloat64 {
				return // Whether the sum overflows depends on its order.
			}
		}
		checkReads(t, rand.New(rand.NewPCG(5, 6)), &r, rows)
	})
}

func TestSorterIsStable(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	var s Sorter
	var unsorted, sorted Batch
	for _, n := range []int{0, 1, 30, 60, 90, 5000} {
		unsorted.Reset(1)
		want := make([]int, n)
		for i := range want {
			want[i], unsorted.Series = i, append(unsorted.Series, rng.Int32N(5)<<(5*rng.IntN(6)))
			unsorted.Rows.Add(int64(rng.Uint64())>>[]int{0, 40, 61}[i%3], []value.Value{{Bits: int64(i)}})
		}
		slices.SortStableFunc(want, func(a, b int) int {
			return cmp.Or(cmp.Compare(unsorted.Series[a], unsorted.Series[b]), cmp.Compare(unsorted.Rows.Time(a), unsorted.Rows.Time(b)))
		})
		s.Sort(&sorted, &unsorted)
		for i, origin := range want {
			if s.Origin(i) != origin || sorted.Series[i] != unsorted.Series[origin] || !slices.Equal(sorted.Rows.Words(i), unsorted.Rows.Words(origin)) {
				t.Fatalf("row %d of %d came from %d, want %d", i, n, s.Origin(i), origin)
			}
		}
	}
}
