// Package names says what a DID may be called, and which names count as the same.
package names

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// maxLength is in characters.
const maxLength = 200

// granteePrefixes start the other things that can be typed where a name can.
var granteePrefixes = []string{"handle:", "pds:", "user:", "group:", "team:", "{"}

// Parse returns s if it can be a name: one line of visible text, which could not be taken for a grantee.
func Parse(s string) (string, error) {
	folded := Fold(s)
	unspaced := strings.ReplaceAll(folded, " ", "")
	startsIt := func(prefix string) bool { return strings.HasPrefix(unspaced, prefix) }
	switch {
	case strings.ContainsFunc(s, isControl) || !utf8.ValidString(s):
		return "", fmt.Errorf("%+.100q holds a control character or an invisible one: write one line of plain text", s)
	case folded == "" || utf8.RuneCountInString(s) > maxLength:
		return "", fmt.Errorf("a name is 1 to %d characters long", maxLength)
	case s != strings.TrimSpace(s):
		return "", errors.New("a name neither starts nor ends with a space")
	case startsIt("did:") || holdsDID.MatchString(folded):
		return "", fmt.Errorf("%.100q looks like a DID: give a name that people would use, since it is shown beside the DID", s)
	case slices.ContainsFunc(granteePrefixes, startsIt) || folded == "*" || folded == "anyone":
		return "", fmt.Errorf("%.100q looks like a grantee, and could not be typed for a DID: choose another name", s)
	}
	return s, nil
}

var holdsDID = regexp.MustCompile(`\bdid:[a-z0-9]+:`)

// isControl lets the two joiners pass, which some scripts need.
func isControl(r rune) bool {
	const nonJoiner, joiner = '\u200c', '\u200d'
	return !unicode.IsGraphic(r) && r != nonJoiner && r != joiner
}

// Fold returns the same text for names that differ only in letter case, in spacing, in characters
// that are not seen, or in how a character is encoded. Letters of two scripts that look alike still differ.
func Fold(name string) string {
	seen := strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point) {
			return -1
		}
		return r
	}, name)
	folded := norm.NFKC.String(cases.Fold().String(norm.NFKC.String(seen)))
	return strings.Join(strings.Fields(folded), " ")
}
