package ipzip

import "math/bits"

// addWords adds bytes to an Internet checksum (RFC 1071), eight at a time.
func addWords(sum uint64, data []byte) uint64 {
	var carry uint64
	for ; len(data) >= 8; data = data[8:] {
		sum, carry = bits.Add64(sum, big.Uint64(data), carry)
	}
	var tail [8]byte
	copy(tail[:], data)
	sum, carry = bits.Add64(sum, big.Uint64(tail[:]), carry)
	return sum>>32 + sum&0xffffffff + carry
}

func fold(sum uint64) uint16 {
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

func ipChecksum(ip []byte) uint16 { return ^fold(addWords(addWords(0, ip[:10]), ip[12:20])) }

// sumAt is the offset of the checksum in the TCP or UDP header.
func (s shape) sumAt() int {
	if s.tcp() {
		return 16
	}
	return 6
}

// checksums returns the right TCP or UDP checksum, if the segment was captured whole, and that of the pseudo-header alone.
func (r *row) checksums(f *flow, segment []byte) (right, offloaded uint16, whole bool) {
	size := int(f.transport) + int(r[colOptions]) + r.size()
	pseudo := addWords(uint64(f.protocol)+uint64(size), f.ends[:2*f.addressSize()])
	if len(segment) < size {
		return 0, fold(pseudo), false
	}
	return ^fold(addWords(addWords(pseudo, segment[:f.sumAt()]), segment[f.sumAt()+2:size])), fold(pseudo), true
}
