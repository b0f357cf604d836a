package store

import (
	"bytes"
	"encoding/binary"

	"github.com/wavesum/wavesum/compressed"
)

const (
	copySignature = "PGCOPY\n\xff\r\n\x00"
	copyHeader    = len(copySignature) + 8
	loadBatch     = 4096
)

// copyReader feeds the output of a binary COPY to the loaders.
type copyReader struct {
	decoder
	loaders [2]*compressed.Loader
	fields  [][]byte
}

// Write takes one CopyData message, which the server always fills with one whole row.
func (r *copyReader) Write(message []byte) (int, error) {
	row := message
	if r.fields == nil {
		if len(row) < copyHeader || !bytes.HasPrefix(row, []byte(copySignature)) {
			return 0, errMalformedRow
		}
		row, r.fields = row[copyHeader:], make([][]byte, 1+len(r.Keys)+len(r.Values))
	}
	if len(row) <= 2 {
		return len(message), nil // the trailer
	}
	row = row[2:]
	for i := range r.fields {
		if len(row) < 4 {
			return 0, errMalformedRow
		}
		size := int(int32(binary.BigEndian.Uint32(row)))
		if r.fields[i], row = nil, row[4:]; size > len(row) {
			return 0, errMalformedRow
		}
		if size >= 0 {
			r.fields[i], row = row[:size], row[size:]
		}
	}
	if len(row) > 0 {
		return 0, errMalformedRow
	}
	if err := r.add(compressed.Insert, r.fields); err != nil {
		return 0, err
	}
	if r.changes.count() == loadBatch {
		r.flush()
	}
	return len(message), nil
}

func (r *copyReader) flush() {
	for side, rows := range r.changes {
		if len(rows) > 0 {
			r.loaders[side].Add(rows)
		}
	}
	r.reuse()
}
