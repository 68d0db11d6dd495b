package capspec

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Field names a part of a JSON asset, as it was written after the "#" of a
// pattern: the name of a top-level member, or a JSON Pointer. In a pointer, "*" is
// every member or element, and a name that meets a list applies to each element.
type Field string

func parseField(s string) (Field, error) {
	if err := checkText(s); err != nil {
		return "", err
	}
	switch {
	case s == "":
		return "", errors.New(`no field follows the "#": name one, or write "\#" for the character`)
	case s[0] != '/' && strings.Contains(s, "/"):
		return "", fmt.Errorf(`the field %q holds a slash: write a JSON Pointer, such as "#/a/b"`, s)
	case s[0] == '/' && !jsontext.Pointer(s).IsValid():
		return "", fmt.Errorf(`%q is not a JSON Pointer: "~" must be followed by 0 or 1`, s)
	case strings.Count(s, "/") > jsondoc.MaxDepth:
		return "", fmt.Errorf("a field may lie at most %d levels deep", jsondoc.MaxDepth)
	}
	return Field(s), nil
}

// Tokens returns the names that lead to the field from the top of the asset.
func (f Field) Tokens() []string {
	if !strings.HasPrefix(string(f), "/") {
		return []string{string(f)}
	}
	return slices.Collect(jsontext.Pointer(f).Tokens())
}

// FieldDeny is a field, and what the caller may not do with it.
type FieldDeny struct {
	Field  Field
	Levels crudx.Set
}
