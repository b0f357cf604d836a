package synopsis

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

func checkpoint(t testing.TB, rows int) (*Synopsis, []byte) {
	rng := rand.New(rand.NewPCG(1, 1))
	s := load(t, Options{Coefficients: 8, Sum: true}, append(lumpy(rng, rows), math.Inf(1)), near(rng, 100, rows/100+1)...)
	data, err := s.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return s, data
}

func TestRestoreGivesTheSameModel(t *testing.T) {
	s, data := checkpoint(t, 12000)
	restored, err := Restore(data)
	if err != nil {
		t.Fatal(err)
	}
	restored.now = s.now
	if !reflect.DeepEqual(restored.Model(), s.Model()) || !reflect.DeepEqual(restored.Workload(), s.Workload()) || restored.Options() != s.Options() {
		t.Fatalf("restored %+v, saved %+v", restored.Model(), s.Model())
	}
}

func TestDamagedCheckpointsAreRefused(t *testing.T) {
	_, data := checkpoint(t, 5)
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 0x10
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if _, err := Restore(damaged); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}
}

// FuzzRestore repairs the checksum, to reach the checks behind it.
func FuzzRestore(f *testing.F) {
	_, data := checkpoint(f, 20)
	f.Add(data[:len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		s, err := Restore(binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.ChecksumIEEE(body)))
		if err != nil {
			return
		}
		s.Insert(1, 1)
		if s.Refit(); math.IsNaN(s.Model().Estimate(between(0, 500))) {
			t.Fatal("the estimate is NaN")
		}
	})
}
