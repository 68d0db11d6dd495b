package api

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caphub/caphub/capspec"
)

func (r *request) parsePath(s string) (capspec.Path, error) {
	return capspec.ParsePath(r.call.Owner, s)
}

// label returns a parser for one line of text of up to limit bytes.
func label(limit int) func(string) (string, error) {
	return func(s string) (string, error) {
		if len(s) > limit || strings.ContainsFunc(s, unicode.IsControl) {
			return "", fmt.Errorf("this must be up to %d bytes of text without control characters", limit)
		}
		return s, nil
	}
}

// prose returns a parser for a person's words, which may have line breaks.
func prose(limit int) func(string) (string, error) {
	return func(s string) (string, error) {
		if utf8.RuneCountInString(s) > limit || strings.Contains(s, "\x00") {
			return "", fmt.Errorf("this must be up to %d characters of text, without NUL", limit)
		}
		return s, nil
	}
}

// oneOf returns a parser for a choice of words.
func oneOf[T ~string](choices ...string) func(string) (T, error) {
	return func(s string) (T, error) {
		if !slices.Contains(choices, s) {
			return "", errors.New("it must be one of " + strings.Join(choices, ", "))
		}
		return T(s), nil
	}
}
