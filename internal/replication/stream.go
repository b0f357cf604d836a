// Package replication follows a database's committed changes through a logical replication slot.
package replication

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	statusEvery = time.Second
	// Every status asks for a reply, so a silence this long means the stream has stalled.
	silenceLimit = 30 * time.Second
)

// Consumer takes the stream. Its methods run on one goroutine.
type Consumer interface {
	// Consume takes one message of pgoutput, whose byte slices are valid only during the call.
	Consume(message pglogrepl.Message)
	// Advance says that every commit before a WAL position has been consumed.
	Advance(position uint64)
}

// Stream is an open replication connection with its slot.
type Stream struct {
	// ServerStart is the server's start time in microseconds, which tells it from any other.
	ServerStart int64

	conn     net.Conn
	frontend *pgproto3.Frontend
	position atomic.Uint64
}

// Open creates a temporary slot and starts streaming the publication "wavesum", with values in binary.
// It waits for the transactions that are writing at the time.
func Open(ctx context.Context, config *pgconn.Config, slot string) (_ *Stream, err error) {
	config = config.Copy()
	config.RuntimeParams["replication"] = "database"
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			conn.Close(ctx)
		}
	}()
	s := &Stream{}
	results, err := conn.Exec(ctx, "SELECT (extract(epoch FROM pg_postmaster_start_time() - '2000-01-01Z') * 1e6)::int8").ReadAll()
	if err != nil {
		return nil, err
	}
	if _, err = fmt.Sscan(string(results[0].Rows[0][0]), &s.ServerStart); err != nil {
		return nil, err
	}
	created, err := pglogrepl.CreateReplicationSlot(ctx, conn, slot, "pgoutput",
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT"})
	if err != nil {
		return nil, err
	}
	start, err := pglogrepl.ParseLSN(created.ConsistentPoint)
	if err != nil {
		return nil, err
	}
	err = pglogrepl.StartReplication(ctx, conn, slot, start, pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "publication_names 'wavesum'", "binary 'true'"},
	})
	if err != nil {
		return nil, err
	}
	// Hijacked, so that statuses can be written while a read is waiting.
	raw, err := conn.Hijack()
	if err != nil {
		return nil, err
	}
	s.conn, s.frontend = raw.Conn, raw.Frontend
	s.position.Store(uint64(start))
	return s, nil
}

// Close ends the stream, and with it the slot.
func (s *Stream) Close() { s.conn.Close() }

// Follow feeds the consumer until the stream breaks or ctx ends.
func (s *Stream) Follow(ctx context.Context, consumer Consumer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var waitingSince atomic.Int64
	go s.confirm(ctx, &waitingSince)
	consumer.Advance(s.position.Load())
	for {
		waitingSince.Store(time.Now().UnixNano())
		message, err := s.frontend.Receive()
		waitingSince.Store(0)
		if err != nil {
			return fmt.Errorf("the replication stream broke or stalled: %w", err)
		}
		switch message := message.(type) {
		case *pgproto3.CopyData:
			if err := s.deliver(message.Data, consumer); err != nil {
				return err
			}
		case *pgproto3.ErrorResponse:
			return pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errors.New("the server ended the replication stream")
		}
	}
}

func (s *Stream) deliver(data []byte, consumer Consumer) error {
	var reached pglogrepl.LSN
	switch {
	case len(data) > 0 && data[0] == pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return err
		}
		reached = keepalive.ServerWALEnd
	case len(data) > 0 && data[0] == pglogrepl.XLogDataByteID:
		record, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		message, err := pglogrepl.Parse(record.WALData)
		if err != nil {
			return err
		}
		consumer.Consume(message)
		if commit, ok := message.(*pglogrepl.CommitMessage); ok {
			reached = commit.TransactionEndLSN
		}
	}
	if uint64(reached) > s.position.Load() {
		s.position.Store(uint64(reached))
		consumer.Advance(uint64(reached))
	}
	return nil
}

// confirm lets the server recycle WAL behind the position, which keepalives advance even when only other
// tables are written. It closes the connection when ctx ends or the server falls silent.
func (s *Stream) confirm(ctx context.Context, waitingSince *atomic.Int64) {
	defer s.conn.Close()
	ticker := time.NewTicker(statusEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			if since := waitingSince.Load(); since != 0 && now.Sub(time.Unix(0, since)) > silenceLimit {
				return
			}
			status := []byte{'d', 0, 0, 0, 38, pglogrepl.StandbyStatusUpdateByteID}
			for range 3 { // written, flushed, applied
				status = binary.BigEndian.AppendUint64(status, s.position.Load())
			}
			status = binary.BigEndian.AppendUint64(status, uint64(now.Sub(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).Microseconds()))
			if _, err := s.conn.Write(append(status, 1)); err != nil {
				return
			}
		}
	}
}
