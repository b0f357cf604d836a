package fit

import (
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// A workload rarely determines every coefficient. Each is therefore pulled towards its unweighted
// value, by a share of its own diagonal entry plus a share of the mean one.
const (
	ownRidge  = 1e-6
	meanRidge = 1e-11
)

// equations are P D = Q over a basis.
type equations struct {
	basis []int
	p     []float64 // row-major, both triangles
	q     []float64
}

// rebase moves to another basis. Wavelets that stay keep their entries and come first; the entries
// of the wavelets from the returned slot on are zero, for the caller to fill.
func (e *equations) rebase(basis []int) (firstNew int) {
	wanted := make(map[int]bool, len(basis))
	for _, k := range basis {
		wanted[k] = true
	}
	var kept []int
	next := equations{basis: make([]int, 0, len(basis))}
	for slot, k := range e.basis {
		if wanted[k] {
			kept, next.basis = append(kept, slot), append(next.basis, k)
			delete(wanted, k)
		}
	}
	if len(kept) == len(e.basis) && len(wanted) == 0 {
		return len(kept)
	}
	for _, k := range basis {
		if wanted[k] {
			next.basis = append(next.basis, k)
		}
	}
	next.p, next.q = make([]float64, len(basis)*len(basis)), make([]float64, len(basis))
	for i, row := range kept {
		next.q[i] = e.q[row]
		for j, column := range kept {
			next.p[i*len(basis)+j] = e.p[row*len(e.basis)+column]
		}
	}
	*e = next
	return len(kept)
}

// add adds to P[i, j] and its mirror image.
func (e *equations) add(i, j int, delta float64) {
	e.p[i*len(e.basis)+j] += delta
	if i != j {
		e.p[j*len(e.basis)+i] += delta
	}
}

// response is what one wavelet of the basis contributes to the answer of one query.
type response struct {
	slot  int
	value float64
}

// addQuery adds a query to the entries of the slots from first on. Responses ascend by slot.
func (e *equations) addQuery(responses []response, weight, answer float64, first int) {
	for i, a := range responses {
		if a.slot < first {
			continue
		}
		e.q[a.slot] += weight * a.value * answer
		for _, b := range responses[:i+1] {
			e.add(a.slot, b.slot, weight*a.value*b.value)
		}
	}
}

// shiftAnswer patches Q for a query whose weight times answer changed by delta.
func (e *equations) shiftAnswer(responses []response, delta float64) {
	for _, r := range responses {
		e.q[r.slot] += delta * r.value
	}
}

// solve returns the coefficients, given the unweighted one of each wavelet.
func (e *equations) solve(unweighted func(k int) float64) []float64 {
	size := len(e.basis)
	prior, mean := make([]float64, size), 0.0
	for i, k := range e.basis {
		prior[i] = unweighted(k)
		mean += e.p[i*size+i] / float64(size)
	}
	if !(mean > 0) {
		return prior
	}
	p, q := mat.NewSymDense(size, nil), mat.NewVecDense(size, nil)
	// Rounding can leave a singular P just short of positive; a stronger pull cures that.
	for strength := 1.0; strength < 1e13; strength *= 1e3 {
		copy(p.RawSymmetric().Data, e.p)
		for i := range size {
			ridge := strength * (ownRidge*max(0, e.p[i*size+i]) + meanRidge*mean)
			p.SetSym(i, i, e.p[i*size+i]+ridge)
			q.SetVec(i, e.q[i]+ridge*prior[i])
		}
		if factor, ok := lapack64.Potrf(p.RawSymmetric()); ok {
			lapack64.Potrs(factor, blas64.General{Rows: size, Cols: 1, Stride: 1, Data: q.RawVector().Data})
			return q.RawVector().Data
		}
	}
	return prior
}
