// Package urlpath writes and reads the segments of a hub's URLs. The server and
// the client share it, so that they agree on DIDs that hold escapes of their own.
package urlpath

import (
	"errors"
	"net/url"
	"strings"

	"github.com/caphub/caphub/capspec"
)

// IsRawDID reports whether part of a URL is a DID that was put there as it is. Such
// a one keeps its own escapes, as in did:web:h%3A8443.
func IsRawDID(raw string) bool {
	if !strings.HasPrefix(raw, "did:") || strings.Contains(raw, "%25") {
		return false
	}
	_, err := capspec.ParseDID(raw)
	return err == nil
}

// DecodeSegment decodes one segment of a URL's path, once.
func DecodeSegment(raw string) (string, error) {
	if strings.Contains(raw, "%2F") || strings.Contains(raw, "%2f") {
		return "", errors.New("it holds an encoded slash, which no segment may")
	}
	return DecodeName(raw)
}

// DecodeName is like [DecodeSegment] for a segment that is no part of a path, such as a
// group's name. That may hold a slash.
func DecodeName(raw string) (string, error) {
	if !strings.Contains(raw, "%") || IsRawDID(raw) {
		return raw, nil
	}
	return url.PathUnescape(raw)
}

// EncodeSegment is the inverse of [DecodeSegment] and of [DecodeName].
func EncodeSegment(segment string) string {
	raw := url.PathEscape(segment)
	if raw != segment && IsRawDID(raw) { // It would keep the escapes that were just added.
		return strings.ReplaceAll(raw, ":", "%3A")
	}
	return raw
}
