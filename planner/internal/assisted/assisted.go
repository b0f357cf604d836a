// Package assisted rewrites a statement to read partial aggregates, bound as arrays, in place of each scan.
// Postgres then evaluates the original expressions over those few rows.
package assisted

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wavesum/wavesum/compressed"
	"github.com/wavesum/wavesum/internal/catalog"
	"github.com/wavesum/wavesum/internal/exchange"
	"github.com/wavesum/wavesum/internal/pgvalue"
	"github.com/wavesum/wavesum/internal/store"
	"github.com/wavesum/wavesum/planner/internal/cells"
	"github.com/wavesum/wavesum/planner/internal/eval"
	"github.com/wavesum/wavesum/planner/internal/grain"
	"github.com/wavesum/wavesum/planner/internal/query"
)

const (
	// Up to cheapCells cost less than a millisecond, whatever Postgres would have taken.
	cheapCells = 1000
	// A cell costs Postgres about as much as rowsPerCell rows of its own scan.
	rowsPerCell = 3
)

var errNoGain = errors.New("there would be about as many cells as rows, so Postgres is faster")

// Rewritten is a statement over cells.
type Rewritten struct {
	exchange.Query
	Selections []*cells.Selection
	// Cells counts the rows that stand in for each scan.
	Cells []int
	// Evaluated says that Postgres computed some constants beforehand.
	Evaluated bool

	env        *eval.Env
	analysis   *query.Analysis
	subqueries map[*query.Scan]string
}

// Rewrite computes the cells of every scan as of the probe's snapshot.
func Rewrite(env *eval.Env, analysis *query.Analysis, backend exchange.Backend) (*Rewritten, error) {
	r := &Rewritten{env: env, analysis: analysis, subqueries: map[*query.Scan]string{}}
	r.Params = slices.Clip(env.Params)
	for _, scan := range analysis.Scans {
		s := cells.Select(env, scan)
		if len(s.Grain.Missing) > 0 {
			if err := r.evaluate(s.Grain.Missing, backend); err != nil {
				return nil, err
			}
			s = cells.Select(env, scan)
		}
		if err := s.Cut(env.Probe.Snapshot); err != nil {
			return nil, err
		}
		if most := int64(len(s.Starts) * len(s.Groups)); most > cheapCells {
			if rows := s.Rows(env.Catalog); rows > cheapCells && most*rowsPerCell > rows {
				return nil, errNoGain
			}
		}
		if err := r.bind(s); err != nil {
			return nil, err
		}
	}
	r.SQL, _ = r.render(query.Whole(env.Text))
	return r, nil
}

// render reports false if the text has a scan in it whose cells are not yet bound.
func (r *Rewritten) render(t query.Template) (sql string, complete bool) {
	complete = true
	sql = r.analysis.Rewrite.Render(r.env.Text, t, func(scan *query.Scan) string {
		complete = complete && r.subqueries[scan] != ""
		return r.subqueries[scan]
	})
	return sql, complete
}

// evaluate has Postgres compute the constants that the grain lacks.
func (r *Rewritten) evaluate(needs []grain.Need, backend exchange.Backend) error {
	var queries []exchange.Query
	var asked []*query.Expr
	for _, need := range needs {
		sql, complete := r.render(need.Expr.Source)
		if !complete || slices.Contains(asked, need.Expr) {
			continue
		}
		if term := r.env.Compile(need.Expr); term != nil && term.Type == pgvalue.Unknown {
			sql = "CAST(" + sql + " AS " + need.Type.SQL() + ")"
		}
		sql = fmt.Sprintf("SELECT %s LIMIT %d", sql, cells.MaxCells)
		queries, asked = append(queries, exchange.Query{SQL: sql, Params: r.Params}), append(asked, need.Expr)
	}
	columns, err := backend.Evaluate(queries)
	if err != nil {
		return err
	}
	if r.Evaluated = true; r.env.Known == nil {
		r.env.Known = map[*query.Expr][]eval.Value{}
	}
	for i, column := range columns {
		values, ok := make([]eval.Value, len(column.Values)), len(column.Values) < cells.MaxCells
		for j := 0; ok && j < len(values); j++ {
			values[j], ok = r.env.Decode(column.Type, true, column.Values[j])
		}
		if ok {
			r.env.Known[asked[i]] = values
		}
	}
	return nil
}

// output is one array of a scan's cells.
type output struct {
	name  string
	array pgvalue.Array
	read  func(v *eval.Value, cell *cells.Cell) error
}

// bind computes a scan's cells and makes the subquery that returns them.
func (r *Rewritten) bind(s *cells.Selection) error {
	var measures cells.Measures
	var outputs []*output
	add := func(t pgvalue.Type, read func(*eval.Value, *cells.Cell) error) string {
		o := &output{name: fmt.Sprint("c", len(outputs)), array: pgvalue.Array{Element: t}, read: read}
		outputs = append(outputs, o)
		return o.name
	}
	var targets []string
	for _, column := range s.Scan.Table.Columns {
		targets = append(targets, standIn(s, column, add)+" AS "+pgvalue.QuoteName(column.Name))
	}
	targets = append(targets, add(pgvalue.Int8, func(v *eval.Value, cell *cells.Cell) error {
		v.Type, v.Null, v.Int = pgvalue.Int8, false, cell.Span.Rows
		return nil
	})+" AS "+s.Scan.RowsColumn())
	for _, p := range s.Scan.Partials {
		targets = append(targets, add(partial(s, p, &measures))+" AS "+s.Scan.Column(p))
	}
	count, v := 0, &eval.Value{}
	err := s.Sweep(&measures, func(cell *cells.Cell) error {
		if count++; count > cells.MaxCells {
			return cells.ErrTooManyCells
		}
		for _, o := range outputs {
			if err := o.read(v, cell); err != nil {
				return err
			}
			v.AppendTo(&o.array)
		}
		return nil
	})
	var arrays []string
	for _, o := range outputs {
		r.Params = append(r.Params, exchange.Param{Type: o.array.Element.Array(), Binary: true, Value: o.array.Bytes()})
		arrays = append(arrays, fmt.Sprintf("pg_catalog.unnest($%d) AS %s", len(r.Params), o.name))
	}
	r.subqueries[s.Scan] = "(SELECT " + strings.Join(targets, ", ") + " FROM (SELECT " + strings.Join(arrays, ", ") + ") AS cells)"
	r.Selections, r.Cells = append(r.Selections, s), append(r.Cells, count)
	return err
}

// standIn returns what takes a column's place: for the time and keys a value from the cell, and for the rest a
// placeholder that only projections pass on.
func standIn(s *cells.Selection, column catalog.Column, add func(pgvalue.Type, func(*eval.Value, *cells.Cell) error) string) string {
	table := s.Scan.Table
	key := slices.Index(table.Keys, column)
	switch {
	case column != table.Time && key < 0 && column.Type.IsNumber():
		return "1::" + column.Type.SQL()
	case column.Type.SQL() == "":
		return "NULL::pg_catalog.text"
	case column != table.Time && key < 0, !slices.Contains(s.Scan.Referenced, column.Number):
		return "NULL::" + column.Type.SQL()
	case key < 0:
		// No modifier: timestamp(0) would round the cell's first time out of it.
		return add(column.Type, func(v *eval.Value, cell *cells.Cell) error {
			if v.Type, v.Null = column.Type, cell.Index == len(s.Starts); !v.Null {
				v.Int = s.Starts[cell.Index]
			}
			return nil
		})
	}
	sql := add(column.Type, func(v *eval.Value, cell *cells.Cell) error {
		cells.Key(v, &column, cell.Group.Keys[key])
		return nil
	})
	if column.Modifier >= 0 {
		sql += "::" + column.TypeSQL
	}
	if column.CollationSQL != "" {
		sql += " COLLATE " + column.CollationSQL
	}
	return sql
}

func partial(s *cells.Selection, p query.Partial, measures *cells.Measures) (pgvalue.Type, func(*eval.Value, *cells.Cell) error) {
	table := s.Scan.Table
	if p.Column == query.TimeColumn {
		measures.Ends = true
		return table.Time.Type, func(v *eval.Value, cell *cells.Cell) error {
			if v.Type, v.Null, v.Int = table.Time.Type, cell.Index == len(s.Starts), cell.Span.First; p.Want == compressed.WantMax {
				v.Int = cell.Span.Last
			}
			return nil
		}
	}
	column, m := &table.Values[p.Column], measures.Add(s, p.Column, p.Want)
	switch p.Want {
	case compressed.WantCount:
		return pgvalue.Int8, func(v *eval.Value, cell *cells.Cell) error {
			v.Type, v.Null, v.Int = pgvalue.Int8, false, cell.Stats(m).Count
			return nil
		}
	case compressed.WantSum:
		limit := store.HugeFloat8
		if column.Type == pgvalue.Float4 {
			limit = store.HugeFloat4
		}
		return cells.SumType(column.Type), func(v *eval.Value, cell *cells.Cell) error {
			if measures.Exceeds(m, cell.Stats(m), limit) {
				return cells.ErrOverflow
			}
			return cells.Sum(v, column, cell.Stats(m))
		}
	}
	return column.Type, func(v *eval.Value, cell *cells.Cell) error { return cells.Extreme(v, column, cell.Stats(m), p.Want) }
}
