// Package fit chooses Haar wavelets and their coefficients for a vector under a workload.
//
// The methods come from chapter 2 of Su Chen's thesis on data compression in dynamic systems,
// except Greedy. Each picks a basis, then solves the normal equations P D = Q of the weighted
// squared error. Points and Ranges keep P and Q, so that a changed value or weight patches them
// and any number of changes share one Solve.
//
// Vectors have a power-of-two length, values are finite and weights are not negative.
package fit
