package synopsis

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"time"

	"github.com/wavesum/wavesum/synopsis/internal/sketch"
	"github.com/wavesum/wavesum/synopsis/internal/workload"
)

// A checkpoint is the magic, a version byte, the header, the sketch, the workload and a CRC-32 of
// all that, little-endian. The model is not in it: it is fitted again.
const (
	checkpointMagic   = "WSYN"
	checkpointVersion = 1
)

type checkpointHeader struct {
	Method              [16]byte
	Coefficients, Batch int32
	HalfLife            time.Duration
	Sum                 bool
	Apart               apart
}

// MarshalBinary returns the options, data and workload, for Restore.
func (s *Synopsis) MarshalBinary() ([]byte, error) {
	out := bytes.NewBuffer(append([]byte(checkpointMagic), checkpointVersion))
	o := s.options
	h := checkpointHeader{Coefficients: int32(o.Coefficients), Batch: int32(o.Batch), HalfLife: o.HalfLife, Sum: o.Sum}
	copy(h.Method[:], o.Method)

	s.dataLock.Lock()
	h.Apart = s.apart
	err := errors.Join(binary.Write(out, binary.LittleEndian, h), s.sketch.Encode(out))
	s.dataLock.Unlock()

	s.logLock.Lock()
	defer s.logLock.Unlock()
	if err := errors.Join(err, s.log.Encode(out)); err != nil {
		return nil, err
	}
	return binary.LittleEndian.AppendUint32(out.Bytes(), crc32.ChecksumIEEE(out.Bytes())), nil
}

// Restore returns the synopsis that MarshalBinary saved, already fitted. Damaged data is an error.
func Restore(data []byte) (*Synopsis, error) {
	s, err := restore(data)
	if err != nil {
		return nil, fmt.Errorf("synopsis checkpoint: %w", err)
	}
	s.Refit()
	return s, nil
}

func restore(data []byte) (*Synopsis, error) {
	start, end := len(checkpointMagic)+1, len(data)-crc32.Size
	switch {
	case end < start || !bytes.HasPrefix(data, []byte(checkpointMagic)):
		return nil, errors.New("not a checkpoint")
	case data[start-1] != checkpointVersion:
		return nil, fmt.Errorf("version %d, but this build reads %d", data[start-1], checkpointVersion)
	case crc32.ChecksumIEEE(data[:end]) != binary.LittleEndian.Uint32(data[end:]):
		return nil, errors.New("checksum mismatch")
	}
	in := bytes.NewReader(data[start:end])
	var h checkpointHeader
	if err := binary.Read(in, binary.LittleEndian, &h); err != nil {
		return nil, fmt.Errorf("header: %w", err)
	}
	method := Method(bytes.TrimRight(h.Method[:], "\x00"))
	options, err := Options{int(h.Coefficients), method, int(h.Batch), h.Sum, h.HalfLife}.complete()
	if err != nil {
		return nil, err
	}
	for i, rows := range h.Apart.Rows {
		if sane := rows >= 0 && h.Apart.Omitted >= 0 && rows+h.Apart.Omitted+math.Abs(h.Apart.Sums[i]) < 1e130; !sane {
			return nil, errors.New("impossible count of values that are not finite")
		}
	}
	s := &Synopsis{options: options, now: time.Now, apart: h.Apart}
	if s.sketch, err = sketch.Decode(in); err != nil {
		return nil, fmt.Errorf("sketch: %w", err)
	}
	if s.log, err = workload.Decode(in, options.HalfLife); err != nil {
		return nil, fmt.Errorf("workload: %w", err)
	}
	if in.Len() > 0 {
		return nil, fmt.Errorf("%d bytes too many", in.Len())
	}
	return s, nil
}
