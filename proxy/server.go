package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/wavesum/wavesum/internal/store"
	"github.com/wavesum/wavesum/planner"
)

// Config says where Postgres is and whom to admit.
type Config struct {
	// Upstream is the URL of the database to follow. If it is empty, the PG* variables are used.
	Upstream string
	// AllowRemoteTrust admits a client from another host even if Postgres asked it for no password.
	AllowRemoteTrust bool
	// Log defaults to slog.Default.
	Log *slog.Logger
}

// Server is a proxy in front of one Postgres server.
type Server struct {
	config   Config
	upstream *upstream
	store    *store.Store
	planner  *planner.Planner

	mu sync.Mutex
	// backends finds a connection by the key that cancels its statement.
	backends map[string]*conn
}

// New checks the configuration. Nothing connects until Serve.
func New(config Config) (*Server, error) {
	if config.Log == nil {
		config.Log = slog.Default()
	}
	s := &Server{config: config, backends: map[string]*conn{}}
	var err error
	if s.upstream, err = newUpstream(config.Upstream); err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	if s.store, err = store.New(config.Upstream, config.Log); err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	s.planner = planner.New(s.store)
	return s, nil
}

// Serve follows the database and serves clients until ctx ends. It closes the listener.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { s.store.Run(ctx) })
	context.AfterFunc(ctx, func() { listener.Close() })
	for {
		client, err := listener.Accept()
		switch {
		case err == nil:
			running.Go(func() { s.serve(ctx, client) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely out of file descriptors, which closing connections will mend.
			s.config.Log.Warn("cannot accept a connection", "error", err)
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (s *Server) serve(ctx context.Context, client net.Conn) {
	defer client.Close()
	defer context.AfterFunc(ctx, func() { client.Close() })()
	s.guard(client, func() error { return s.start(ctx, client) })
}

// guard runs one side of a connection, so that its failure, or a panic, ends that connection only.
func (s *Server) guard(client net.Conn, side func() error) {
	defer func() {
		if r := recover(); r != nil {
			s.config.Log.Error("closing a connection after a panic", "client", client.RemoteAddr(), "panic", r, "stack", string(debug.Stack()))
		}
	}()
	if err := side(); err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		s.config.Log.Debug("closing a connection", "client", client.RemoteAddr(), "error", err)
	}
}
