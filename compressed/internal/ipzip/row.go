package ipzip

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// A row holds what changes from packet to packet in a flow, one byte to a column. Counters are stored as their
// distance from what the flow predicts, and checksums that are right as a flag. These are the fields' first columns.
const (
	colFlow     = 0  // 0: a new flow; 1: that of the packet before; 2: its reverse; else the flow's number + 3
	colTime     = 3  // since the packet before
	colSize     = 11 // of the payload, by the IP header
	colWire     = 13 // length on the wire, less the headers and that size
	colCut      = 17 // 0 if captured whole, else the captured payload + 1
	colBlock    = 20 // size of the pcapng options
	colClass    = 22 // IPv4: version, service and fragment; IPv6: version, class and label
	colHops     = 26
	colID       = 27
	colIPSum    = 29
	colHints    = 31
	colSeq      = 32
	colAck      = 36
	colFlags    = 40 // with the header's length
	colWindow   = 42 // UDP: the length, less the size and 8
	colSum      = 44
	colUrgent   = 46
	colOptions  = 48 // size of the TCP options
	colStamp    = 49
	colEcho     = 53
	columnCount = 57
)

var fieldNames = map[int]string{
	colFlow: "flow", colTime: "time", colSize: "size", colWire: "wire", colCut: "cut", colBlock: "block", colClass: "class",
	colHops: "hops", colID: "id", colIPSum: "ipsum", colHints: "hints", colSeq: "seq", colAck: "ack", colFlags: "flags",
	colWindow: "window", colSum: "sum", colUrgent: "urgent", colOptions: "options", colStamp: "stamp", colEcho: "echo",
}

func columnName(column int) string {
	first := column
	for fieldNames[first] == "" {
		first--
	}
	return fmt.Sprint(fieldNames[first], column-first)
}

// The bits of colHints.
const (
	rightIPSum  = 1 << iota
	rightSum    // the TCP or UDP checksum
	offloadSum  // it covers only the pseudo-header, as when the network card is left to finish it
	stamped     // the options begin with two no-ops and a timestamp
	ackCurrent  // everything sent the other way is acknowledged
	echoCurrent // the latest timestamp sent the other way is echoed
)

const stampOption = "\x01\x01\x08\x0a"

type row [columnCount]byte

var big, little = binary.BigEndian, binary.LittleEndian

func (r *row) put24(column, value int) {
	r[column], r[column+1], r[column+2] = byte(value), byte(value>>8), byte(value>>16)
}

func (r *row) get24(column int) int {
	return int(r[column]) | int(r[column+1])<<8 | int(r[column+2])<<16
}

// putDistance stores a difference so that a small one of either sign has zeros in its high columns.
func (r *row) putDistance(column int, distance uint32) {
	little.PutUint32(r[column:], distance<<1^uint32(int32(distance)>>31))
}

func (r *row) distance(column int) uint32 {
	folded := little.Uint32(r[column:])
	return folded>>1 ^ -(folded & 1)
}

func (r *row) size() int { return int(little.Uint16(r[colSize:])) }

func (r *row) headerSize(f *flow) int { return f.headerSize() + int(r[colOptions]) }

func (r *row) wire(f *flow) uint32 { return r.distance(colWire) + uint32(r.headerSize(f)+r.size()) }

// payloadSize is the number of bytes captured after the headers.
func (r *row) payloadSize(f *flow) int64 {
	if cut := r.get24(colCut); cut > 0 {
		return int64(cut - 1)
	}
	return int64(r.wire(f)) - int64(r.headerSize(f))
}

// fill takes a packet's headers into the row, all but the TCP options that it returns.
func (r *row) fill(f *flow, packet []byte, wire uint32) (options []byte) {
	ip := packet[f.linkSize:]
	transport := ip[f.ipSize():]
	if f.tcp() {
		r[colOptions] = byte(min(max(20, int(transport[12]>>4)*4), len(transport)) - 20)
	}
	header := r.headerSize(f)
	size := uint16(int(wire) - header)
	switch f.family {
	case 4:
		size = big.Uint16(ip[2:]) - uint16(header-int(f.linkSize))
		r[colClass], r[colClass+1], r[colClass+2], r[colClass+3], r[colHops] = ip[0], ip[1], ip[6], ip[7], ip[8]
		little.PutUint16(r[colID:], big.Uint16(ip[4:])-f.id)
		if f.id = big.Uint16(ip[4:]); big.Uint16(ip[10:]) == ipChecksum(ip) {
			r[colHints] |= rightIPSum
		} else {
			copy(r[colIPSum:], ip[10:12])
		}
	case 6:
		size, r[colHops] = big.Uint16(ip[4:])-uint16(f.transport+r[colOptions]), ip[7]
		copy(r[colClass:], ip[:4])
	}
	little.PutUint16(r[colSize:], size)
	r.putDistance(colWire, wire-uint32(header)-uint32(size))
	if uint32(len(packet)) != wire {
		r.put24(colCut, len(packet)-header+1)
	}
	if f.transport == 0 {
		return nil
	}
	sum := transport[f.sumAt():][:2]
	switch right, offloaded, whole := r.checksums(f, transport); {
	case whole && big.Uint16(sum) == right:
		r[colHints] |= rightSum
	case big.Uint16(sum) == offloaded:
		r[colHints] |= offloadSum
	default:
		copy(r[colSum:], sum)
	}
	if !f.tcp() {
		little.PutUint16(r[colWindow:], big.Uint16(transport[4:])-size-8)
		return nil
	}
	return r.fillTCP(f, transport)
}

func (r *row) fillTCP(f *flow, tcp []byte) (options []byte) {
	copy(r[colFlags:], tcp[12:16])
	copy(r[colUrgent:], tcp[18:20])
	r.putDistance(colSeq, big.Uint32(tcp[4:])-f.next)
	if ack := big.Uint32(tcp[8:]); f.reverse != nil && ack == f.reverse.next {
		r[colHints] |= ackCurrent
	} else {
		r.putDistance(colAck, ack-f.ack)
	}
	if options = tcp[20:][:r[colOptions]]; len(options) >= 12 && string(options[:4]) == stampOption {
		r[colHints] |= stamped
		r.putDistance(colStamp, big.Uint32(options[4:])-f.stamp)
		if echo := big.Uint32(options[8:]); f.reverse != nil && echo == f.reverse.stamp {
			r[colHints] |= echoCurrent
		} else {
			r.putDistance(colEcho, echo-f.reply)
		}
		options = options[12:]
	}
	r.remember(f, tcp)
	return options
}

// remember notes what a TCP header predicts. SYN and FIN each take a sequence number.
func (r *row) remember(f *flow, tcp []byte) {
	uncaptured := int(tcp[12]>>4)*4 - 20 - int(r[colOptions])
	f.next, f.ack = big.Uint32(tcp[4:])+uint32(r.size()-uncaptured+bits.OnesCount8(tcp[13]&3)), big.Uint32(tcp[8:])
	if r[colHints]&stamped != 0 {
		f.stamp, f.reply = big.Uint32(tcp[24:]), big.Uint32(tcp[28:])
	}
}

// plausible reports whether restore can follow the row.
func (r *row) plausible(f *flow) bool {
	hints, payload := r[colHints], r.payloadSize(f)
	return payload >= 0 && payload <= maxRecord && (f.tcp() || r[colOptions] == 0) &&
		(hints&stamped == 0 || r[colOptions] >= 12) && (hints&(ackCurrent|echoCurrent) == 0 || f.reverse != nil)
}

// restore undoes fill: it writes the headers of a packet whose payload is in place.
func (r *row) restore(f *flow, packet []byte, options *cursor) {
	copy(packet, f.link)
	copy(packet[f.addressesAt():], f.ends)
	ip, hints := packet[f.linkSize:], r[colHints]
	transport := ip[f.ipSize():]
	switch f.family {
	case 4:
		f.id += little.Uint16(r[colID:])
		ip[0], ip[1], ip[6], ip[7], ip[8], ip[9] = r[colClass], r[colClass+1], r[colClass+2], r[colClass+3], r[colHops], f.protocol
		big.PutUint16(ip[2:], uint16(r.size()+r.headerSize(f)-int(f.linkSize)))
		big.PutUint16(ip[4:], f.id)
		if copy(ip[10:12], r[colIPSum:]); hints&rightIPSum != 0 {
			big.PutUint16(ip[10:], ipChecksum(ip))
		}
	case 6:
		copy(ip[:4], r[colClass:])
		big.PutUint16(ip[4:], uint16(r.size()+int(f.transport)+int(r[colOptions])))
		ip[6], ip[7] = f.protocol, r[colHops]
	}
	switch {
	case f.transport == 0:
		return
	case f.tcp():
		r.restoreTCP(f, transport, options)
	default:
		big.PutUint16(transport[4:], little.Uint16(r[colWindow:])+uint16(r.size())+8)
	}
	sum := transport[f.sumAt():][:2]
	if copy(sum, r[colSum:]); hints&(rightSum|offloadSum) != 0 {
		right, offloaded, _ := r.checksums(f, transport)
		if hints&offloadSum != 0 {
			right = offloaded
		}
		big.PutUint16(sum, right)
	}
}

func (r *row) restoreTCP(f *flow, tcp []byte, options *cursor) {
	copy(tcp[12:16], r[colFlags:])
	copy(tcp[18:20], r[colUrgent:])
	ack, echo, rest := f.ack+r.distance(colAck), f.reply+r.distance(colEcho), tcp[20:][:r[colOptions]]
	if r[colHints]&ackCurrent != 0 {
		ack = f.reverse.next
	}
	if r[colHints]&echoCurrent != 0 {
		echo = f.reverse.stamp
	}
	big.PutUint32(tcp[4:], f.next+r.distance(colSeq))
	big.PutUint32(tcp[8:], ack)
	if r[colHints]&stamped != 0 {
		copy(rest, stampOption)
		big.PutUint32(rest[4:], f.stamp+r.distance(colStamp))
		big.PutUint32(rest[8:], echo)
		rest = rest[12:]
	}
	copy(rest, options.take(len(rest)))
	r.remember(f, tcp)
}
