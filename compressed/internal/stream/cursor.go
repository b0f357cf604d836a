package stream

import "encoding/binary"

// Cursor reads fields from bytes that may be corrupt. A field that does not fit reads as zero
// and fails the Cursor, so that a parser need check only once.
type Cursor struct {
	data   []byte
	failed bool
}

// NewCursor returns a Cursor at the start of data.
func NewCursor(data []byte) Cursor { return Cursor{data: data} }

// Require fails the Cursor unless ok.
func (c *Cursor) Require(ok bool) { c.failed = c.failed || !ok }

// Done reports whether all the bytes were read, and without failure.
func (c *Cursor) Done() bool { return !c.failed && len(c.data) == 0 }

// Byte reads one byte.
func (c *Cursor) Byte() byte {
	if len(c.data) == 0 {
		c.failed = true
		return 0
	}
	b := c.data[0]
	c.data = c.data[1:]
	return b
}

// Count reads a uvarint that may not exceed limit.
func (c *Cursor) Count(limit int) int {
	n := c.uvarint()
	if n > uint64(limit) {
		c.failed = true
		return 0
	}
	return int(n)
}

// Section reads what AppendSection wrote.
func (c *Cursor) Section() []byte { return c.take(c.Count(len(c.data))) }

// AppendSection appends data after its length.
func AppendSection(dst, data []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(data))), data...)
}

func (c *Cursor) uvarint() (v uint64) {
	for i, b := range c.data {
		v |= uint64(b&0x7f) << (7 * uint(i) & 63)
		if b < 0x80 {
			c.data = c.data[i+1:]
			return v
		}
	}
	c.failed = true
	return 0
}

func (c *Cursor) take(n int) []byte {
	if n > len(c.data) {
		c.failed = true
		return nil
	}
	taken := c.data[:n]
	c.data = c.data[n:]
	return taken
}

func (c *Cursor) rest() []byte { return c.take(len(c.data)) }

func zigzag(v uint64) uint64   { return v<<1 ^ uint64(int64(v)>>63) }
func unzigzag(v uint64) uint64 { return v>>1 ^ -(v & 1) }
