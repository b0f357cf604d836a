package ipzip

import (
	"encoding/binary"
	"slices"
)

const (
	// A chunk ends with the record that brings it to its size in capture bytes, or to maxRows.
	offlineChunk = 16 << 20
	onlineChunk  = 1 << 20
	maxChunk     = offlineChunk + maxRecord
	maxRows      = 1 << 19
)

// chunk is a run of records, taken apart. Chunks share nothing but their plan.
type chunk struct {
	flowTable
	rows []row
	// links holds what each row needs besides its columns.
	links []link
	// options are those of TCP and of pcapng blocks, as they come.
	options, payloads []byte
	time              uint64
	// size counts the capture's bytes.
	size    int
	scratch []byte
}

type link struct {
	// reverse is the flow's as of this row; a later flow with the same ends takes its place.
	flow, reverse *flow
	// before is the flow's previous row, counting from 1.
	before, payload int32
}

func (c *chunk) reset() {
	*c = chunk{
		flowTable: flowTable{byKey: map[string]*flow{}, byEnds: map[string]*flow{}, entries: c.entries[:0]},
		rows:      c.rows[:0], links: c.links[:0], options: c.options[:0], payloads: c.payloads[:0], scratch: c.scratch,
	}
}

func (c *chunk) add(rec record, size int) {
	f, isNew := c.find(rec)
	c.rows = append(c.rows, row{})
	r := &c.rows[len(c.rows)-1]
	switch {
	case isNew:
	case f == c.links[len(c.links)-1].flow:
		r[colFlow] = 1
	case f == c.links[len(c.links)-1].flow.reverse:
		r[colFlow] = 2
	default:
		r.put24(colFlow, f.number+3)
	}
	if rec.framing != verbatim {
		elapsed := rec.time - c.time
		little.PutUint64(r[colTime:], elapsed<<1^uint64(int64(elapsed)>>63))
		c.time = rec.time
	}
	little.PutUint16(r[colBlock:], uint16(len(rec.options)))
	c.options = append(append(c.options, r.fill(f, rec.data, rec.wire)...), rec.options...)
	payload := rec.data[r.headerSize(f):]
	// append grows a large slice by only a quarter, and would copy the payloads five times over.
	if len(payload) > cap(c.payloads)-len(c.payloads) {
		c.payloads = slices.Grow(c.payloads, max(len(payload), min(3*len(c.payloads), maxChunk-len(c.payloads))))
	}
	c.payloads, c.links = append(c.payloads, payload...), append(c.links, link{f, f.reverse, int32(f.lastRow), int32(len(payload))})
	f.lastRow, f.payload, c.size = len(c.rows), f.payload+len(payload), c.size+size
}

// appendColumns appends some columns of a range of rows, row by row.
func (c *chunk) appendColumns(dst, columns, differential []byte, from, to int) []byte {
	start := len(dst)
	dst = slices.Grow(dst, len(columns)*(to-from))[:start+len(columns)*(to-from)]
	for k, column := range columns {
		at, subtract := start+k, slices.Contains(differential, column)
		for i := from; i < to; i, at = i+1, at+len(columns) {
			if dst[at] = c.rows[i][column]; subtract && c.links[i].before > 0 {
				dst[at] -= c.rows[c.links[i].before-1][column]
			}
		}
	}
	return dst
}

// gatherPayloads lays the payloads out class by class and flow by flow. Each flow's at is then where its own end.
func (c *chunk) gatherPayloads(classes [][]*flow) []byte {
	placeFlows(classes)
	c.scratch = slices.Grow(c.scratch[:0], len(c.payloads))[:len(c.payloads)]
	rest := c.payloads
	for _, l := range c.links {
		l.flow.at += copy(c.scratch[l.flow.at:], rest[:l.payload])
		rest = rest[l.payload:]
	}
	return c.scratch
}

// placeFlows sets where each flow's payloads begin.
func placeFlows(classes [][]*flow) {
	at := 0
	for _, class := range classes {
		for _, f := range class {
			f.at, at = at, at+f.payload
		}
	}
}

func payloadSize(flows []*flow) (size int) {
	for _, f := range flows {
		size += f.payload
	}
	return size
}

// appendPacked compresses the chunk by a plan, and says how many of the bytes are headers. It can be called again with another.
func (c *chunk) appendPacked(dst []byte, p *plan) (_ []byte, headers int) {
	start := len(dst)
	dst = appendStream(binary.AppendUvarint(dst, uint64(len(c.rows))), c.entries, quick())
	dst = appendStream(dst, c.options, quick())
	c.scratch = c.scratch[:0]
	for i := range p.steady {
		c.scratch = c.appendColumns(c.scratch, p.steady[i:i+1], p.differential, 0, len(c.rows))
	}
	dst = appendStream(dst, c.scratch, quick())
	for _, group := range p.groups {
		c.scratch = c.appendColumns(c.scratch[:0], group, p.differential, 0, len(c.rows))
		dst = appendStream(dst, c.scratch, quick())
	}
	headers = len(dst) - start
	classes := p.tree.classes(nil, c.flows)
	payloads := c.gatherPayloads(classes)
	dst = slices.Grow(dst, len(payloads)+len(payloads)/32)
	for _, class := range classes {
		if size := payloadSize(class); size > 0 {
			dst, payloads = appendStream(dst, payloads[:size], thorough()), payloads[size:]
		}
	}
	return dst, headers
}
