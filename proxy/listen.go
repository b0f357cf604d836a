package proxy

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
)

// defaultPort names the Unix socket when there is no TCP address.
const defaultPort = 6543

// Listen opens a TCP address and a Unix socket in a directory, either of which may be empty.
// The socket has the name that Postgres's clients expect for the same port.
func Listen(address, socketDir string) ([]net.Listener, error) {
	if address == "" && socketDir == "" {
		return nil, errors.New("there is nothing to listen on; give --listen or --socket-dir")
	}
	var listeners []net.Listener
	port := defaultPort
	if address != "" {
		tcp, err := net.Listen("tcp", address)
		if err != nil {
			return nil, err
		}
		listeners, port = append(listeners, tcp), tcp.Addr().(*net.TCPAddr).Port
	}
	if socketDir == "" {
		return listeners, nil
	}
	socket, err := listenUnix(filepath.Join(socketDir, fmt.Sprint(".s.PGSQL.", port)))
	if err != nil {
		closeAll(listeners)
		return nil, err
	}
	return append(listeners, socket), nil
}

func listenUnix(path string) (net.Listener, error) {
	// A killed process leaves its socket behind, with nobody listening.
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if live, err := net.Dial("unix", path); err == nil {
			live.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			os.Remove(path)
		}
	}
	socket, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	// As with Postgres, the directory's permissions decide who may connect.
	if err := os.Chmod(path, 0o777); err != nil {
		socket.Close()
		return nil, err
	}
	return socket, nil
}

func closeAll(listeners []net.Listener) {
	for _, listener := range listeners {
		listener.Close()
	}
}
