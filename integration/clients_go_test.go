package integration

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/lib/pq"
)

const (
	showRoute = "SHOW wavesum.last_route"
	someKeys  = "SELECT count(*), sum(energy) FROM readings WHERE sensor_id = ANY ($1)"
)

var (
	driverQueries = [][2]string{{direct, driverDirect}, {assisted, driverAssisted}}
	driverParams  = []any{time.Date(2024, 2, 1, 0, 0, 0, 0, time.UTC), time.Date(2024, 7, 1, 2, 0, 0, 0, time.FixedZone("", 7200)), 150}
)

// driverReport collects the lines that compareReports reads.
type driverReport struct {
	t *testing.T
	strings.Builder
}

func (r *driverReport) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *driverReport) add(want, habit string, rows [][]any, route interface{ Scan(...any) error }) {
	r.t.Helper()
	var taken string
	r.check(route.Scan(&taken))
	answer, err := json.Marshal(rows)
	r.check(err)
	fmt.Fprintf(r, "%s | %s | %s | %s\n", want, habit, taken, answer)
}

func usePgx(t *testing.T, address string) string {
	r, ctx := &driverReport{t: t}, t.Context()
	collect := func(rows pgx.Rows, err error) [][]any {
		r.check(err)
		values, err := pgx.CollectRows(rows, pgx.CollectableRow.Values)
		r.check(err)
		return values
	}
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		conn, err := pgx.Connect(ctx, address+"&default_query_exec_mode="+mode)
		r.check(err)
		defer conn.Close(ctx)
		r.add(direct, mode+", an array", collect(conn.Query(ctx, someKeys, []int32{1, 2, 3})), conn.QueryRow(ctx, showRoute))
		for _, q := range driverQueries {
			for range 2 {
				r.add(q[0], mode, collect(conn.Query(ctx, q[1], driverParams...)), conn.QueryRow(ctx, showRoute))
			}
			r.check(pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
				r.add(q[0], mode+", a transaction", collect(tx.Query(ctx, q[1], driverParams...)), tx.QueryRow(ctx, showRoute))
				return nil
			}))
			var batch pgx.Batch
			for range 2 {
				batch.Queue(q[1], driverParams...)
				batch.Queue(showRoute)
			}
			results := conn.SendBatch(ctx, &batch)
			for range 2 {
				r.add(q[0], mode+", a batch", collect(results.Query()), results.QueryRow())
			}
			r.check(results.Close())
		}
	}
	return r.String()
}

func useLibPQ(t *testing.T, address string) string {
	r, ctx := &driverReport{t: t}, t.Context()
	collect := func(rows *sql.Rows, err error) (values [][]any) {
		r.check(err)
		defer rows.Close()
		columns, err := rows.Columns()
		r.check(err)
		for rows.Next() {
			var row []any
			for range columns {
				row = append(row, new(string))
			}
			r.check(rows.Scan(row...))
			values = append(values, row)
		}
		r.check(rows.Err())
		return values
	}
	for _, option := range []string{"binary_parameters=no", "binary_parameters=yes"} {
		db, err := sql.Open("postgres", address+"&"+option)
		r.check(err)
		defer db.Close()
		db.SetMaxOpenConns(1)
		r.add(direct, option+", no parameters", collect(db.QueryContext(ctx, monthly)), db.QueryRowContext(ctx, showRoute))
		r.add(direct, option+", an array", collect(db.QueryContext(ctx, someKeys, pq.Array([]int64{1, 2, 3}))), db.QueryRowContext(ctx, showRoute))
		for _, q := range driverQueries {
			r.add(q[0], option, collect(db.QueryContext(ctx, q[1], driverParams...)), db.QueryRowContext(ctx, showRoute))
			tx, err := db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
			r.check(err)
			statement, err := tx.PrepareContext(ctx, q[1])
			r.check(err)
			for range 2 {
				r.add(q[0], option+", prepared in a transaction", collect(statement.QueryContext(ctx, driverParams...)), tx.QueryRowContext(ctx, showRoute))
			}
			r.check(tx.Commit())
		}
	}
	return r.String()
}
