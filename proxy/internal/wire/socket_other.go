//go:build !linux

package wire

import (
	"io"
	"net"
)

// Socket returns the connection itself: only Linux has a cheaper way to read and write it.
func Socket(conn net.Conn) io.ReadWriter { return conn }
