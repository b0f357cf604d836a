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

// copyReader splits the output of a binary COPY into fields.
type copyReader struct {
	sink   rowSink
	width  int
	fields [][]byte
}

// Write takes one CopyData message, which the server always fills with one whole row.
func (r *copyReader) Write(message []byte) (int, error) {
	row := message
	if r.fields == nil {
		if len(row) < copyHeader || !bytes.HasPrefix(row, []byte(copySignature)) {
			return 0, errMalformedRow
		}
		row, r.fields = row[copyHeader:], make([][]byte, r.width)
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
	return len(message), r.sink.take(r.fields)
}

// seriesSink feeds rows to the loaders of a part.
type seriesSink struct {
	decoder
	loaders [2]*compressed.Loader
	// fits is asked after each batch whether the load may go on.
	fits func() error
}

func (r *seriesSink) take(fields [][]byte) error {
	err := r.add(compressed.Insert, fields)
	if err == nil && r.changes.count() == loadBatch {
		r.flush()
		return r.fits()
	}
	return err
}

func (r *seriesSink) flush() {
	for side, rows := range r.changes {
		if len(rows) > 0 {
			r.loaders[side].Add(rows)
		}
	}
	r.reuse()
}
