package integration

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func (r *rig) summarize(arguments string) {
	r.t.Helper()
	r.admin.run("SELECT wavesum.create_synopsis(" + arguments + ")")
	eventually(r.t, func() (bool, string) {
		states := r.admin.value("SELECT string_agg(DISTINCT concat(state, detail), ',') FROM wavesum.synopses")
		return states == "ready", states
	})
}

func (c *client) number(sql string) float64 {
	c.t.Helper()
	n, err := strconv.ParseFloat(c.value("SELECT ("+sql+")::text"), 64)
	if err != nil {
		c.t.Fatal(sql, err)
	}
	return n
}

var firstLine = regexp.MustCompile(`^\S.*  \(cost=\d+\.\d\d\.\.\d+\.\d\d rows=(\d+) width=\d+\)$`)

// explainedRows returns the rows in the first line of a plan.
func (c *client) explainedRows(s script) float64 {
	c.t.Helper()
	rs := c.send(s)
	if rs.failure() != "" || firstLine.FindStringSubmatch(rs.rows()[0][0]) == nil {
		c.t.Fatalf("%v: %v", s, rs)
	}
	rows, _ := strconv.ParseFloat(firstLine.FindStringSubmatch(rs.rows()[0][0])[1], 64)
	return rows
}

func within(got, want, share float64) bool { return math.Abs(got-want) <= share*math.Abs(want)+1 }

// skewed has 40,000 rows that Postgres has no statistics of.
const skewed = `CREATE TABLE points (v float8, n int, price numeric(9, 2), at timestamptz, day date) WITH (autovacuum_enabled = off);
	INSERT INTO points SELECT (i / 400.0) ^ 2, i % 10, i / 100.0, timestamptz '2024-01-01Z' + i * interval '7 minutes', date '2024-01-01' + i / 200
	FROM generate_series(1, 40000) i`

func TestEstimatesFollowTheData(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run(skewed)
	for _, column := range []string{"v", "at", "day"} {
		r.summarize("'points', '" + column + "'")
	}
	check := func(condition string, params ...string) {
		t.Helper()
		eventually(t, func() (bool, string) {
			got := r.via.explainedRows(extended("EXPLAIN SELECT * FROM points p WHERE "+condition, params...))
			route := r.via.route()
			want, _ := strconv.ParseFloat(r.pg.send(extended("SELECT count(*) FROM points p WHERE "+condition, params...)).rows()[0][0], 64)
			return route == "estimate" && within(got, want, 0.1), fmt.Sprintf("%s: %v rows on route %s, want %v", condition, got, route, want)
		})
	}
	check("v BETWEEN 10 AND 200.123456789012345678901")
	check("100 > p.v")
	check("at >= $1 AND at < timestamptz '2024-03-01' + interval '1 week'", "2024-02-01")
	check("day > '2024-02-01' AND day <= '2024-03-01'")
	r.admin.run("ANALYZE points; INSERT INTO points (v, n) SELECT 50000 + i, i % 10 FROM generate_series(1, 9000) i; DELETE FROM points WHERE v < 100")
	check("v >= 52000 AND v < 55000")
	check("v >= 51000 AND n = 3")
	check("v < 400")
	eventually(t, func() (bool, string) {
		stored, live := r.pg.number("wavesum.estimate('points', 'v', 150, 53000.5)"), r.via.explainedRows(simple("EXPLAIN SELECT FROM points WHERE v BETWEEN 150 AND 53000.5"))
		return within(stored, live, 0), fmt.Sprintf("wavesum.estimate gives %v, and the proxy %v", stored, live)
	})
	for call, want := range map[string]float64{
		"'at', '2024-02-01', '2024-03-01'": 5966, "'day', date '2024-02-01', date '2024-02-10'": 2000, "'v', NULL, 1e308": 45001, "'v', 9, 8": 0,
	} {
		if got := r.pg.number("wavesum.estimate('points', " + call + ")"); !within(got, want, 0.1) {
			t.Errorf("estimate of %s is %v, want %v", call, got, want)
		}
	}
	r.admin.run("TRUNCATE points; INSERT INTO points (v) SELECT unnest('{5, 5, 5, NaN, Infinity, -Infinity, NULL}'::float8[]) FROM generate_series(1, 100)")
	check("v > 4")
	for _, sql := range []string{"EXPLAIN SELECT * FROM points WHERE v = 5", "EXPLAIN SELECT max(n) FROM points WHERE v > 5", "EXPLAIN (COSTS off) SELECT FROM points WHERE v > 5"} {
		r.same(sql, relayed)
	}
}

func TestWorkloadAndAccuracy(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run(skewed)
	r.summarize("'points', 'v', coefficients => 32, method => 'm-step'")
	r.via.run("PREPARE p AS SELECT * FROM points WHERE v > $1 AND v < 2; SELECT 1 FROM points WHERE v > 3 AND v < 4")
	for range 3 {
		r.via.run("EXECUTE p(1)")
	}
	r.via.send(extended("SELECT n FROM (SELECT * FROM points) s WHERE s.v BETWEEN $1 AND $2 LIMIT 1", "5", "6"))
	r.via.run("UPDATE points SET n = 1 WHERE v >= 9999")
	eventually(t, func() (bool, string) {
		got := r.admin.value("SELECT string_agg(concat_ws(' ', bounds, low, high, round(weight)), '; ' ORDER BY low) FROM wavesum.workload")
		return got == "() 1 2 3; () 3 4 1; [] 5 6 1; [) 9999 1", got
	})
	got := r.admin.value("SELECT string_agg(method || CASE WHEN chosen THEN '*' ELSE '' END, ' ' ORDER BY method) FROM wavesum.synopsis_accuracy WHERE p95_q_error >= 1")
	if want := "2-step data-mapping greedy haar m-step* postgres w-wav weight-mapping"; got != want {
		t.Errorf("accuracy of %q, want %q", got, want)
	}
	if n := r.admin.number("SELECT count(*) FROM wavesum.synopsis_coefficients WHERE low::float8 < high::float8"); n < 1 || n > 32 {
		t.Errorf("%v coefficients", n)
	}
	r.admin.run("SELECT wavesum.drop_synopsis('points', 'v')")
	r.same("EXPLAIN SELECT FROM points WHERE v > 5", relayed)
	if identity := r.admin.value("SELECT relreplident FROM pg_class WHERE relname = 'points'"); identity != "d" {
		t.Errorf("replica identity %s after drop_synopsis", identity)
	}
}

func TestApproximateAnswersOnlyOnRequest(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run(skewed + "; CREATE ROLE guesser")
	r.summarize("'points', 'v'")
	r.summarize("'points', 'v', sum_of => 'price'")
	const totals = "SELECT count(*), sum(price) FROM points WHERE v >= 50 AND v < 4000"
	r.same(totals, relayed)
	r.via.run("SET wavesum.approximate = on")
	got, want := r.via.run(totals), r.pg.run(totals)
	if route := r.via.route(); route != "estimate" || !strings.Contains(got.String(), "observed error") || !got[0].matches(want[0]) {
		t.Errorf("on route %s: %v", route, got)
	}
	for i, cell := range got.rows()[0] {
		approximate, _ := strconv.ParseFloat(cell, 64)
		if exact, _ := strconv.ParseFloat(want.rows()[0][i], 64); !within(approximate, exact, 0.05) {
			t.Errorf("got %v, want about %v", approximate, exact)
		}
	}
	for _, sql := range []string{totals + " AND n = 1", "SELECT sum(n) FROM points WHERE v > 5", "SELECT count(price) FROM points WHERE v > 5", "SELECT n, count(*) FROM points WHERE v > 5 GROUP BY n"} {
		r.same(sql, relayed)
	}
	r.both("SET ROLE guesser")
	for _, change := range []string{"", "GRANT SELECT ON points TO guesser; ALTER TABLE points ENABLE ROW LEVEL SECURITY"} {
		r.admin.run(change)
		r.same(totals, relayed)
		r.same("EXPLAIN SELECT FROM points WHERE v > 5", relayed)
		if failure := r.pg.send(simple("SELECT wavesum.estimate('points', 'v', 1, 2)")).failure(); !strings.HasPrefix(failure, "42501") {
			t.Errorf("wavesum.estimate gives %q", failure)
		}
		for _, view := range []string{"synopses", "synopsis_coefficients", "workload", "synopsis_accuracy"} {
			if rows := r.pg.value("SELECT count(*) FROM wavesum." + view); rows != "0" {
				t.Errorf("wavesum.%s shows %s rows", view, rows)
			}
		}
	}
}

func TestCreateSynopsisNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.admin.run("CREATE TABLE empty (v int, note text)")
	for arguments, cause := range map[string]string{
		"'w'": `"w" does not exist`, "'note'": "has type text", "'v', method => 'magic'": `method "magic" is unknown`,
		"'v', coefficients => 0": "between 1 and 1024", "'v', sum_of => 'note'": "sum_of column", "'v', half_life => '0'": "half_life",
	} {
		if failure := r.admin.send(simple("SELECT wavesum.create_synopsis('empty', " + arguments + ")")).failure(); !strings.Contains(failure, cause) {
			t.Errorf("%s: got %q, want %q", arguments, failure, cause)
		}
	}
	r.summarize("'empty', 'v'")
	if got := r.pg.number("wavesum.estimate('empty', 'v', 1, 2)"); got != 0 {
		t.Errorf("an empty table has %v rows", got)
	}
}
