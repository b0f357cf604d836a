package sql

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// UninstallOptions say what Uninstall may destroy besides wavesum's own objects.
type UninstallOptions struct {
	// Force drops archives, and users' objects that are in schema wavesum or depend on it.
	Force bool
}

// Uninstall restores replica identities and drops the publication and the schema, all in one transaction,
// and then the database's wavesum slots. It returns a line for each thing done, also on an error, and can be repeated.
// A running proxy goes on relaying.
func Uninstall(ctx context.Context, conn *pgx.Conn, options UninstallOptions) (done []string, err error) {
	// Waiting for a table's lock queues its other users, so each wait is short.
	for range 5 {
		err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) (err error) {
			done, err = uninstall(ctx, tx, options)
			return err
		})
		if !hasCode(err, "55P03", "40P01") {
			break
		}
		pause(ctx, 500*time.Millisecond)
	}
	if hasCode(err, "55P03", "40P01") {
		return nil, fmt.Errorf("nothing was removed, as a long transaction is using a tracked table or schema wavesum: %w", err)
	} else if err != nil {
		return nil, err
	}
	dropped, err := dropSlots(ctx, conn)
	return append(done, dropped...), err
}

func hasCode(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, refusal.Code)
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func lines(ctx context.Context, conn *pgx.Conn, query string) ([]string, error) {
	rows, _ := conn.Query(ctx, query) // CollectRows returns its error
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

func uninstall(ctx context.Context, tx pgx.Tx, options UninstallOptions) (done []string, err error) {
	if _, err := tx.Exec(ctx, `SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL lock_timeout = '2s';
		SELECT pg_advisory_xact_lock(hashtext('wavesum install'))`); err != nil {
		return nil, err
	}
	version, extension, err := installed(ctx, tx)
	if err != nil {
		return nil, err
	}
	if version == 0 {
		return dropPublication(ctx, tx) // which outlives a schema dropped by hand
	}
	if version > Newest() {
		return nil, fmt.Errorf("schema wavesum has version %d, which is newer than this program", version)
	}
	// This keeps track, and a proxy, from publishing anything anew.
	if _, err := tx.Exec(ctx, "LOCK TABLE wavesum.published IN SHARE ROW EXCLUSIVE MODE"); err != nil {
		return nil, err
	}
	losses, err := wouldLose(ctx, tx, version)
	if err != nil {
		return nil, err
	}
	if len(losses) > 0 && !options.Force {
		return nil, fmt.Errorf("nothing was removed, as these would be lost; keep them elsewhere, or give --force:\n  %s", strings.Join(losses, "\n  "))
	}
	if done, err = dropPublication(ctx, tx); err != nil {
		return nil, err
	}
	restored, err := restoreIdentities(ctx, tx)
	if err != nil {
		return nil, err
	}
	done = append(done, restored...)
	for _, loss := range losses {
		done = append(done, "dropped "+loss)
	}
	drop := "DROP SCHEMA wavesum CASCADE"
	if extension {
		drop = "DROP EXTENSION wavesum CASCADE; " + drop
	}
	_, err = tx.Exec(ctx, drop)
	return append(done, "dropped schema wavesum"), err
}

func dropPublication(ctx context.Context, tx pgx.Tx) ([]string, error) {
	done, err := lines(ctx, tx.Conn(), "SELECT 'dropped publication wavesum' FROM pg_publication WHERE pubname = 'wavesum'")
	if len(done) > 0 {
		_, err = tx.Exec(ctx, "DROP PUBLICATION wavesum")
	}
	return done, err
}

// restoreIdentities releases every table that was ever published, whatever it was published for.
func restoreIdentities(ctx context.Context, tx pgx.Tx) ([]string, error) {
	var changed []uint32
	err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT c.oid FROM wavesum.published p JOIN pg_class c ON c.oid = p.leaf
		WHERE p.identity_was IS NOT NULL AND c.relreplident = 'f')`).Scan(&changed)
	if err != nil {
		return nil, err
	}
	if _, err := tx.Exec(ctx, `SELECT wavesum.settle(json_populate_record(NULL::wavesum.pending,
		json_build_object('leaf', leaf::oid, 'wanted', false, 'listed', false))) FROM wavesum.published`); err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, `SELECT format(CASE relreplident WHEN 'f' THEN 'left the replica identity of %s at FULL, as another publication relies on it'
		ELSE 'restored the replica identity of %s' END, oid::regclass) FROM pg_class WHERE oid = ANY ($1) ORDER BY 1`, changed)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// dependentsSQL lists what stands directly in the schema, with its name, and what depends on any of it from outside.
const dependentsSQL = `
WITH RECURSIVE direct(class, id) AS (
    SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = 'wavesum'::regnamespace AND deptype = 'n'
), inside(class, id) AS (
    TABLE direct
    UNION SELECT d.classid, d.objid FROM inside i JOIN pg_depend d ON (d.refclassid, d.refobjid) = (i.class, i.id) AND d.deptype IN ('i', 'a', 'e')
)
SELECT pg_describe_object(class, id, 0), (pg_identify_object(class, id, 0)).identity FROM direct WHERE class <> 'pg_extension'::regclass
UNION
SELECT coalesce(pg_describe_object('pg_class'::regclass, r.ev_class, 0), pg_describe_object(d.classid, d.objid, d.objsubid)), ''
FROM inside i JOIN pg_depend d ON (d.refclassid, d.refobjid) = (i.class, i.id)
LEFT JOIN pg_rewrite r ON d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid AND r.ev_type = '1'
WHERE (d.classid, d.objid) NOT IN (TABLE inside)
ORDER BY 1`

var qualifiedName = regexp.MustCompile(`wavesum\.\w+`)

// wouldLose describes what dropping the schema would destroy that no script of ours made.
func wouldLose(ctx context.Context, tx pgx.Tx, version int) (losses []string, err error) {
	ours := map[string]bool{}
	for v := 1; v <= version; v++ {
		statements, _ := script(v)
		for _, name := range qualifiedName.FindAllString(statements, -1) {
			ours[name] = true
		}
	}
	if ours["wavesum.archived"] {
		losses, err = lines(ctx, tx.Conn(), `SELECT format('archive %s of %s', id, array_to_string(packed_as, '.')) FROM wavesum.archived ORDER BY id`)
		if err != nil {
			return nil, err
		}
	}
	rows, _ := tx.Query(ctx, dependentsSQL) // ForEachRow returns its error
	var description, identity string
	_, err = pgx.ForEachRow(rows, []any{&description, &identity}, func() error {
		if name, _, _ := strings.Cut(strings.ReplaceAll(identity, `"`, ""), "("); !ours[name] {
			losses = append(losses, description)
		}
		return nil
	})
	return losses, err
}

// dropSlots ends this database's slots, whose senders may have outlived their proxy.
func dropSlots(ctx context.Context, conn *pgx.Conn) (done []string, err error) {
	proxies, err := lines(ctx, conn, `SELECT application_name FROM pg_catalog.pg_stat_activity
		WHERE datname = pg_catalog.current_database() AND application_name ~ '^wavesum [0-9a-f]+$'`)
	if err != nil {
		return nil, err
	}
	if len(proxies) > 0 {
		// Time for each to see that the schema is gone, after which it makes no new slot.
		pause(ctx, time.Second)
	}
	for deadline := time.Now().Add(30 * time.Second); ; pause(ctx, 50*time.Millisecond) {
		slots, err := lines(ctx, conn, `SELECT slot_name::text FROM pg_catalog.pg_replication_slots
			WHERE database = pg_catalog.current_database() AND slot_name ~ '^wavesum_[0-9a-f]+$'`)
		if err != nil || len(slots) == 0 {
			return done, err
		}
		for _, slot := range slots {
			err := dropSlot(ctx, conn, slot)
			switch {
			case err == nil:
				done = append(done, "dropped slot "+slot)
			case hasCode(err, "42704"): // it was temporary, and has gone with its sender
			case !hasCode(err, "55006") || time.Now().After(deadline):
				return done, fmt.Errorf("slot %s remains; stop its proxy and run uninstall again as a role with REPLICATION: %w", slot, err)
			}
		}
	}
}

func dropSlot(ctx context.Context, conn *pgx.Conn, slot string) error {
	_, err := conn.Exec(ctx, "SELECT pg_catalog.pg_terminate_backend(active_pid, 1000) FROM pg_catalog.pg_replication_slots WHERE slot_name = $1", slot)
	// A sender that this role may not end still stops by itself once its proxy has.
	if err == nil || hasCode(err, "42501") {
		_, err = conn.Exec(ctx, "SELECT pg_catalog.pg_drop_replication_slot($1)", slot)
	}
	return err
}
