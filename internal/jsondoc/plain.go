package jsondoc

import "bytes"

// maxPlainMembers keeps it cheap to compare each name with all before it.
const maxPlainMembers = 16

// isPlainObject reports whether text is a small object of plain strings, with no space between them
// and no repeated name. That is valid as it stands, and most stored specs and checks are written so.
// False says nothing about text: [read] must then judge it.
func isPlainObject(text []byte) bool {
	var names [maxPlainMembers][]byte
	rest := text
	opening := byte('{')
	for n := range names {
		name, afterName, ok := cutPlainString(rest, opening)
		if !ok {
			return false
		}
		for _, earlier := range names[:n] {
			if bytes.Equal(earlier, name) {
				return false
			}
		}
		names[n] = name
		_, rest, ok = cutPlainString(afterName, ':')
		if !ok {
			return false
		}
		if string(rest) == "}" {
			return true
		}
		opening = ','
	}
	return false
}

// cutPlainString cuts off a separator, and a string of printable ASCII without escapes that follows it.
func cutPlainString(text []byte, separator byte) (content, rest []byte, ok bool) {
	if len(text) < 2 || text[0] != separator || text[1] != '"' {
		return nil, nil, false
	}
	text = text[2:]
	for i, c := range text {
		if !isPlain[c] {
			return text[:i], text[i+1:], c == '"'
		}
	}
	return nil, nil, false
}

// isPlain tells the bytes that stand for themselves in a string.
var isPlain = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = c != '"' && c != '\\'
	}
	return plain
}()
