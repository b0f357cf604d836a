package proxy

import (
	"context"
	"io"
	"net"
	"time"
)

// register lets cancel requests find a connection by its BackendKeyData.
func (s *Server) register(key string, c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.backends[key] = c
}

func (s *Server) unregister(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.backends, key)
}

// cancel passes on a cancel request. The keys in it are the backend's own.
func (s *Server) cancel(ctx context.Context, packet []byte) (err error) {
	s.mu.Lock()
	c := s.backends[string(packet[8:])]
	s.mu.Unlock()
	var backend net.Conn
	if c == nil {
		backend, _, err = s.upstream.Load().dial(ctx)
	} else {
		c.cancelled.Store(&packet)
		backend, err = c.target.dial(ctx)
	}
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { backend.Close() })()
	return sendCancel(backend, packet)
}

func sendCancel(backend net.Conn, packet []byte) (err error) {
	defer backend.Close()
	if err = backend.SetDeadline(time.Now().Add(dialTimeout)); err == nil {
		_, err = backend.Write(packet)
	}
	if err == nil {
		// The server hangs up once it has acted, and clients wait for that.
		_, err = io.Copy(io.Discard, backend)
	}
	return err
}

// cancelAgain repeats a cancel request that came while the backend was idle, waiting for the planner, if the
// statement that was then relayed is still running.
func (c *conn) cancelAgain() {
	packet := c.cancelled.Swap(nil)
	if packet == nil {
		return
	}
	answered := c.ledger.view().answered
	time.AfterFunc(20*time.Millisecond, func() {
		if c.ledger.view().answered != answered {
			return
		}
		if backend, err := c.target.dial(context.Background()); err == nil {
			_ = sendCancel(backend, *packet) // a cancel request is never certain to arrive
		}
	})
}
