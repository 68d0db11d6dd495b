package jsondoc

import (
	"bytes"
	"iter"
	"unique"
	"unsafe"

	"github.com/go-json-experiment/json/jsontext"
)

// Value is valid JSON with no space around it, as [Read] returns it. Nil is a
// value that is absent.
type Value []byte

// Kind is the JSON type of a value.
type Kind uint8

// The kinds of value.
const (
	Absent Kind = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"nothing", "null", "true or false", "a number", "a string", "an array", "an object"}[k]
}

// Kind returns the type of v.
func (v Value) Kind() Kind {
	if len(v) == 0 {
		return Absent
	}
	switch v[0] {
	case 'n':
		return Null
	case 't', 'f':
		return Bool
	case '"':
		return String
	case '[':
		return Array
	case '{':
		return Object
	}
	return Number
}

// Text returns the content of a string, and any other value as it is written.
func (v Value) Text() string { return string(v.unquoted()) }

// SharedText is [Value.Text] for a text that very many documents have. They share one copy of it.
func (v Value) SharedText() string { return unique.Make(v.lentText()).Value() }

// lentText is [Value.Text] without a copy. It must not be kept, since it changes when v does.
func (v Value) lentText() string {
	text := v.unquoted()
	return unsafe.String(unsafe.SliceData(text), len(text))
}

// unquoted is [Value.Text] as bytes. They are a part of v, unless the string has escapes.
func (v Value) unquoted() []byte {
	if v.Kind() != String {
		return v
	}
	if bytes.IndexByte(v, '\\') < 0 {
		return v[1 : len(v)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, v) // v is valid
	return text
}

// Members yields the names and values of an object, and nothing for any other value.
func (v Value) Members() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		if v.Kind() != Object {
			return
		}
		for at := v.skip(1); v[at] != '}'; at = v.skip(at) {
			var name, value Value
			name, at = v.next(at)
			value, at = v.next(v.skip(at))
			if !yield(name.unquoted(), value) {
				return
			}
		}
	}
}

// Elements yields the indexes and values of an array, and nothing for any other value.
func (v Value) Elements() iter.Seq2[int, Value] {
	return func(yield func(int, Value) bool) {
		if v.Kind() != Array {
			return
		}
		at := v.skip(1)
		for i := 0; v[at] != ']'; i++ {
			element, end := v.next(at)
			if !yield(i, element) {
				return
			}
			at = v.skip(end)
		}
	}
}

// Cursor returns a function that gives an array's elements one by one, and then nil.
// It is for walking two arrays side by side.
func (v Value) Cursor() func() Value {
	if v.Kind() != Array {
		return func() Value { return nil }
	}
	at := 1
	return func() (element Value) {
		at = v.skip(at)
		if v[at] != ']' {
			element, at = v.next(at)
		}
		return element
	}
}

// Len returns the number of elements or members.
func (v Value) Len() (n int) {
	for range v.Elements() {
		n++
	}
	for range v.Members() {
		n++
	}
	return n
}

// Member returns the value of an object's member, or nil.
func (v Value) Member(name string) Value {
	for key, value := range v.Members() {
		if string(key) == name {
			return value
		}
	}
	return nil
}

// Compact returns a copy of v without insignificant space.
func (v Value) Compact() Value {
	out := jsontext.Value(bytes.Clone(v))
	_ = out.Compact() // v is valid
	return Value(out)
}

// MarshalJSON returns v itself.
func (v Value) MarshalJSON() ([]byte, error) { return jsontext.Value(v).MarshalJSON() }

// UnmarshalJSON keeps a copy of data.
func (v *Value) UnmarshalJSON(data []byte) error {
	*v = bytes.Clone(data)
	return nil
}

// skip returns the first offset, from at on, that holds no space, comma or colon.
func (v Value) skip(at int) int {
	for v[at] <= ' ' || v[at] == ',' || v[at] == ':' {
		at++
	}
	return at
}

// next returns the value that starts at start, and where it ends.
func (v Value) next(start int) (Value, int) {
	at := start
	switch v[at] {
	case '"':
		at = stringEnd(v, at)
	case '{', '[':
		for depth := 0; at == start || depth > 0; at++ {
			switch v[at] {
			case '"':
				at = stringEnd(v, at) - 1
			case '{', '[':
				depth++
			case '}', ']':
				depth--
			}
		}
	default:
		for v[at] > ' ' && v[at] != ',' && v[at] != '}' && v[at] != ']' {
			at++
		}
	}
	return v[start:at:at], at
}

// stringEnd returns the offset after the string that starts at start.
func stringEnd(text []byte, start int) int {
	for at := start + 1; ; at++ {
		distance := bytes.IndexByte(text[at:], '"')
		if distance < 0 {
			return len(text)
		}
		at += distance
		backslashes := 0
		for text[at-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 { // They escape each other, and not the quote.
			return at + 1
		}
	}
}
