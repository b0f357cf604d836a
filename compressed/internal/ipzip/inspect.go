package ipzip

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
)

// counter is a writer that only counts.
type counter int64

func (c *counter) Write(bytes []byte) (int, error) {
	*c += counter(len(bytes))
	return len(bytes), nil
}

// Inspect describes a packed capture's plans and chunks, and compares its size with what other methods reach.
func Inspect(dst io.Writer, src io.Reader) error {
	var gzipped, backEnd, unplanned counter
	var text strings.Builder
	var packed []byte
	r, zipper, plans := NewReader(src), gzip.NewWriter(&gzipped), 0
	for number, shown := 1, (*plan)(nil); ; number++ {
		start := r.offset
		if err := r.nextChunk(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		c := &r.chunk
		if text.Reset(); r.plan != shown {
			shown, plans = r.plan, plans+1
			fmt.Fprintf(&text, "plan %d\n", plans)
			shown.describe(&text)
		}
		fmt.Fprintf(&text, "chunk %d: %d records, %d flows, %d bytes, ratio %.3f; headers %.1f bytes a record\n", number,
			len(c.rows), len(c.flows), len(r.capture), float64(r.offset-start)/float64(len(r.capture)), float64(r.headers)/float64(len(c.rows)))
		if _, err := io.WriteString(dst, text.String()); err != nil {
			return err
		}

		if _, err := zipper.Write(r.capture); err != nil {
			return err
		}
		packed = appendStream(packed[:0], r.capture, thorough())
		backEnd += counter(len(packed))
		placeFlows(shown.tree.classes(nil, c.flows))
		for _, l := range c.links {
			c.payloads = append(c.payloads, c.scratch[l.flow.at:][:l.payload]...)
			l.flow.at += int(l.payload)
		}
		packed, _ = c.appendPacked(packed[:0], plainPlan())
		unplanned += counter(len(packed))
	}
	if err := zipper.Close(); err != nil {
		return err
	}
	text.Reset()
	fmt.Fprintf(&text, "\n%-26s %12s %11s %8s\n", "", "bytes", "of capture", "of gzip")
	for _, line := range []struct {
		method string
		size   counter
	}{
		{"capture", counter(r.size)}, {"gzip -6", gzipped}, {"zstd without a plan", backEnd},
		{"by flow, nothing learned", unplanned}, {"IPzip", counter(r.offset)},
	} {
		fmt.Fprintf(&text, "%-26s %12d %11.3f %8.3f\n", line.method, line.size, float64(line.size)/float64(r.size), float64(line.size)/float64(gzipped))
	}
	_, err := io.WriteString(dst, text.String())
	return err
}

func (p *plan) describe(text *strings.Builder) {
	names := func(columns []byte) string {
		var list []string
		for _, column := range columns {
			name := columnName(int(column))
			if slices.Contains(p.differential, column) {
				name += "*"
			}
			list = append(list, name)
		}
		return strings.Join(list, " ")
	}
	fmt.Fprintf(text, "  steady columns (* differential): %s\n  groups:", names(p.steady))
	for _, group := range p.groups {
		fmt.Fprintf(text, " [%s]", names(group))
	}
	fmt.Fprintf(text, "\n  payload classes: %d\n", len(p.tree.classes(nil, nil)))
	p.tree.describe(text, "    ")
}

func (n *node) describe(text *strings.Builder, indent string) {
	name := [...]string{"", "protocol", "source port", "destination port", "source", "destination"}[n.field]
	for i, child := range n.children {
		switch {
		case len(n.values) == 0:
			fmt.Fprintf(text, "%s%s hashes to %d\n", indent, name, i)
		case i < len(n.values):
			fmt.Fprintf(text, "%s%s %s\n", indent, name, describeValue([]byte(n.values[i])))
		default:
			fmt.Fprintf(text, "%sany other %s\n", indent, name)
		}
		child.describe(text, indent+"  ")
	}
}

func describeValue(value []byte) string {
	if address, ok := netip.AddrFromSlice(value); ok {
		return address.String()
	}
	switch len(value) {
	case 1:
		return fmt.Sprint(value[0])
	case 2:
		return fmt.Sprint(big.Uint16(value))
	}
	return "absent"
}
