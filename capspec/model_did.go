package capspec

import (
	"errors"
	"fmt"
	"strings"
)

const maxDIDBytes = 2048

// DID is a decentralized identifier in the syntax of W3C DID Core. Two DIDs are
// the same only if they are equal byte for byte.
type DID string

// ParseDID checks that s is a DID, with no path, query or fragment.
func ParseDID(s string) (DID, error) {
	if len(s) > maxDIDBytes {
		return "", fmt.Errorf("a DID may be at most %d bytes long", maxDIDBytes)
	}
	if err := checkDID(s, ""); err != nil {
		return "", fmt.Errorf("%q is not a DID: %w", s, err)
	}
	return DID(s), nil
}

// Method returns the DID's method name, such as "web".
func (d DID) Method() string {
	method, _, _ := strings.Cut(strings.TrimPrefix(string(d), "did:"), ":")
	return method
}

func isDID(s string) bool {
	return strings.HasPrefix(s, "did:") && checkDID(s, "") == nil
}

// checkDID checks the DID grammar, with the characters in extra allowed anywhere
// after "did:".
func checkDID(s, extra string) error {
	rest, ok := strings.CutPrefix(s, "did:")
	if !ok {
		return errors.New(`it must start with "did:"`)
	}
	method, id, _ := strings.Cut(rest, ":")
	foreign := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && !strings.ContainsRune(extra, r)
	}
	if method == "" || strings.ContainsFunc(method, foreign) {
		return errors.New("its method must be lower-case letters and digits")
	}
	if id == "" || id[len(id)-1] == ':' {
		return errors.New(`it must end with an identifier, as in "did:web:example.com"`)
	}
	for i := 0; i < len(id); i++ {
		switch c := id[i]; {
		case c == '%':
			if i+2 >= len(id) || !isHex(id[i+1]) || !isHex(id[i+2]) {
				return errors.New(`"%" must be followed by two hexadecimal digits`)
			}
		case isAlphanumeric(c), c == '.', c == '-', c == '_', c == ':':
		case strings.IndexByte(extra, c) < 0:
			return errors.New(`its identifier may hold only letters, digits, ".", "-", "_", ":" and percent escapes`)
		}
	}
	return nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isHex(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

func isAlphanumeric(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' }
