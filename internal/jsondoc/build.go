package jsondoc

import "github.com/go-json-experiment/json/jsontext"

// Quote returns s as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func Quote(s string) Value {
	out, _ := jsontext.AppendQuote(nil, s)
	return out
}

// Builder writes an object, member by member. The zero Builder is an empty object.
type Builder struct{ out []byte }

// Add appends a member, unless value is absent.
func (b *Builder) Add(name string, value Value) {
	if value == nil {
		return
	}
	if len(b.out) == 0 {
		b.out = append(b.out, '{')
	} else {
		b.out = append(b.out, ',')
	}
	b.out, _ = jsontext.AppendQuote(b.out, name)
	b.out = append(append(b.out, ':'), value...)
}

// AddText appends a string member, unless text is empty.
func (b *Builder) AddText(name, text string) {
	if text != "" {
		b.Add(name, Quote(text))
	}
}

// Empty reports whether nothing was added.
func (b *Builder) Empty() bool { return len(b.out) == 0 }

// Value ends the object and returns it.
func (b *Builder) Value() Value {
	if b.Empty() {
		return Value("{}")
	}
	return append(b.out, '}')
}

// List returns an array with one element for each item.
func List[T any](items []T, element func(T) Value) Value {
	out := []byte{'['}
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, element(item)...)
	}
	return append(out, ']')
}

// Pointer returns the JSON Pointer to the member of that name.
func Pointer(name string) string { return string(jsontext.Pointer("").AppendToken(name)) }
