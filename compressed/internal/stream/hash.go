package stream

import "math/bits"

// numbering gives keys the numbers 1, 2, 3... in order of appearance. It is several times
// quicker than a map to clear and fill, which encoders do for every block.
type numbering struct {
	slots []uint32
	shift uint
	keys  []uint64 // keys[n-1] has the number n
}

// reset makes room for limit keys.
func (h *numbering) reset(limit int) {
	order := bits.Len(uint(limit)) + 1
	h.slots, h.shift, h.keys = Resize(h.slots, 1<<order), uint(64-order), h.keys[:0]
	clear(h.slots)
}

// number returns the key's number, and whether the key is new.
func (h *numbering) number(key uint64) (n uint32, added bool) {
	for slot := key * 0x9e3779b97f4a7c15 >> h.shift; ; slot = (slot + 1) & uint64(len(h.slots)-1) {
		if n = h.slots[slot]; n == 0 {
			h.keys = append(h.keys, key)
			h.slots[slot] = uint32(len(h.keys))
			return h.slots[slot], true
		}
		if h.keys[n-1] == key {
			return n, false
		}
	}
}
