package keys

import (
	"fmt"
	"strings"
)

// maxSkipped bounds what a document can make the hub keep, and say, about keys that it does not use.
const maxSkipped = 8

// SkippedKey is a key that is published, and that the hub does not use.
type SkippedKey struct {
	ID     string
	Reason error
}

// SkippedKeys are the first few such keys of a document.
type SkippedKeys []SkippedKey

func (s *SkippedKeys) add(id string, reason error) {
	if len(*s) < maxSkipped {
		*s = append(*s, SkippedKey{ID: id, Reason: reason})
	}
}

// Note returns sentences that name the keys and the reasons, to go at the end of an
// error's text. It is empty if there are none.
func (s SkippedKeys) Note() string {
	var note strings.Builder
	for _, key := range s {
		name := "A key without an id"
		if key.ID != "" {
			name = fmt.Sprintf("The key %.100q", key.ID)
		}
		fmt.Fprintf(&note, ". %s was passed over: %v", name, key.Reason)
	}
	return note.String()
}
