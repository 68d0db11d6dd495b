package store

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// addSearch appends the condition that a column of JSON holds a text, in any letter case: as it
// is, or as it is written in a string. It adds nothing for an empty text.
//
// PostgreSQL's lower follows the database's locale: in "C" it knows only ASCII, and in a Turkish
// one "I" is not "i". So it is used for ASCII alone, and told what to do with the text's other letters.
func (c *conditions) addSearch(column, text string) {
	folded := strings.Map(foldCase, ReplaceNUL(text))
	from, to := otherCases(folded)
	holds := `strpos(translate(lower(` + column + ` COLLATE "C"), ?, ?), ?) > 0`
	escaped := jsonEscapes.Replace(folded)
	if escaped == folded {
		c.add(text != "", holds, from, to, folded)
	} else {
		c.add(true, holds+" OR "+holds, from, to, folded, from, to, escaped)
	}
}

var jsonEscapes = strings.NewReplacer(`"`, `\"`, `\`, `\\`)

// foldCase returns the one form that stands for a letter in all its cases.
func foldCase(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

// otherCases returns the letters outside ASCII that fold to those of a folded text, and
// what each of them folds to.
func otherCases(folded string) (from, to string) {
	var variants []rune
	seen := map[rune]bool{}
	for _, letter := range folded {
		if seen[letter] {
			continue
		}
		seen[letter] = true
		for r := unicode.SimpleFold(letter); r != letter; r = unicode.SimpleFold(r) {
			if r >= utf8.RuneSelf {
				variants = append(variants, r)
			}
		}
	}
	if seen['i'] {
		variants = append(variants, 'İ', 'ı') // SimpleFold leaves out the Turkish pair.
	}
	from = string(variants)
	return from, strings.Map(foldCase, from)
}
