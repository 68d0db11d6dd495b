// Package jsondoc is the one way in for users' JSON. It reads the encodings that
// people save, refuses what is ambiguous, and walks a document without building
// a tree, so that numbers stay exact and members keep their order.
package jsondoc

import (
	"bytes"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/internal/problem"
)

// MaxDepth is how deeply arrays and objects may nest.
const MaxDepth = 64

// Read checks that data is one JSON value with no repeated member.
func Read(data []byte) (Value, error) { return read(data) }

// CheckSyntax is like [Read] for a document that is only stored: repeated
// members and lone surrogates pass.
func CheckSyntax(data []byte) error {
	_, err := read(data, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return err
}

func read(data []byte, options ...jsontext.Options) (Value, error) {
	text, err := Text(data)
	if err != nil {
		return nil, err
	}
	if tooDeep(text) {
		return nil, problem.New(problem.Invalid, "the JSON is nested more than %d levels deep: flatten it", MaxDepth)
	}
	if !jsontext.Value(text).IsValid(options...) {
		return nil, diagnose(text, options)
	}
	return bytes.TrimSpace(text), nil
}

func tooDeep(text []byte) bool {
	depth := 0
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			at = stringEnd(text, at) - 1
		case '{', '[':
			if depth++; depth > MaxDepth {
				return true
			}
		case '}', ']':
			depth--
		}
	}
	return false
}

// diagnose says why text is not valid.
func diagnose(text []byte, options []jsontext.Options) error {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), options...)
	_, err := decoder.ReadValue()
	if errors.Is(err, io.EOF) {
		return problem.New(problem.Malformed, "the text is empty: JSON is needed here")
	}
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	if !ok {
		return problem.New(problem.Malformed, "line %d: there is more text after the JSON value: put several values in an array", Line(text, int(decoder.InputOffset())))
	}
	line := Line(text, int(syntax.ByteOffset))
	if errors.Is(err, jsontext.ErrDuplicateName) {
		return problem.At(string(syntax.JSONPointer),
			problem.New(problem.RepeatedMember, "line %d: the member %q is repeated: give it once", line, syntax.JSONPointer.LastToken()))
	}
	return problem.New(problem.Malformed, "line %d: this is not valid JSON: %v", line, syntax.Err)
}
