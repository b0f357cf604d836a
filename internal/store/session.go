package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/wavesum/wavesum/internal/catalog"
	"github.com/wavesum/wavesum/internal/mvcc"
	"github.com/wavesum/wavesum/internal/pgvalue"
	"github.com/wavesum/wavesum/internal/replication"
)

const (
	pollEvery = 200 * time.Millisecond
	// Retention is how long a snapshot stays usable once its table has changed.
	Retention = 5 * time.Second
)

// errNothingTracked ends a session whose slot is no longer needed.
var errNothingTracked = errors.New("no table is tracked")

// session is one unbroken connection with one server.
type session struct {
	log         *slog.Logger
	pool        *pgxpool.Pool
	server      *catalog.Server
	serverStart int64
	slot        string
	statements  *Statements

	catalog   atomic.Pointer[Catalog]
	fence     fence
	progress  progress
	recentXid atomic.Uint64
	zones     zones
	workers   sync.WaitGroup
	// loading admits one load at a time, which bounds the burden on the server and on memory.
	loading     chan struct{}
	flushWanted chan struct{}
	// described counts the descriptions read, and changed wakes the keeper.
	described atomic.Uint64
	changed   chan struct{}
	// streamState carries why there is no stream, or nil once there is one.
	streamState chan error

	// The rest belongs to watch.
	streaming   error
	fingerprint []byte
	lagTarget   uint64
}

func newSession(log *slog.Logger, pool *pgxpool.Pool, server *catalog.Server, slot string) *session {
	s := &session{
		log: log, pool: pool, server: server, slot: slot,
		fence:    fence{wanted: make(chan struct{}, 1)},
		progress: progress{moved: make(chan struct{}, 1), commits: map[uint64]struct{}{}},
		loading:  make(chan struct{}, 1), flushWanted: make(chan struct{}, 1), changed: make(chan struct{}, 1),
		streamState: make(chan error),
		streaming:   loadingError("starting replication, which waits for the transactions now writing"),
	}
	s.catalog.Store(&Catalog{Server: server, description: &catalog.Description{}, relations: []uint32{}})
	return s
}

func (s *session) partsOf(leaf uint32) []*part { return s.catalog.Load().parts[leaf] }

func (s *session) noteChange() { signal(s.changed) }

// run calls stopped as soon as the session can no longer vouch for its tables, and returns once it has wound down.
func (s *session) run(ctx context.Context, stopped func(error)) error {
	defer s.workers.Wait()
	group, ctx := errgroup.WithContext(ctx)
	s.workers.Go(func() {
		<-ctx.Done()
		stopped(context.Cause(ctx))
	})
	for _, job := range []func(context.Context) error{s.watch, s.follow, s.flush, s.keep, s.index} {
		group.Go(func() error { return job(ctx) })
	}
	return group.Wait()
}

// watch runs the rounds of the fence, and between them looks for changes in the catalogs.
func (s *session) watch(ctx context.Context) error {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	var past []mvcc.Snapshot
	for {
		r := s.fence.takeRound()
		marks, err := s.refresh(ctx)
		if r != nil {
			if r.err = errors.Join(err, s.streaming); r.err == nil {
				r.err = s.catchUp(ctx, marks)
			}
			close(r.done)
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.fence.wanted:
		case s.streaming = <-s.streamState:
			s.adopt(ctx, s.catalog.Load().description, s.streaming)
			s.noteChange()
		case <-poll.C:
			if s.progress.reached(s.lagTarget) {
				s.fence.lagging.Store(false)
			}
			if past = append(past, marks.Snapshot); len(past) > int(Retention/pollEvery) {
				for _, table := range s.catalog.Load().Tables {
					for _, p := range table.allParts() {
						p.forget(past[0])
					}
				}
				past = past[1:]
			}
		}
	}
}

// refresh reads the marks, and makes the catalog at least as new as they are.
func (s *session) refresh(ctx context.Context) (catalog.Marks, error) {
	for {
		current := s.catalog.Load()
		marks, err := catalog.Mark(ctx, s.pool, current.relations)
		if err != nil {
			return marks, err
		}
		if s.serverStart != 0 && s.serverStart != marks.ServerStart {
			return marks, errors.New("the server has restarted or been replaced")
		}
		s.serverStart = marks.ServerStart
		s.recentXid.Store(marks.Snapshot.Xmax)
		if bytes.Equal(marks.Fingerprint, s.fingerprint) {
			return marks, nil
		}
		d, err := catalog.Describe(ctx, s.pool)
		if err != nil {
			return marks, err
		}
		s.fingerprint = marks.Fingerprint
		for i := range d.Views {
			if d.Views[i].Define(ctx, s.pool) != nil {
				s.fingerprint = nil // its table is locked, so look again next time
			}
		}
		if len(d.Tables) == 0 && s.streaming == nil {
			return marks, errNothingTracked
		}
		if !reflect.DeepEqual(d, current.description) {
			s.adopt(ctx, d, s.streaming)
		}
		s.described.Add(1)
		s.noteChange()
		// A fingerprint of other relations says nothing of the new ones.
		if slices.Equal(current.relations, s.catalog.Load().relations) {
			return marks, nil
		}
		s.fingerprint = nil
	}
}

// follow opens the stream once there is something to replicate, and applies it.
func (s *session) follow(ctx context.Context) error {
	tell := func(state error) {
		select {
		case s.streamState <- state:
		case <-ctx.Done():
		}
	}
	for told := ""; ctx.Err() == nil; sleep(ctx, 20*time.Millisecond) {
		c := s.catalog.Load()
		if len(c.description.Tables) == 0 || c.description.Publication == "" {
			continue
		}
		config := &s.pool.Config().ConnConfig.Config
		stream, err := replication.Open(ctx, config, s.slot)
		if err != nil {
			if err = adviseOnStream(err, config.User); err.Error() != told && ctx.Err() == nil {
				told = err.Error()
				s.log.Warn("relaying everything", "cause", err)
				tell(err)
			}
			sleep(ctx, time.Second)
			continue
		}
		defer stream.Close()
		if stream.ServerStart != c.ServerStart {
			return errors.New("the replication connection reached another server")
		}
		tell(nil)
		return stream.Follow(ctx, &applier{session: s, relations: map[uint32]*pglogrepl.RelationMessage{}, effects: map[*part]*effect{}})
	}
	return ctx.Err()
}

func adviseOnStream(err error, role string) error {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case ok && refusal.Code == "42501":
		return fmt.Errorf("%s; run: ALTER ROLE %s REPLICATION", refusal.Message, pgvalue.QuoteName(role))
	case ok && (refusal.Code == "53400" || refusal.Code == "53300"):
		return fmt.Errorf("%s; raise max_replication_slots and max_wal_senders with ALTER SYSTEM, then restart Postgres", refusal.Message)
	}
	return fmt.Errorf("cannot start replication: %w", err)
}
