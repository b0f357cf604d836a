package ipzip

import (
	"encoding/binary"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// Headers and training take the quick encoder; payloads, which are most of the bytes, the thorough one.
var (
	quick    = lazyEncoder(zstd.SpeedDefault)
	thorough = lazyEncoder(zstd.SpeedBetterCompression)
	decoder  = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxStream)) // the option is valid
		return d
	})
)

func lazyEncoder(level zstd.EncoderLevel) func() *zstd.Encoder {
	return sync.OnceValue(func() *zstd.Encoder {
		// The options are valid. Each encoder of a pool would keep its own window, so there is one.
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1),
			zstd.WithEncoderCRC(false), zstd.WithAllLitEntropyCompression(true))
		return e
	})
}

// maxStream bounds what one stream of a chunk unpacks to: at worst, every column of the smallest records.
const maxStream = maxRows * columnCount

// appendStream compresses bytes behind their compressed length.
func appendStream(dst, plain []byte, encoder *zstd.Encoder) []byte {
	start := len(dst)
	if dst = append(dst, 0, 0, 0, 0); len(plain) > 0 {
		dst = encoder.EncodeAll(plain, dst)
	}
	little.PutUint32(dst[start:], uint32(len(dst)-start-4))
	return dst
}

// scale weighs bytes by what they compress to.
type scale struct{ plain, packed []byte }

func (s *scale) weigh() int {
	s.packed = appendStream(s.packed[:0], s.plain, quick())
	return len(s.packed)
}

// cursor takes fields off the front of some bytes. Once one is missing or out of range it has failed for good.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) take(size int) (taken []byte) {
	if c.failed = c.failed || size < 0 || size > len(c.rest); c.failed {
		return nil
	}
	taken, c.rest = c.rest[:size], c.rest[size:]
	return taken
}

func (c *cursor) count(most int) int {
	number, size := binary.Uvarint(c.rest)
	if c.failed = c.failed || size <= 0 || number > uint64(most); c.failed {
		return 0
	}
	c.rest = c.rest[size:]
	return int(number)
}

func (c *cursor) uint32() uint32 {
	if field := c.take(4); !c.failed {
		return little.Uint32(field)
	}
	return 0
}

// stream appends the next stream's bytes to dst.
func (c *cursor) stream(dst []byte) []byte {
	packed := c.take(int(c.uint32()))
	if c.failed {
		return dst
	}
	dst, err := decoder().DecodeAll(packed, dst)
	c.failed = err != nil
	return dst
}

// spent reports whether every byte was taken, and no more.
func (c *cursor) spent() bool { return !c.failed && len(c.rest) == 0 }
