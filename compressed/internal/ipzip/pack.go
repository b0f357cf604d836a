package ipzip

import (
	"hash/crc32"
	"io"
	"math"
)

// Magic starts a packed capture.
const Magic = "WSIP"

const (
	version = 1

	planFrame  = 'P'
	chunkFrame = 'C'
	endFrame   = 'E'
	// frameHead is a frame's kind and the length of its body.
	frameHead = 5
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Report says what Pack did.
type Report struct {
	Packets, Capture, Packed int64
	// Plans counts those that were learned and used.
	Plans int
	// MalformedAt is the offset from which the capture was cut short or made no sense, and was carried verbatim; else 0.
	MalformedAt int64
}

// Pack compresses a pcap or pcapng capture. Online, it holds little and writes as it goes, at some cost in size.
func Pack(dst io.Writer, src io.Reader, online bool) (Report, error) {
	w := &writer{dst: dst, online: online, plan: plainPlan(), chunkSize: offlineChunk}
	if online {
		w.chunkSize = onlineChunk
	}
	err := w.pack(src)
	return w.report, err
}

type writer struct {
	dst       io.Writer
	online    bool
	chunkSize int
	plan      *plan
	watch     watch
	report    Report
	// sum is the checksum of the capture so far.
	sum         uint32
	chunk       chunk
	frame, next []byte
}

func (w *writer) pack(src io.Reader) error {
	s, err := newScanner(src)
	if err != nil {
		return err
	}
	if err := w.write(append([]byte(Magic), version)); err != nil {
		return err
	}
	w.chunk.reset()
	for r, raw := s.next(); len(raw) > 0; r, raw = s.next() {
		if r.framing != verbatim {
			w.report.Packets++
		}
		w.sum = crc32.Update(w.sum, castagnoli, raw)
		if w.chunk.add(r, len(raw)); w.chunk.size >= w.chunkSize || len(w.chunk.rows) == maxRows {
			if err := w.flush(); err != nil {
				return err
			}
		}
	}
	w.report.Capture, w.report.MalformedAt = s.offset, s.lostAt
	// What was read before a failure is still written, but without the end that would vouch for it.
	if err := w.flush(); err != nil {
		return err
	} else if s.err != nil {
		return s.err
	}
	return w.writeFrame(little.AppendUint64(startFrame(nil, endFrame), uint64(s.offset)))
}

func (w *writer) flush() error {
	c := &w.chunk
	if len(c.rows) == 0 {
		return nil
	}
	defer c.reset()
	var headers int
	w.frame, headers = c.appendPacked(little.AppendUint32(startFrame(w.frame, chunkFrame), w.sum), w.plan)
	if !w.watch.drifted(c.ratios(len(w.frame), headers)) {
		return w.writeFrame(w.frame)
	}
	learned := c.learn(w.online)
	announcement := learned.append(startFrame(nil, planFrame))
	var nextHeaders int
	w.next, nextHeaders = c.appendPacked(little.AppendUint32(startFrame(w.next, chunkFrame), w.sum), learned)
	// A plan flatters the chunk that it was learned on, so it must do more than pay for itself.
	if len(w.next)+len(announcement)+headers/50 >= len(w.frame) {
		w.watch.settle(c.ratios(len(w.frame), headers), false)
		return w.writeFrame(w.frame)
	}
	w.plan = learned
	w.report.Plans++
	w.watch.settle(c.ratios(len(w.next), nextHeaders), true)
	if err := w.writeFrame(announcement); err != nil {
		return err
	}
	return w.writeFrame(w.next)
}

func startFrame(reuse []byte, kind byte) []byte { return append(reuse[:0], kind, 0, 0, 0, 0) }

// writeFrame fills in a frame's length and adds its checksum.
func (w *writer) writeFrame(frame []byte) error {
	little.PutUint32(frame[1:], uint32(len(frame)-frameHead))
	return w.write(little.AppendUint32(frame, crc32.Checksum(frame, castagnoli)))
}

func (w *writer) write(bytes []byte) error {
	n, err := w.dst.Write(bytes)
	w.report.Packed += int64(n)
	return err
}

// ratios are a chunk's packed size over its size, and its packed header bytes a packet. Payloads can drown the second in the first.
type ratios [2]float64

func (c *chunk) ratios(packed, headers int) ratios {
	return ratios{float64(packed) / float64(c.size), float64(headers) / float64(len(c.rows))}
}

// watch predicts the ratios by a moving average, and says when to learn a new plan.
type watch struct {
	expected ratios
	// Training is slow, so rest chunks pass after one that came to nothing; twice as many each time.
	rest, lastRest int
}

const (
	tolerance = 0.15
	smoothing = 0.25
	maxRest   = 64
)

// drifted is true of the first chunk, which nothing predicts.
func (w *watch) drifted(seen ratios) (far bool) {
	if w.rest > 0 {
		w.rest--
		return false
	}
	for i, expected := range w.expected {
		far = far || math.Abs(seen[i]-expected) > tolerance*expected
		w.expected[i] += smoothing * (seen[i] - expected)
	}
	return far
}

// settle starts the prediction afresh after training.
func (w *watch) settle(seen ratios, switched bool) {
	w.expected, w.rest, w.lastRest = seen, w.lastRest, min(2*w.lastRest+1, maxRest)
	if switched {
		w.rest, w.lastRest = 0, 0
	}
}
