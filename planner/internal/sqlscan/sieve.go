package sqlscan

// Sieve tells in one pass over the bytes, and without allocating, whether a text may mention some names.
type Sieve struct {
	// words holds, by length, the longest run of word bytes of each name, in lower case.
	words [maxName + 1]map[string]bool
	// initials holds, by length, a bit for each first byte that some word has.
	initials [maxName + 1]uint64
	// always is set by a name without a word in it.
	always bool
}

// Add makes the sieve catch a name, quoted or not.
func (s *Sieve) Add(name string) {
	var longest []byte
	for at := 0; at < len(name); at++ {
		var word []byte
		for ; at < len(name) && wordByte[name[at]]; at++ {
			word = append(word, fold(name[at]))
		}
		if len(word) > len(longest) {
			longest = word
		}
	}
	size := len(longest)
	if size == 0 || size > maxName {
		s.always = true
		return
	}
	if s.words[size] == nil {
		s.words[size] = map[string]bool{}
	}
	s.words[size][string(longest)] = true
	s.initials[size] |= 1 << (longest[0] & 63)
}

// Catches reports whether the text has one of the names in it anywhere, be it in a string or a comment.
func (s *Sieve) Catches(text []byte) bool {
	var lower [maxName]byte
	for at := 0; at < len(text); at++ {
		start := at
		for at < len(text) && wordByte[text[at]] {
			at++
		}
		size := at - start
		if size == 0 || size > maxName || s.initials[size]&(1<<(fold(text[start])&63)) == 0 {
			continue
		}
		for i, c := range text[start:at] {
			lower[i] = fold(c)
		}
		if s.words[size][string(lower[:size])] {
			return true
		}
	}
	return s.always
}

// StartsWith reports whether the text's first word, after any comments, is one of some in lower case.
func StartsWith(text []byte, words ...string) bool {
	start := max(skipSpace(text, 0), 0)
	end := start
	for end < len(text) && wordByte[text[end]] {
		end++
	}
	for _, word := range words {
		if foldedEqual(text[start:end], word) {
			return true
		}
	}
	return false
}
