// Package integration tests wavesum as its users meet it: through a socket, beside a real Postgres.
//
// Most tests put the same messages to the proxy and to Postgres, compare the replies, and assert the route.
package integration
