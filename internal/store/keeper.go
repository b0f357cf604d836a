package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const reportEvery = 500 * time.Millisecond

// keep publishes new partitions, releases old ones, and reports each table's status. It writes only when
// something has changed, so that an idle database stays idle.
func (s *session) keep(ctx context.Context) error {
	ticker := time.NewTicker(reportEvery)
	defer ticker.Stop()
	var (
		described uint64
		refusals  map[uint32]string
		warned    string
	)
	reported := map[uint32]Status{}
	s.statements.reportAll()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.changed:
		case <-ticker.C:
		}
		var err error
		if latest := s.described.Load(); latest != described || len(refusals) > 0 {
			if latest != described {
				clear(reported) // tracking a table anew removes its status
			}
			if refusals, err = s.publish(ctx); err == nil {
				described = latest
			}
		}
		for _, table := range s.catalog.Load().Tables {
			status := table.Status()
			if status.State == "ready" && s.catchingUp() {
				status = statusOf(loadingError("replaying what was written since the checkpoint"))
			}
			for _, described := range s.catalog.Load().description.Tables {
				for _, member := range described.Members {
					if refusal := refusals[member.OID]; described.OID == table.OID && refusal != "" {
						status = Status{State: "unavailable", Detail: fmt.Sprintf("cannot publish %s: %s", member.Name, refusal)}
					}
				}
			}
			if status != reported[table.OID] {
				_, failure := s.pool.Exec(ctx, "SELECT wavesum.report($1::oid, $2, $3, $4, $5)", table.OID, status.State, status.Rows, status.Bytes, status.Detail)
				if err = errors.Join(err, failure); failure == nil {
					reported[table.OID] = status
				}
			}
		}
		err = errors.Join(err, s.statements.report(ctx, s.pool))
		// A refusal costs only the status; a broken connection shows in the fence's next reading.
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Message != warned {
			warned = refusal.Message
			s.log.Warn("cannot update schema wavesum", "cause", refusal.Message)
		}
	}
}

// publish returns the reason for each leaf that could not be published or released.
func (s *session) publish(ctx context.Context) (map[uint32]string, error) {
	rows, _ := s.pool.Query(ctx, "SELECT leaf::oid, failure FROM wavesum.adopt()") // ForEachRow returns its error
	refusals := map[uint32]string{}
	var leaf uint32
	var failure string
	_, err := pgx.ForEachRow(rows, []any{&leaf, &failure}, func() error {
		refusals[leaf] = failure
		return nil
	})
	return refusals, err
}
