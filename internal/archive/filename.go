package archive

import (
	"fmt"
	"path"
	"strings"
	"unicode"
)

const (
	contentFolder = "content"
	// maxSegmentBytes and maxFolderBytes leave room for the folder that an archive is unpacked in.
	maxSegmentBytes   = 64
	maxFolderBytes    = 400
	maxExtensionBytes = 10
	maxFileNameBytes  = 1024
	// numberMark is in the name of every file and of no folder, since a path can be both.
	numberMark = "~"
)

// fileName returns the name of the entry with an asset's content. It resembles the path, for people.
// The number keeps it apart from all others, also where letter case does not.
func fileName(assetPath string, number int64) string {
	segments := strings.Split(assetPath, "/")
	folder := contentFolder
	for _, segment := range segments[:len(segments)-1] {
		if len(folder) < maxFolderBytes {
			folder += "/" + plainSegment(segment)
		}
	}
	last := segments[len(segments)-1]
	extension := path.Ext(last)
	if len(extension) > maxExtensionBytes || strings.Map(plainRune, extension) != extension || extension == "." {
		extension = ""
	}
	stem := plainSegment(strings.TrimSuffix(last, extension))
	return fmt.Sprintf("%s/%s%s%d%s", folder, stem, numberMark, number, extension)
}

// plainSegment returns a short name that is not hidden, and that a shell takes as it is.
func plainSegment(segment string) string {
	plain := strings.Map(plainRune, segment)
	plain = strings.ToValidUTF8(plain[:min(len(plain), maxSegmentBytes)], "")
	plain = strings.Trim(plain, ".")
	if plain == "" {
		return "_"
	}
	return plain
}

func plainRune(r rune) rune {
	if unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) || strings.ContainsRune("._-", r) {
		return r
	}
	return '_'
}

// isFileName reports whether name can be that of the content with the given number. It does not
// compare with [fileName], whose idea of a letter changes with the version of Unicode.
func isFileName(name string, number int64) bool {
	stem, rest, _ := strings.Cut(name, numberMark)
	digits, _, _ := strings.Cut(rest, ".")
	isOdd := func(r rune) bool {
		return unicode.IsControl(r) || r <= unicode.MaxASCII && r != '/' && plainRune(r) != r
	}
	return len(name) <= maxFileNameBytes && path.Clean(name) == name && strings.HasPrefix(stem, contentFolder+"/") &&
		digits == fmt.Sprint(number) && !strings.Contains(rest, "/") && !strings.ContainsFunc(stem+rest, isOdd)
}
