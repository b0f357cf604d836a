package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

const circleSemiJoin = "SELECT id, count(*), sum(n), max(level) FROM counts WHERE id IN (SELECT id FROM sites WHERE " + inCircle + ") GROUP BY id"

func TestSpatialFollowsRandomWrites(t *testing.T) {
	t.Parallel()
	r := newRig(t).located("float8", lattice)
	rng := rand.New(rand.NewPCG(4, 4))
	writes := []string{
		"UPDATE sites SET x = %[2]d, y = %[3]d WHERE id = %[1]d",
		"UPDATE sites SET x = NULL WHERE id = %[1]d",
		"UPDATE sites SET id = nullif(id + %[2]d, %[1]d + 3) WHERE id = %[1]d",
		"UPDATE sites SET x = y, y = x + %[2]d / 10.0 WHERE id %% 7 = %[3]d",
		"INSERT INTO sites VALUES (%[1]d, 'twice', %[2]d, %[3]d), (%[1]d, 'thrice', %[2]d, %[3]d)",
		"INSERT INTO sites VALUES (500 + %[1]d, 'new', %[2]d, %[3]d); INSERT INTO counts VALUES ('2024-02-01', 500 + %[1]d, 9, 9)",
		"DELETE FROM sites WHERE id = %[1]d",
		"INSERT INTO counts SELECT '2024-01-09'::timestamptz + %[1]d * interval '1 min', id, %[2]d, %[3]d FROM generate_series(1, 441) id",
		"UPDATE counts SET n = n + 1 WHERE id %% 50 = %[2]d AND ts < '2024-01-04'",
		"DELETE FROM counts WHERE id = %[1]d",
	}
	for i := range 72 {
		// A transaction that began earlier keeps seeing the sensors where they were.
		repeatable := i%4 == 0
		if repeatable {
			r.both("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
		}
		r.admin.run(fmt.Sprintf(writes[rng.IntN(len(writes))], 1+rng.IntN(441), rng.IntN(21), rng.IntN(21)))
		r.same(circleTotal, direct)
		r.same([]string{circleSemiJoin, "SELECT id, sum(n) FROM counts JOIN sites USING (id) WHERE x > 15 GROUP BY 1", totalWithin("true")}[i%3], direct)
		if repeatable {
			r.both("COMMIT")
		}
	}
}

func (r *rig) untilDirect(sql string) {
	r.t.Helper()
	eventually(r.t, func() (bool, string) {
		route := r.same(sql, anyRoute)
		return route == direct || r.t.Failed(), sql + " stays on route " + route
	})
}

func TestSpatialFollowsSchemaChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t).located("float8", lattice)
	for _, change := range []string{
		"ALTER TABLE sites ALTER x TYPE numeric USING x / 2",
		"ALTER TABLE sites ALTER id TYPE int8, DROP name, ADD PRIMARY KEY (id), REPLICA IDENTITY DEFAULT",
		"UPDATE sites SET id = id + 1000 WHERE id % 3 = 0; UPDATE sites SET y = y + 1 WHERE id % 3 = 1",
		"ALTER TABLE sites RENAME x TO z; ALTER TABLE sites RENAME y TO x; ALTER TABLE sites RENAME z TO y",
		"CREATE TABLE more_sites () INHERITS (sites); INSERT INTO more_sites VALUES (3, 10, 10)",
		"SELECT wavesum.track('counts', 'ts', '{id}', '{n}')",
		"TRUNCATE sites; INSERT INTO sites VALUES (1, 10, 10)",
	} {
		r.admin.run(change)
		r.untilDirect(circleTotal)
	}
	r.admin.run("ALTER TABLE sites RENAME x TO east")
	r.same(totalWithin("east > 3"), assisted)
	r.awaitStatus("counts", `ready: sensor table: column "x" is gone`)
	r.admin.run("DROP TABLE sites CASCADE; CREATE TABLE sites AS SELECT 2 AS id, 10 AS x, 10 AS y")
	r.same(circleTotal, assisted)
	r.locate("counts", "'sites', 'x', 'y'")
	r.untilDirect(circleTotal)
	r.admin.run("SELECT wavesum.unlocate('counts')")
	r.same(circleTotal, assisted)
}

func TestSpatialOnPartitionsWithSeveralKeys(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run(`CREATE TABLE stations (code varchar(8) PRIMARY KEY, lon numeric(9, 6), lat numeric(8, 6));
		INSERT INTO stations SELECT 's' || i, -73.6 + i % 10 / 100.0, 45.5 + i / 10 / 100.0 FROM generate_series(0, 99) i;
		CREATE TABLE air (day date, gas text, station text REFERENCES stations, ppm numeric(6, 2)) PARTITION BY RANGE (day);
		CREATE TABLE air_1 PARTITION OF air FOR VALUES FROM ('2024-01-01') TO ('2024-02-01');
		CREATE TABLE air_2 PARTITION OF air FOR VALUES FROM ('2024-02-01') TO ('2024-03-01');
		INSERT INTO air SELECT date '2024-01-01' + d, gas, code, hashtext(code || gas || d) % 9999 / 100.0
		FROM stations, generate_series(0, 59) d, unnest('{no2,o3}'::text[]) gas`)
	r.track("air", "day", "gas", "station")
	r.locate("air", "'stations', 'lon', 'lat'")
	const near = " FROM air JOIN stations ON code = station WHERE wavesum.within_meters(lon, lat, -73.56, 45.54, 3000)"
	for range 2 {
		r.untilDirect("SELECT sum(ppm), avg(ppm)" + near)
		r.same("SELECT sum(ppm)"+near+" AND gas = 'o3' AND lat <= 45.55", direct)
		r.same("SELECT gas, max(ppm)"+near+" GROUP BY gas", direct)
		r.same("SELECT code, max(ppm)"+near+" GROUP BY code", assisted)
		r.same("SELECT sum(ppm) FROM air JOIN stations ON code = gas WHERE lat > 0", assisted)
		r.admin.run(`CREATE TABLE IF NOT EXISTS air_3 PARTITION OF air DEFAULT; INSERT INTO air SELECT '2024-05-05', 'co', code, 1 FROM stations;
			UPDATE stations SET lon = -73.56 WHERE code = 's40'`)
	}
}

func TestSpatialAsksPostgresWhoMaySeeTheSensors(t *testing.T) {
	t.Parallel()
	r := newRig(t).located("float8", lattice)
	r.admin.run("CREATE ROLE surveyor; GRANT SELECT ON counts TO surveyor")
	r.same(circleTotal, direct)
	r.both("SET ROLE surveyor")
	for _, step := range []struct{ change, route string }{
		{"SELECT", relayed},
		{"GRANT SELECT (id, x) ON sites TO surveyor", relayed},
		{"GRANT SELECT (y) ON sites TO surveyor", direct},
		{"ALTER TABLE sites ENABLE ROW LEVEL SECURITY; CREATE POLICY west ON sites USING (x < 9)", relayed},
		{"ALTER TABLE sites DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON counts FROM surveyor", relayed},
		{"GRANT SELECT ON counts TO surveyor", direct},
	} {
		r.admin.run(step.change)
		r.same(circleTotal, step.route)
		r.same(circleTotal, step.route)
	}
	r.same("SELECT sum(n) FROM counts c WHERE EXISTS (SELECT * FROM sites s WHERE s.id = c.id)", relayed)
	spherical := totalWithin("wavesum.within_meters(x, y, 1, 1, 1e6)")
	r.same(spherical, direct)
	r.admin.run("REVOKE EXECUTE ON FUNCTION wavesum.within_meters FROM PUBLIC")
	r.same(spherical, relayed)
}

func TestSpatialTrustsNoShadowedName(t *testing.T) {
	t.Parallel()
	r := newRig(t).located("float8", lattice)
	r.both("SET search_path = own, pg_catalog, public, wavesum")
	bare := totalWithin("within_meters(x, y, 1, 1, 1e6)")
	for _, c := range []struct{ shadow, sql string }{
		{"TABLE own.sites AS SELECT 3 AS id, 10 AS x, 10 AS y", circleTotal},
		{"FUNCTION own.point(float8, float8) RETURNS point IMMUTABLE RETURN pg_catalog.point($2, 10)", circleTotal},
		{"FUNCTION own.circle(point, int) RETURNS circle IMMUTABLE RETURN pg_catalog.circle($1, 2)", circleTotal},
		{"FUNCTION own.never(point, circle) RETURNS bool IMMUTABLE RETURN false; CREATE OPERATOR own.<@ (FUNCTION = own.never, LEFTARG = point, RIGHTARG = circle)", circleTotal},
		{"DOMAIN own.circle AS pg_catalog.box", totalWithin("point(x, y) <@ '1,1,5'::circle")},
		{"FUNCTION own.within_meters(float8, float8, float8, float8, float8) RETURNS bool IMMUTABLE RETURN $1 > 3", bare},
		{"FUNCTION wavesum.within_meters(float8, float8, int, int, numeric) RETURNS bool IMMUTABLE RETURN $1 > 3", bare},
	} {
		r.admin.run("DROP SCHEMA IF EXISTS own CASCADE; CREATE SCHEMA own")
		r.same(c.sql, direct)
		r.admin.run("CREATE " + c.shadow)
		if r.same(c.sql, anyRoute) == direct {
			t.Errorf("direct in spite of %s", c.shadow)
		}
	}
}

func TestLocateChecksItsArgumentsAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run(`CREATE TABLE m (ts date, k int, v int); CREATE TABLE untracked (LIKE m); CREATE TABLE keyless (LIKE m); CREATE ROLE visitor;
		CREATE TABLE s (k int, name text, x real, y real); CREATE TABLE keyed (id int8 PRIMARY KEY, x int, y int); CREATE TABLE vague (a int, x int, y int);
		CREATE VIEW sv AS TABLE s; SELECT wavesum.track('m', 'ts', '{k}'), wavesum.track('keyless', 'ts')`)
	for call, cause := range map[string]string{
		"locate('untracked', 's', 'x', 'y')":              "not tracked",
		"locate('keyless', 's', 'x', 'y')":                "without key columns",
		"locate('m', 'sv', 'x', 'y')":                     "is a view",
		"locate('m', 'm', 'k', 'v')":                      "another table",
		"locate('m', NULL, 'x', 'y')":                     "must not be NULL",
		"locate('m', 's', 'x', 'z')":                      `"z" does not exist`,
		"locate('m', 's', NULL, 'y')":                     "does not exist",
		"locate('m', 's', 'x', 'name')":                   `"name" has type text`,
		"locate('m', 's', 'x', 'x')":                      "three different columns",
		"locate('m', 's', 'x', 'y', key_column => 'v')":   "not a key column",
		"locate('m', 's', 'x', 'y', id_column => 'name')": "differ in kind",
		"locate('m', 's', 'x', 'y', id_column => 'none')": `"none" does not exist`,
		"locate('m', 'vague', 'x', 'y')":                  "cannot tell which columns",
		"unlocate('m')":                                   "not located",
		"version(); ALTER TABLE m OWNER TO visitor; SET LOCAL ROLE visitor; SELECT wavesum.locate('m', 's', 'x', 'y')": "must be owner of table public.s",
	} {
		if failure := r.admin.send(simple("SELECT wavesum." + call)).failure(); !strings.Contains(failure, cause) {
			t.Errorf("%s: got %q, want an error with %q", call, failure, cause)
		}
	}
	const published = `SELECT string_agg(relname || ' ' || relreplident::text, ', ' ORDER BY relname) FROM pg_class
		WHERE relname IN ('s', 'keyed') AND (relreplident <> 'd' OR oid IN (SELECT prrelid FROM pg_publication_rel))`
	for _, step := range []struct{ call, want string }{
		{"locate('m', 's', 'x', 'y')", "s f"}, {"locate('m', 's', 'x', 'y')", "s f"}, {"locate('m', 'keyed', 'x', 'y')", "keyed d"}, {"unlocate('m')", "NULL"},
		{"locate('m', 's', 'y', 'x')", "s f"}, {"untrack('m')", "NULL"}, {"track('m', 'ts', '{k}')", "NULL"},
	} {
		if got := r.admin.value("DO $$ BEGIN PERFORM wavesum." + step.call + "; END $$; " + published); got != step.want {
			t.Errorf("after %s: published %s, want %s", step.call, got, step.want)
		}
	}
	r.admin.run("SELECT wavesum.locate('m', 's', 'x', 'y'); DROP TABLE m")
	eventually(t, func() (bool, string) {
		return r.admin.value(published) == "NULL" && r.admin.value("SELECT count(*) FROM wavesum.located") == "0", "the sensors of a dropped table are not released"
	})
}
