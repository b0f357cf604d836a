// Package planner decides how a statement is answered, and answers it. It knows no sockets: it reaches a
// client's backend through the proxy.
//
// There are three routes. On the direct one the planner computes the rows of a plain aggregation itself. On the
// assisted one it computes partial aggregates for each cell of time within which the statement's expressions
// are constant, and has Postgres run the statement over those. Everything else, and every doubt, goes to
// Postgres untouched, with a reason.
//
// Parsing costs more than answering, so plans are cached by a statement's shape: its tokens with the literals
// lifted out. A plan holds for one state of the catalogs, which each execution confirms at the fence.
package planner
