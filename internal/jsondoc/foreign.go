package jsondoc

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// ReadForeign is like [Read] for another service's list of documents that it has not checked.
// It reads as deep as jsontext does, so that one document over [MaxDepth] does not make the
// list unreadable. The caller must pass each of them to [Read], and so learns which one it is.
func ReadForeign(data []byte) (Value, error) {
	if jsontext.Value(data).IsValid() {
		return bytes.TrimSpace(data), nil
	}
	return Read(data) // It knows other encodings, and explains a fault.
}
