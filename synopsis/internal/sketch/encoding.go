package sketch

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// maxTotal keeps the squares of totals finite.
const maxTotal = 1e130

type header struct {
	Lattice lattice
	Cells   uint32
}

// Encode writes the sketch.
func (s *Sketch) Encode(w io.Writer) error {
	s.flush()
	return errors.Join(
		binary.Write(w, binary.LittleEndian, header{s.lattice, uint32(len(s.cells))}),
		binary.Write(w, binary.LittleEndian, s.cells))
}

// Decode reads and checks what Encode wrote.
func Decode(r io.Reader) (Sketch, error) {
	var h header
	if err := binary.Read(r, binary.LittleEndian, &h); err != nil {
		return Sketch{}, err
	}
	l := h.Lattice
	scaled := l.Scale >= 1 && l.Scale <= math.Pow10(maxDigits) && l.Largest >= 0 && l.Largest*l.Scale < maxExact &&
		l.Step >= 0 && l.Step <= 2*maxExact && math.Abs(float64(l.Origin)) < maxExact
	if !scaled && l != (lattice{Broken: l.Broken}) {
		return Sketch{}, errors.New("impossible grid")
	}
	if h.Cells > MaxCells {
		return Sketch{}, fmt.Errorf("%d cells, at most %d expected", h.Cells, MaxCells)
	}
	cells := make([]Cell, h.Cells)
	if err := binary.Read(r, binary.LittleEndian, cells); err != nil {
		return Sketch{}, err
	}
	previous, bound := math.Inf(-1), math.MaxFloat64
	if !l.Broken {
		bound = l.Largest
	}
	for i, c := range cells {
		ordered := previous < c.Low && -bound <= c.Low && c.Low <= c.High && c.High <= bound
		counted := c.Rows > 0 && c.Rows < maxTotal && math.Abs(c.Sum) < maxTotal
		if !ordered || !counted {
			return Sketch{}, fmt.Errorf("cell %d is out of order or out of range", i)
		}
		previous = c.High
	}
	return Sketch{cells: cells, lattice: l}, nil
}
