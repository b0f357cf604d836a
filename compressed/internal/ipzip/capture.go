package ipzip

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// framing says what surrounds a packet in the capture file.
type framing uint8

const (
	verbatim framing = iota // not a packet: a file header, another kind of block, or bytes that make no sense
	pcapMicroLittle
	pcapMicroBig
	pcapNanoLittle
	pcapNanoBig
	pcapngLittle
	pcapngBig
)

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

func (f framing) order() byteOrder {
	if f%2 == 0 {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

func (f framing) ticksASecond() uint64 {
	if f >= pcapNanoLittle {
		return 1e9
	}
	return 1e6
}

const (
	// maxRecord bounds a record. A larger packet or block is carried verbatim, in pieces.
	maxRecord = 1 << 19

	pcapFileHeader   = 24
	pcapPacketHeader = 16

	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	packetBlock    = 6
	// blockOverhead is a block's type and its length, twice; packetBlockHeader runs up to the packet.
	blockOverhead     = 12
	packetBlockHeader = 28
	maxInterfaces     = 1 << 16
)

// record is a packet with its framing, or verbatim bytes.
type record struct {
	framing framing
	// link is the type of the packet's first header. It guides the encoder and is not stored.
	link         uint16
	device, wire uint32
	time         uint64
	// options are those of a pcapng block.
	data, options []byte
}

// appendRecord writes a record as the capture had it.
func appendRecord(dst []byte, r record) []byte {
	order, captured := r.framing.order(), uint32(len(r.data))
	switch {
	case r.framing == verbatim:
		return append(dst, r.data...)
	case r.framing < pcapngLittle:
		ticks := r.framing.ticksASecond()
		for _, field := range [...]uint32{uint32(r.time / ticks), uint32(r.time % ticks), captured, r.wire} {
			dst = order.AppendUint32(dst, field)
		}
		return append(dst, r.data...)
	}
	padding := -captured & 3
	size := packetBlockHeader + captured + padding + uint32(len(r.options)) + 4
	for _, field := range [...]uint32{packetBlock, size, r.device, uint32(r.time >> 32), uint32(r.time), captured, r.wire} {
		dst = order.AppendUint32(dst, field)
	}
	dst = append(append(dst, r.data...), "\x00\x00\x00"[:padding]...)
	return order.AppendUint32(append(dst, r.options...), size)
}

// scanner cuts a capture into records, accounting for every byte. It follows captures joined end to end.
// gopacket's readers will not do here: they drop the blocks and options that they do not know.
type scanner struct {
	in      *bufio.Reader
	framing framing
	links   []uint16
	// pending counts the bytes still to be carried verbatim.
	pending int64
	// offset is that of the next byte, and start that of the packet or block it belongs to.
	offset, start int64
	// lostAt is the offset from which the input made no sense, or 0.
	lostAt int64
	err    error
}

func newScanner(src io.Reader) (*scanner, error) {
	s := &scanner{in: bufio.NewReaderSize(src, 2*maxRecord)}
	head := s.peek(blockOverhead)
	switch {
	case s.err != nil:
		return nil, s.err
	case fileFraming(head) != verbatim:
		return s, nil
	case len(head) == 0:
		return nil, errors.New("the input is empty")
	case string(head[:min(len(head), len(Magic))]) == Magic:
		return nil, errors.New("the input is packed already")
	case string(head[:min(len(head), 2)]) == "\x1f\x8b":
		return nil, errors.New("the input is gzipped; unzip it first")
	}
	return nil, errors.New("the input is not a pcap or pcapng capture")
}

// fileFraming recognises the start of a pcap file or a pcapng section.
func fileFraming(head []byte) framing {
	if len(head) < blockOverhead {
		return verbatim
	}
	for f := pcapMicroLittle; f <= pcapngBig; f++ {
		switch order := f.order(); {
		case f >= pcapngLittle:
			if order.Uint32(head) == sectionBlock && order.Uint32(head[8:]) == 0x1a2b3c4d {
				return f
			}
		case order.Uint16(head[4:]) != 2:
		case order.Uint32(head) == 0xa1b2c3d4 && f < pcapNanoLittle, order.Uint32(head) == 0xa1b23c4d && f >= pcapNanoLittle:
			return f
		}
	}
	return verbatim
}

// peek returns fewer bytes than asked only where the input ends or fails.
func (s *scanner) peek(size int) []byte {
	if s.err != nil {
		size = min(size, s.in.Buffered())
	}
	head, err := s.in.Peek(size)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return head
}

// next returns a record and its bytes, valid until the next call; none at the end.
func (s *scanner) next() (r record, raw []byte) {
	if s.pending == 0 && s.lostAt == 0 {
		s.start = s.offset
		r, raw = s.parse()
	}
	if raw == nil {
		size := int64(maxRecord)
		if s.lostAt == 0 {
			size = min(size, s.pending)
		}
		raw = s.peek(int(size))
		if s.pending -= int64(len(raw)); s.lostAt == 0 && len(raw) < int(size) {
			s.lostAt = max(1, s.start)
		}
		r = record{data: raw, wire: uint32(len(raw))}
	}
	s.offset += int64(len(raw))
	_, _ = s.in.Discard(len(raw)) // they were peeked
	return r, raw
}

// parse returns the next packet, or else says in pending or lostAt what to carry verbatim.
func (s *scanner) parse() (record, []byte) {
	head := s.peek(blockOverhead)
	if len(head) < blockOverhead {
		s.pending = blockOverhead * int64(min(len(head), 1))
		return record{}, nil
	}
	if f := fileFraming(head); f != verbatim {
		s.framing, s.links = f, s.links[:0]
		if f < pcapngLittle {
			var header [pcapFileHeader]byte
			copy(header[:], s.peek(pcapFileHeader))
			s.pending, s.links = pcapFileHeader, append(s.links, uint16(f.order().Uint32(header[20:])))
			return record{}, nil
		}
	}
	order := s.framing.order()
	if s.framing >= pcapngLittle {
		return s.parseBlock(order.Uint32(head), int64(order.Uint32(head[4:])))
	}
	size := pcapPacketHeader + int64(order.Uint32(head[8:]))
	if size <= maxRecord {
		raw, ticks := s.peek(int(size)), s.framing.ticksASecond()
		if fraction := uint64(order.Uint32(raw[4:])); len(raw) == int(size) && fraction < ticks {
			time := uint64(order.Uint32(raw))*ticks + fraction
			return record{framing: s.framing, link: s.links[0], wire: order.Uint32(raw[12:]), time: time, data: raw[pcapPacketHeader:]}, raw
		}
	}
	s.pending = size
	return record{}, nil
}

func (s *scanner) parseBlock(kind uint32, size int64) (record, []byte) {
	if size < blockOverhead || size%4 != 0 {
		s.lostAt = max(1, s.start)
		return record{}, nil
	}
	order := s.framing.order()
	if kind == interfaceBlock && len(s.links) < maxInterfaces {
		s.links = append(s.links, order.Uint16(s.peek(blockOverhead)[8:]))
	}
	if kind == packetBlock && size > packetBlockHeader && size <= maxRecord {
		if raw := s.peek(int(size)); len(raw) == int(size) {
			body, captured, device := raw[packetBlockHeader:size-4], int64(order.Uint32(raw[20:])), order.Uint32(raw[8:])
			padded := (captured + 3) &^ 3
			if padded <= int64(len(body)) && int64(len(body))-padded < 1<<16 && int64(device) < int64(len(s.links)) &&
				string(body[captured:padded]) == "\x00\x00\x00"[:padded-captured] && order.Uint32(raw[size-4:]) == uint32(size) {
				return record{
					framing: s.framing, link: s.links[device], device: device, wire: order.Uint32(raw[24:]),
					time: uint64(order.Uint32(raw[12:]))<<32 | uint64(order.Uint32(raw[16:])), data: body[:captured], options: body[padded:],
				}, raw
			}
		}
	}
	s.pending = size
	return record{}, nil
}
