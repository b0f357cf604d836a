package sqlscan

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
)

var samples = []string{
	`SELECT sum("a ""b""") FROM t WHERE x>=-1.5e-3 AND y<>'it''s' -- '`, "/* a /* b */ ' */ select $1, $tag$ ' $ $tag$, E'\\'', .5, 1., a.b[1]::int",
	"select a@-b, a*-b, a<--\n1, 2147483649, 99999999999999999999, é$1", "select 'a'\n'b'", "select u&'a', x'1f', 1a, 1..2", "select '", "/*",
}

// The bounds on the parser's input hold only if both see the same tokens.
func FuzzScanAgreesWithPostgres(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		text, err := Scan(sql)
		if err != nil || !utf8.ValidString(sql) {
			return
		}
		theirs, err := pg.Scan(sql)
		if err != nil {
			return // Postgres stops there, so nothing after it is parsed
		}
		var got, want []int32
		for i, token := range text.Tokens {
			got = append(got, token.Start)
			_ = text.Value(i)
		}
		for _, token := range theirs.Tokens {
			switch token.Token {
			case pg.Token_SQL_COMMENT, pg.Token_C_COMMENT:
			case pg.Token_DOT_DOT: // which no statement has
				return
			default:
				want = append(want, token.Start)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("tokens start at %v, want %v", got, want)
		}
	})
}

func shapeOf(t *testing.T, sql string) string {
	t.Helper()
	text, err := Scan(sql)
	if err != nil {
		t.Fatal(sql, err)
	}
	return string(text.AppendShape(nil))
}

func TestShapes(t *testing.T) {
	base := shapeOf(t, "SELECT a FROM t WHERE b = 1 AND c > 'x'")
	if shapeOf(t, "/* id 7 */ SELECT a\nFROM t WHERE b=2147483647 AND c > 'y''z' -- end") != base {
		t.Error("literals, comments or spacing change the shape")
	}
	for _, literal := range []string{"2147483649", "1.0", "'1'", "$1", "-1", "E'1'"} {
		if shapeOf(t, "SELECT a FROM t WHERE b = "+literal+" AND c > 'x'") == base {
			t.Errorf("%s has the shape of 1", literal)
		}
	}
}

func TestDeepStatementsAreRefused(t *testing.T) {
	for _, link := range []string{"+1", "::int", "[1]", " IS NULL", " UNION SELECT 1"} {
		if _, err := Scan("SELECT 1" + strings.Repeat(link, 5000)); err == nil {
			t.Errorf("a chain of %q passes", link)
		}
		// The longest chain that passes must leave the parser standing.
		n := 5000
		for _, err := Scan("SELECT (a)" + strings.Repeat(link, n)); err != nil; _, err = Scan("SELECT (a)" + strings.Repeat(link, n)) {
			n -= 50
		}
		if _, err := pg.Parse("SELECT (a)" + strings.Repeat(link, n)); err != nil {
			t.Errorf("a chain of %d times %q: %v", n, link, err)
		}
	}
}

func TestSieve(t *testing.T) {
	var sieve Sieve
	sieve.Add("readings")
	sieve.Add(`My "odd" table`)
	for sql, want := range map[string]bool{
		"select 1 from public.READINGS;": true, `from "readings"`: true, `from "My ""odd"" table"`: true,
		"select readings_id from my_readings": false, "": false,
	} {
		text := []byte(sql)
		if got := sieve.Catches(text); got != want || testing.AllocsPerRun(1, func() { sieve.Catches(text) }) > 0 {
			t.Errorf("%q: caught %v, or allocated", sql, got)
		}
	}
}
