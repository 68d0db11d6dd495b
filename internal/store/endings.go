package store

import (
	"fmt"
	"strings"
)

// The ending of a path is its last separator and what follows, such as ".pdf", "-final" or "/README".
// If that is longer than maxEnding, the path has none. The indexes assets_by_ending and objects_by_ending
// have both constants in them.
const (
	endingSeparators = "-./_ "
	maxEnding        = 12
)

// endingSQL is the ending of the column "path", or NULL.
var endingSQL = fmt.Sprintf(`substring(right(path, %d), '[%[2]s][^%[2]s]*$')`, maxEnding, endingSeparators)

// endingOf returns the ending of all paths that end in suffix, or "" if they need not have one in common.
func endingOf(suffix string) string {
	start := strings.LastIndexAny(suffix, endingSeparators)
	// What PostgreSQL counts as a character depends on the database's encoding, but is never less than a byte.
	if start < 0 || len(suffix)-start > maxEnding {
		return ""
	}
	return suffix[start:]
}
