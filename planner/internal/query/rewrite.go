package query

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/wavesum/wavesum/planner/internal/sqlscan"
)

// Piece is some Text, a Span of the statement's tokens, or something of a Scan: the subquery that replaces
// it or, with Carry, the list of its extra columns.
type Piece struct {
	Text  string
	Span  *Span
	Scan  *Scan
	Carry bool
}

// Span is the tokens First to Last.
type Span struct{ First, Last int }

// Template is SQL in terms of a statement's tokens, so that it fits every statement of the same shape.
type Template []Piece

// sql builds a template from a format in which each % stands for the next of some templates.
func sql(format string, parts ...Template) Template {
	var t Template
	for i, text := range strings.Split(format, "%") {
		if i > 0 {
			t = append(t, parts[i-1]...)
		}
		t = append(t, Piece{Text: text})
	}
	return t
}

func tokens(first, last int) Template { return Template{{Span: &Span{first, last}}} }

type edit struct {
	Span
	with Template
}

// Rewrite is a set of changes to a statement's tokens. They may nest, but not overlap.
type Rewrite struct {
	edits []edit
	after map[int]Template
}

// Replace puts a template in the place of some tokens.
func (r *Rewrite) Replace(first, last int, with Template) {
	r.edits = append(r.edits, edit{Span{first, last}, with})
}

// Append puts a template after a token.
func (r *Rewrite) Append(token int, with Template) {
	if r.after == nil {
		r.after = map[int]Template{}
	}
	r.after[token] = append(r.after[token], with...)
}

// Whole is the template of an entire statement.
func Whole(text *sqlscan.Text) Template { return tokens(0, len(text.Tokens)-1) }

// Render writes a template with the changes made. cells returns the subquery for a scan.
func (r *Rewrite) Render(text *sqlscan.Text, t Template, cells func(*Scan) string) string {
	var out strings.Builder
	out.Grow(2 * len(text.SQL))
	r.render(&out, text, t, cells)
	return out.String()
}

func (r *Rewrite) render(out *strings.Builder, text *sqlscan.Text, t Template, cells func(*Scan) string) {
	for _, piece := range t {
		switch {
		case piece.Span != nil:
			r.renderSpan(out, text, *piece.Span, cells)
		case piece.Carry:
			out.WriteString(", " + piece.Scan.RowsColumn())
			for _, partial := range piece.Scan.Partials {
				out.WriteString(", " + piece.Scan.Column(partial))
			}
		case piece.Scan != nil:
			out.WriteString(cells(piece.Scan))
		default:
			out.WriteString(piece.Text)
		}
		out.WriteByte(' ')
	}
}

func (r *Rewrite) renderSpan(out *strings.Builder, text *sqlscan.Text, span Span, cells func(*Scan) string) {
	for i := span.First; i <= span.Last; i++ {
		if at := slices.IndexFunc(r.edits, func(e edit) bool { return e.First == i && e.Last <= span.Last }); at >= 0 {
			r.render(out, text, r.edits[at].with, cells)
			i = r.edits[at].Last
		} else {
			out.WriteString(text.Raw(i))
			out.WriteByte(' ')
		}
		// What follows a span's last token is no part of the expression in it.
		if i < span.Last {
			r.render(out, text, r.after[i], cells)
		}
	}
}

// source returns the text of an expression without columns of its own, or nil. A reference to a subquery's
// constant or to a series is replaced with its definition.
func (a *analyzer) source(e *Expr) Template {
	if e.Kind == Literal && e.Name == "" {
		return tokens(e.Index, e.Index)
	}
	span, found := a.span(e.node)
	if !found {
		return nil
	}
	var references []*pg.ColumnRef
	Descend(e.node, func(node proto.Message) bool {
		if ref, ok := node.(*pg.ColumnRef); ok {
			references = append(references, ref)
		}
		_, isSubquery := node.(*pg.SubLink)
		return !isSubquery
	})
	slices.SortFunc(references, func(x, y *pg.ColumnRef) int { return int(x.Location - y.Location) })
	var t Template
	for _, ref := range references {
		first, definition := a.token(ref.Location), a.source(a.references[ref])
		if definition == nil {
			return nil
		}
		t = append(t, sql("%(%)", tokens(span.First, first-1), definition)...)
		span.First = first + 2*len(ref.Fields) - 1
	}
	return append(t, tokens(span.First, span.Last)...)
}

// span finds the tokens of an expression. The tree has only a location for each node, so the tokens around
// those are tried until they parse as the same expression.
func (a *analyzer) span(node *pg.Node) (Span, bool) {
	if node == nil {
		return Span{}, false
	}
	first, last := len(a.text.Tokens), -1
	Descend(node, func(part proto.Message) bool {
		if located, ok := part.(interface{ GetLocation() int32 }); ok && located.GetLocation() > 0 {
			if i, found := TokenAt(a.text, located.GetLocation()); found {
				first, last = min(first, i), max(last, i)
			}
		}
		return true
	})
	want := canonical(node)
	const slack = 12
	for end := last; last >= 0 && end < min(last+slack, len(a.text.Tokens)); end++ {
		depth, lowest := 0, 0
		for i := first; i <= end; i++ {
			if a.text.Is(i, "(") {
				depth++
			} else if a.text.Is(i, ")") {
				depth--
			}
			lowest = min(lowest, depth)
		}
		if depth != lowest || first+lowest < 0 {
			continue
		}
		tree, err := pg.Parse("SELECT (" + a.text.Slice(first+lowest, end).Source() + "\n)")
		if err != nil {
			continue
		}
		if targets := tree.Stmts[0].Stmt.GetSelectStmt().GetTargetList(); len(targets) == 1 && proto.Equal(canonical(targets[0].GetResTarget().Val), want) {
			return Span{first + lowest, end}, true
		}
	}
	return Span{}, false
}

// canonical copies a tree without its locations.
func canonical(node *pg.Node) proto.Message {
	clone := proto.Clone(node)
	Descend(clone, func(part proto.Message) bool {
		if field := part.ProtoReflect().Descriptor().Fields().ByName("location"); field != nil {
			part.ProtoReflect().Clear(field)
		}
		return true
	})
	return clone
}
