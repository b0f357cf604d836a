package stream

import "encoding/binary"

// stripLen is the number of residuals that share a width. A strip fills whole bytes.
const stripLen = 16

// unpackStrip reads stripLen fields from the start of data. Bits past its end are zero.
func unpackStrip(dst *[stripLen]uint64, data []byte, width uint) {
	mask := uint64(1)<<width - 1
	switch {
	case width == 0:
		clear(dst[:])
	case uint(len(data)) < 2*width+9:
		for i := range dst {
			dst[i] = bitsAt(data, uint(i)*width, width)
		}
	case width <= 8:
		a, b := binary.LittleEndian.Uint64(data), binary.LittleEndian.Uint64(data[width:])
		unpackFour(dst[0:4], a, width, mask)
		unpackFour(dst[4:8], a>>(4*width&63), width, mask)
		unpackFour(dst[8:12], b, width, mask)
		unpackFour(dst[12:16], b>>(4*width&63), width, mask)
	case width <= 15:
		shift := 4 * width % 8
		unpackFour(dst[0:4], binary.LittleEndian.Uint64(data), width, mask)
		unpackFour(dst[4:8], binary.LittleEndian.Uint64(data[width/2:])>>shift, width, mask)
		unpackFour(dst[8:12], binary.LittleEndian.Uint64(data[width:]), width, mask)
		unpackFour(dst[12:16], binary.LittleEndian.Uint64(data[width+width/2:])>>shift, width, mask)
	case width > 57:
		for i := range dst {
			position := uint(i) * width
			field, shift := data[position/8:][:9], position%8
			dst[i] = (binary.LittleEndian.Uint64(field)>>shift | uint64(field[8])<<(63-shift)<<1) & mask
		}
	default:
		for i := range dst {
			position := uint(i) * width
			dst[i] = binary.LittleEndian.Uint64(data[position/8:]) >> (position % 8) & mask
		}
	}
}

func unpackFour(dst []uint64, word uint64, width uint, mask uint64) {
	width &= 63
	dst[3] = word >> width >> width >> width & mask
	dst[2] = word >> width >> width & mask
	dst[1] = word >> width & mask
	dst[0] = word & mask
}
