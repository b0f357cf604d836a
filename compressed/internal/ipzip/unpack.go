package ipzip

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// maxFrame bounds a frame's body, with room for a chunk that did not compress.
const maxFrame = 4 * maxChunk

// Reader unpacks a capture. It hands out no byte before the chunk that holds it has passed its checksums.
type Reader struct {
	src io.Reader
	// offset counts the packed bytes read, size the capture's, and sum is the checksum of those.
	offset, size int64
	sum          uint32
	plan         *plan
	chunk        chunk
	// headers is the size of the last chunk's header streams.
	headers         int
	frame           bytes.Buffer
	capture, unread []byte
	err             error
}

// NewReader starts reading a packed capture.
func NewReader(src io.Reader) *Reader { return &Reader{src: src, plan: plainPlan()} }

func (r *Reader) Read(dst []byte) (int, error) {
	for len(r.unread) == 0 && r.err == nil {
		if r.err = r.nextChunk(); r.err == nil {
			r.unread = r.capture
		}
	}
	if len(r.unread) == 0 {
		return 0, r.err
	}
	n := copy(dst, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// read adds bytes to the frame. The buffer grows as they come, so a damaged length costs no memory.
func (r *Reader) read(size int64) ([]byte, error) {
	n, err := io.CopyN(&r.frame, r.src, size)
	if r.offset += n; errors.Is(err, io.EOF) {
		err = fmt.Errorf("the packed capture is truncated at byte %d", r.offset)
	}
	return r.frame.Bytes(), err
}

func (r *Reader) readStart() error {
	head, err := r.read(int64(len(Magic)) + 1)
	switch {
	case !bytes.HasPrefix([]byte(Magic), head[:min(len(head), len(Magic))]):
		return errors.New("the input is not a packed capture")
	case err == nil && head[len(Magic)] != version:
		return fmt.Errorf("the packed capture has version %d; this program reads version %d", head[len(Magic)], version)
	}
	return err
}

// nextChunk unpacks the next chunk into r.capture, or returns io.EOF after a good end.
func (r *Reader) nextChunk() error {
	if r.offset == 0 {
		if err := r.readStart(); err != nil {
			return err
		}
	}
	for {
		start := r.offset
		damaged := func(cause string) error {
			return fmt.Errorf("the packed capture is damaged: the frame at byte %d %s", start, cause)
		}
		r.frame.Reset()
		frame, err := r.read(frameHead)
		if err != nil {
			return err
		}
		size := little.Uint32(frame[1:])
		if size > maxFrame {
			return damaged("has an impossible length")
		} else if frame, err = r.read(int64(size) + 4); err != nil {
			return err
		} else if crc32.Checksum(frame[:len(frame)-4], castagnoli) != little.Uint32(frame[len(frame)-4:]) {
			return damaged("fails its checksum")
		}
		switch body := frame[frameHead : len(frame)-4]; frame[0] {
		case planFrame:
			if r.plan = readPlan(body); r.plan == nil {
				return damaged("is not a plan")
			}
		case chunkFrame:
			in := &cursor{rest: body}
			want := in.uint32()
			if !r.unpack(in) {
				return damaged("is not a chunk")
			}
			if r.sum, r.size = crc32.Update(r.sum, castagnoli, r.capture), r.size+int64(len(r.capture)); r.sum != want {
				return damaged("does not follow from those before it")
			}
			return nil
		case endFrame:
			if len(body) != 8 || little.Uint64(body) != uint64(r.size) {
				return damaged("ends a capture of another length")
			} else if n, err := io.CopyN(io.Discard, r.src, 1); n == 0 {
				return err
			}
			return damaged("is the last, but more bytes follow")
		default:
			return damaged("is of an unknown kind")
		}
	}
}

// unpack reverses appendPacked into r.capture, and reports whether the bytes made sense.
func (r *Reader) unpack(in *cursor) bool {
	c, size := &r.chunk, len(in.rest)
	c.reset()
	if !c.readColumns(in, r.plan) || !c.linkRows(r.plan) {
		return false
	}
	r.headers = size - len(in.rest)
	classes := r.plan.tree.classes(nil, c.flows)
	c.scratch = c.scratch[:0]
	for _, class := range classes {
		if size, start := payloadSize(class), len(c.scratch); size > 0 {
			if c.scratch = in.stream(c.scratch); len(c.scratch)-start != size {
				return false
			}
		}
	}
	placeFlows(classes)
	options := &cursor{rest: c.options}
	r.capture = r.capture[:0]
	var packet []byte
	for i, l := range c.links {
		row, f := &c.rows[i], l.flow
		header, payload := row.headerSize(f), c.scratch[f.at:][:l.payload]
		packet = append(slices.Grow(packet[:0], header+len(payload))[:header], payload...)
		f.at, f.reverse = f.at+len(payload), l.reverse
		row.restore(f, packet, options)
		folded := little.Uint64(row[colTime:])
		c.time += folded>>1 ^ -(folded & 1)
		r.capture = appendRecord(r.capture, record{
			framing: f.framing, device: f.device, wire: row.wire(f), time: c.time,
			data: packet, options: options.take(int(little.Uint16(row[colBlock:]))),
		})
		if len(r.capture) > maxChunk {
			return false
		}
	}
	return in.spent() && options.spent()
}

// readColumns reads the streams before the payloads.
func (c *chunk) readColumns(in *cursor, p *plan) bool {
	rows := in.count(maxRows)
	c.rows = slices.Grow(c.rows, rows)[:rows]
	c.entries, c.options = in.stream(c.entries), in.stream(c.options)
	if c.scratch = in.stream(c.scratch[:0]); len(c.scratch) != rows*len(p.steady) {
		return false
	}
	for k, column := range p.steady {
		for i, value := range c.scratch[k*rows:][:rows] {
			c.rows[i][column] = value
		}
	}
	for _, group := range p.groups {
		if c.scratch = in.stream(c.scratch[:0]); len(c.scratch) != rows*len(group) {
			return false
		}
		for k, column := range group {
			for i := range c.rows {
				c.rows[i][column] = c.scratch[i*len(group)+k]
			}
		}
	}
	return !in.failed
}

// linkRows finds each row's flow, and undoes the differences.
func (c *chunk) linkRows(p *plan) bool {
	entries, total := &cursor{rest: c.entries}, int64(0)
	var f *flow
	for i := range c.rows {
		r := &c.rows[i]
		switch code := r.get24(colFlow); {
		case code == 0:
			f = entries.flow(c.flows)
			if c.flows = append(c.flows, f); !entries.failed && f.reverse != nil {
				f.reverse.reverse = f
			}
		case code == 1:
		case code == 2 && f != nil:
			f = f.reverse
		case code > 2 && code-3 < len(c.flows):
			f = c.flows[code-3]
		default:
			return false
		}
		if f == nil || entries.failed {
			return false
		}
		if f.lastRow > 0 {
			before := &c.rows[f.lastRow-1]
			for _, column := range p.differential {
				r[column] += before[column]
			}
		}
		payload := r.payloadSize(f)
		if total += payload; !r.plausible(f) || total > maxChunk {
			return false
		}
		c.links = append(c.links, link{f, f.reverse, int32(f.lastRow), int32(payload)})
		f.lastRow, f.payload = i+1, f.payload+int(payload)
	}
	return entries.spent()
}
