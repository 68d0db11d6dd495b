// Package jsondoc is the only reader of users' JSON. It reads the encodings that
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

// wrapperDepth is the extra nesting that [ReadWrapper] allows: an object and a list in it,
// as a rules file has around each spec.
const wrapperDepth = 2

// Read checks that data is one JSON value with no repeated member.
func Read(data []byte) (Value, error) { return readUnique(data, MaxDepth) }

// ReadWrapper is like [Read] for a list of documents, or an object with such lists.
// It leaves room for documents that are as deep as one may be by itself. The caller
// must still pass each of them to [Read].
func ReadWrapper(data []byte) (Value, error) { return readUnique(data, MaxDepth+wrapperDepth) }

func readUnique(data []byte, maxDepth int) (Value, error) {
	if isPlainObject(data) {
		return data, nil
	}
	text, repeated, err := read(data, maxDepth, strictly)
	if err != nil {
		return nil, err
	}
	if repeated > 0 {
		return nil, errRepeated(text, repeated)
	}
	return bytes.TrimSpace(text), nil
}

// CheckSyntax is like [Read] for a document that is only stored: repeated
// members and lone surrogates pass.
func CheckSyntax(data []byte) error {
	_, _, err := read(data, MaxDepth, leniently)
	return err
}

// allowRepeated leaves repeated members to [scan], since the library keeps a map of
// each object's names, which can be ten times the size of the document.
var allowRepeated = jsontext.AllowDuplicateNames(true)

// The options of [Read] and of [CheckSyntax]. A list that is made in each call would be allocated.
var (
	strictly  = []jsontext.Options{allowRepeated}
	leniently = []jsontext.Options{allowRepeated, jsontext.AllowInvalidUTF8(true)}
)

// read decodes data to UTF-8 and checks its syntax and depth. repeated is the offset
// in text of a repeated member's name, or 0.
func read(data []byte, maxDepth int, options []jsontext.Options) (text []byte, repeated int, err error) {
	if text, err = Text(data); err != nil {
		return nil, 0, err
	}
	repeated, tooDeep := scan(text, maxDepth)
	if tooDeep {
		return nil, 0, problem.New(problem.Invalid, "the JSON is nested more than %d levels deep: flatten it", MaxDepth)
	}
	if !jsontext.Value(text).IsValid(options...) {
		return nil, 0, diagnose(text, options)
	}
	return text, repeated, nil
}

// diagnose says why text is not valid.
func diagnose(text []byte, options []jsontext.Options) error {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), options...)
	_, err := decoder.ReadValue()
	if errors.Is(err, io.EOF) {
		return problem.New(problem.Malformed, "the text is empty: JSON is needed here")
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return problem.New(problem.Malformed, "line %d: this is not valid JSON: %v", Line(text, int(syntax.ByteOffset)), syntax.Err)
	}
	return problem.New(problem.Malformed, "line %d: there is more text after the JSON value: put several values in an array", Line(text, int(decoder.InputOffset())))
}

// errRepeated names the member of a valid document whose name starts at offset.
func errRepeated(text []byte, offset int) error {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), allowRepeated)
	for decoder.InputOffset() <= int64(offset) {
		if _, err := decoder.ReadToken(); err != nil {
			return err
		}
	}
	pointer := decoder.StackPointer()
	err := problem.New(problem.RepeatedMember, "line %d: the member %.100q is repeated: give it once",
		Line(text, offset), pointer.LastToken())
	return problem.At(string(pointer), err)
}
