// Package proxy speaks Postgres's wire protocol. It gives each client a backend of its own and relays their
// messages untouched, login included. It knows no SQL grammar: it shows each statement to the planner, and
// for those that the planner wants, lends it the client's backend and writes the answer in Postgres's place.
//
// Two goroutines serve a connection, one for each direction. They share a ledger of the requests that the
// backend has yet to answer, which tells whose each reply is and what state the session is in. If the ledger
// ever loses track, the connection is only relayed from then on.
package proxy
