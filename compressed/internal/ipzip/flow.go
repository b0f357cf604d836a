package ipzip

import (
	"encoding/binary"
	"slices"
)

const (
	protocolTCP = 6
	protocolUDP = 17
)

// shape says which headers a packet has.
type shape struct {
	framing framing
	// family is 4, 6, or 0 for a packet that is not IP.
	family, protocol uint8
	// transport is the size of the TCP or UDP header less its options, or 0 if there is none in the usual place.
	transport uint8
	linkSize  uint8
}

func (s shape) addressSize() int { return [...]int{4: 4, 6: 16}[s.family] }

func (s shape) ipSize() int { return [...]int{4: 20, 6: 40}[s.family] }

// addressesAt is the offset of the two addresses, which end the IP header and so run straight into the ports.
func (s shape) addressesAt() int { return int(s.linkSize) + s.ipSize() - 2*s.addressSize() }

func (s shape) endsSize() int { return 2*s.addressSize() + int(min(s.transport, 4)) }

func (s shape) headerSize() int { return int(s.linkSize) + s.ipSize() + int(s.transport) }

func (s shape) tcp() bool { return s.transport == 20 }

func (s shape) valid() bool {
	ip := s.family == 4 || s.family == 6
	return s.framing <= pcapngBig && (ip || s.family == 0) && (s.transport == 0 || ip && (s.transport == 8 || s.tcp()))
}

// linkHeader returns the size of the header before the IP header, for the common types of link.
func linkHeader(link uint16, data []byte) (size int, ip bool) {
	typeAt := 0
	switch link {
	case 0, 108: // BSD loopback
		return 4, true
	case 12, 14, 101, 228, 229: // raw IP
		return 0, true
	case 1: // Ethernet, with any VLAN tags
		for typeAt = 12; typeAt < 24 && typeAt+2 <= len(data); typeAt += 4 {
			if tag := binary.BigEndian.Uint16(data[typeAt:]); tag != 0x8100 && tag != 0x88a8 {
				break
			}
		}
		size = typeAt + 2
	case 113: // Linux cooked
		typeAt, size = 14, 16
	case 276: // Linux cooked, version 2
		size = 20
	default:
		return 0, false
	}
	if len(data) < size {
		return 0, false
	}
	etherType := binary.BigEndian.Uint16(data[typeAt:])
	return size, etherType == 0x0800 || etherType == 0x86dd
}

// dissect finds the headers that were captured whole. IP options, extension headers and later fragments count as payload.
func dissect(r record) shape {
	s := shape{framing: r.framing}
	size, maybeIP := linkHeader(r.link, r.data)
	if r.framing == verbatim || len(r.data) < size {
		return s
	}
	s.linkSize = uint8(size)
	ip, first := r.data[size:], true
	switch {
	case maybeIP && len(ip) >= 20 && ip[0]>>4 == 4:
		s.family, s.protocol, first = 4, ip[9], ip[0] == 0x45 && binary.BigEndian.Uint16(ip[6:])&0x1fff == 0
	case maybeIP && len(ip) >= 40 && ip[0]>>4 == 6:
		s.family, s.protocol = 6, ip[6]
	}
	switch rest := len(ip) - s.ipSize(); {
	case first && s.protocol == protocolTCP && rest >= 20:
		s.transport = 20
	case first && s.protocol == protocolUDP && rest >= 8:
		s.transport = 8
	}
	return s
}

// flow is what the packets going one way between two ports share, and what the last of them predicts of the next.
type flow struct {
	shape
	device uint32
	// ends are the source and destination addresses, then the ports.
	link, ends []byte
	// reverse is the flow going the other way, or nil.
	reverse *flow
	number  int

	id                      uint16
	next, ack, stamp, reply uint32
	// lastRow counts from 1.
	lastRow int
	// payload is the number of bytes in the flow's payloads, and at an offset among all the chunk's.
	payload, at int
}

// appendSwapped appends the ends of the flow going the other way.
func (s shape) appendSwapped(dst, ends []byte) []byte {
	a := s.addressSize()
	dst = append(append(dst, ends[a:2*a]...), ends[:a]...)
	if s.transport > 0 {
		dst = append(append(dst, ends[2*a+2:]...), ends[2*a:2*a+2]...)
	}
	return dst
}

// flowTable numbers the flows of a chunk as they appear.
type flowTable struct {
	flows []*flow
	// byKey finds a flow by all that it shares, and byEnds by addresses and ports alone.
	byKey, byEnds map[string]*flow
	key           []byte
	// entries is the table as it is stored.
	entries []byte
}

func (t *flowTable) find(r record) (f *flow, isNew bool) {
	s := dissect(r)
	ends := r.data[s.addressesAt():][:s.endsSize()]
	key := binary.AppendUvarint(append(t.key[:0], byte(s.framing), s.family, s.protocol, s.transport, s.linkSize), uint64(r.device))
	key = append(key, r.data[:s.linkSize]...)
	beforeEnds := len(key)
	t.key = append(key, ends...)
	if f = t.byKey[string(t.key)]; f != nil {
		return f, false
	}
	f = &flow{shape: s, device: r.device, ends: slices.Clone(ends), number: len(t.flows)}
	f.reverse = t.byEnds[string(s.appendSwapped([]byte{s.protocol}, ends))]
	if t.entries = append(t.entries, t.key[:beforeEnds]...); f.reverse == nil {
		t.entries = append(append(t.entries, 0), ends...)
	} else {
		t.entries, f.reverse.reverse = binary.AppendUvarint(t.entries, uint64(f.number-f.reverse.number)), f
	}
	t.flows, t.byKey[string(t.key)], t.byEnds[string(append([]byte{s.protocol}, ends...))] = append(t.flows, f), f, f
	return f, true
}

// flow reads the next entry of a flow table.
func (c *cursor) flow(earlier []*flow) *flow {
	head := c.take(5)
	if c.failed {
		return nil
	}
	f := &flow{shape: shape{framing(head[0]), head[1], head[2], head[3], head[4]}, number: len(earlier)}
	f.device, f.link = uint32(c.count(maxInterfaces)), c.take(int(f.linkSize))
	distance := c.count(len(earlier))
	switch {
	case !f.valid() || distance > 0 && len(earlier[f.number-distance].ends) != f.endsSize():
		c.failed = true
	case distance == 0:
		f.ends = c.take(f.endsSize())
	default:
		f.reverse = earlier[f.number-distance]
		f.ends = f.appendSwapped(nil, f.reverse.ends)
	}
	return f
}
