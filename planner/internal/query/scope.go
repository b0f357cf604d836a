package query

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

type column struct {
	name string
	expr *Expr
	// number is set for a column of a tracked table itself.
	number int16
}

// relation is something in a FROM clause, or a SELECT's output.
type relation struct {
	alias   string
	columns []column
	// opaque says that it has further columns, whose names only Postgres knows.
	opaque bool
	// open is the scan whose rows it carries, not yet aggregated.
	open *Scan
	// starred says that the cells' extra columns may stand among its own.
	starred bool
	// level is set for a SELECT that aggregates a scan.
	level *level
}

type cte struct {
	name   string
	output relation
	taken  bool
}

// scope holds the names that one SELECT sees.
type scope struct {
	parent *scope
	depth  int
	ctes   []*cte
	// named are the relations that a qualifier can name, and joined what a bare name is looked up in.
	named  []relation
	joined relation

	// aggregates, windows and series note what the SELECT's own expressions contain.
	aggregates, windows, series bool
	// grouping is set while those clauses are read in which an aggregate may stand.
	grouping bool
}

func newScope(parent *scope) *scope {
	if parent == nil {
		return &scope{}
	}
	return &scope{parent: parent, depth: parent.depth + 1}
}

func (r relation) find(name string) (column, bool) {
	if i := slices.IndexFunc(r.columns, func(c column) bool { return c.name == name }); i >= 0 {
		return r.columns[i], true
	}
	return column{}, false
}

func (c column) read() *Expr {
	if scan := c.expr.Scan; c.number != 0 && !slices.Contains(scan.Referenced, c.number) {
		scan.Referenced = append(scan.Referenced, c.number)
	}
	return c.expr
}

func names(nodes []*pg.Node) []string {
	parts := make([]string, len(nodes))
	for i, node := range nodes {
		parts[i] = node.GetString_().GetSval()
	}
	return parts
}

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

func (a *analyzer) columnRef(ref *pg.ColumnRef, s *scope) *Expr {
	parts := names(ref.Fields)
	name := parts[len(parts)-1]
	if name == "" || slices.Contains(systemColumns, name) {
		refuse("whole rows and system columns are not tracked")
	}
	var e *Expr
	if len(parts) == 1 {
		e = a.bareColumn(name, s)
	} else if r := a.qualifier(ref, s); r.opaque && r.open == nil {
		e = foreign()
		if c, found := r.find(name); found {
			e = c.read()
		}
	} else if c, found := r.find(name); found {
		e = c.read()
	} else if r.opaque && a.catalog.Functions[name] == "" && a.catalog.Routines[name] == nil { // r.f can mean f(r)
		e = foreign()
	} else {
		refuse("column %s is unknown", name)
	}
	a.references[ref] = e
	return e
}

// qualifier returns the relation that a qualified reference names.
func (a *analyzer) qualifier(ref *pg.ColumnRef, s *scope) relation {
	parts := names(ref.Fields)
	for ; s != nil && len(parts) <= 3; s = s.parent {
		i := slices.IndexFunc(s.named, func(r relation) bool { return r.alias == parts[len(parts)-2] })
		if i < 0 {
			continue
		}
		a.reach = min(a.reach, s.depth)
		if scan := s.named[i].open; len(parts) == 3 && scan != nil {
			if parts[0] != scan.Table.Schema {
				break
			}
			// The subquery that replaces the table has no schema.
			first := a.token(ref.Location)
			a.Rewrite.Replace(first, first+1, nil)
		}
		return s.named[i]
	}
	refuse("relation %s is unknown", parts[len(parts)-2])
	return relation{}
}

func (a *analyzer) bareColumn(name string, s *scope) *Expr {
	// Once an opaque relation may have supplied the name, a match further out is only a possibility.
	uncertain := false
	for inner := s; s != nil; s = s.parent {
		if c, found := s.joined.find(name); found {
			if !uncertain {
				a.reach = min(a.reach, s.depth)
				return c.read()
			}
			a.use(derive(Other, "", c.read())) // an expression of its own, which Doubts can name
			if s.grouping {
				a.reach = min(a.reach, s.depth)
			}
			break
		}
		if s.joined.opaque && s.grouping && s != inner && s.joined.open != nil {
			a.reach = min(a.reach, s.depth)
		}
		uncertain = uncertain || s.joined.opaque
		if slices.ContainsFunc(s.named, func(r relation) bool { return r.alias == name && r.open != nil }) {
			refuse("whole rows and system columns are not tracked")
		}
	}
	return foreign()
}

// star expands "*" or "name.*".
func (a *analyzer) star(ref *pg.ColumnRef, s *scope) relation {
	r := s.joined
	if len(ref.Fields) > 1 {
		r = a.qualifier(ref, s)
	}
	if r.open != nil && r.open != s.joined.open {
		refuse("whole rows and system columns are not tracked")
	}
	expanded := relation{opaque: r.opaque, open: r.open}
	for _, c := range r.columns {
		expanded.columns = append(expanded.columns, column{name: c.name, expr: c.read()})
	}
	return expanded
}

// renamed applies an alias with its column names.
func renamed(r relation, alias string, columnNames []*pg.Node) relation {
	r.alias, r.level = alias, nil
	if len(columnNames) == 0 {
		return r
	}
	if r.opaque || r.starred || len(columnNames) > len(r.columns) {
		if r.open != nil {
			refuse("column aliases over * are not supported")
		}
		return relation{alias: alias, opaque: true}
	}
	r.columns = slices.Clone(r.columns)
	for i, name := range names(columnNames) {
		r.columns[i].name = name
	}
	return r
}
