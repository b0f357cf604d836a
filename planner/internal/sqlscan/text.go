package sqlscan

import (
	"slices"
	"strings"
)

// Raw returns a token as written, or "" past the end.
func (t *Text) Raw(i int) string {
	if i < 0 || i >= len(t.Tokens) {
		return ""
	}
	return t.SQL[t.Tokens[i].Start:t.Tokens[i].End]
}

// Is reports whether a token is a given keyword, in lower case, or symbol.
func (t *Text) Is(i int, word string) bool { return foldedEqual(t.Raw(i), word) }

func foldedEqual[T string | []byte](text T, lower string) bool {
	if len(text) != len(lower) {
		return false
	}
	for i := range len(lower) {
		if fold(text[i]) != lower[i] {
			return false
		}
	}
	return true
}

func fold(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c | 0x20
	}
	return c
}

// Value returns the text of a string, a number, or a name.
func (t *Text) Value(i int) string {
	raw := t.Raw(i)
	if raw == "" {
		return ""
	}
	switch t.Tokens[i].Kind {
	case String:
		return strings.ReplaceAll(raw[1:len(raw)-1], `''`, `'`)
	case Quoted:
		return strings.ReplaceAll(raw[1:len(raw)-1], `""`, `"`)
	case Word:
		lower := []byte(raw)
		for i, c := range lower {
			lower[i] = fold(c)
		}
		return string(lower)
	}
	return raw
}

// At returns the index of the token that starts at a byte offset.
func (t *Text) At(offset int32) (int, bool) {
	return slices.BinarySearchFunc(t.Tokens, offset, func(token Token, offset int32) int { return int(token.Start - offset) })
}

// Closing returns the index of the bracket that closes the one at open, or the number of tokens.
func (t *Text) Closing(open int) int {
	for i, depth := open, 0; i < len(t.Tokens); i++ {
		switch t.Raw(i) {
		case "(", "[":
			depth++
		case ")", "]":
			if depth--; depth == 0 {
				return i
			}
		}
	}
	return len(t.Tokens)
}

// Slice returns tokens first to last as a text of their own, over the same string.
func (t *Text) Slice(first, last int) *Text {
	part := *t
	part.Tokens = t.Tokens[first : last+1]
	return &part
}

// Source returns the span of the string that the tokens cover.
func (t *Text) Source() string {
	if len(t.Tokens) == 0 {
		return ""
	}
	return t.SQL[t.Tokens[0].Start:t.Tokens[len(t.Tokens)-1].End]
}

// AppendShape appends a key that two texts share if they differ only in literals' values and in spacing.
func (t *Text) AppendShape(dst []byte) []byte {
	for _, token := range t.Tokens {
		if token.Kind >= String {
			dst = append(dst, 0, byte(token.Kind))
		} else {
			dst = append(append(dst, t.SQL[token.Start:token.End]...), 0)
		}
	}
	return dst
}

// Normalized returns the text without comments and with "?" for each literal.
func (t *Text) Normalized() string {
	var out strings.Builder
	for i, token := range t.Tokens {
		if i > 0 && token.Start > t.Tokens[i-1].End {
			out.WriteByte(' ')
		}
		if token.Kind >= Escaped {
			out.WriteByte('?')
		} else {
			out.WriteString(t.Raw(i))
		}
	}
	return out.String()
}
