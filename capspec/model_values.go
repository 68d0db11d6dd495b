package capspec

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/caphub/caphub/internal/jsondoc"
)

// Value is one JSON value in a filter, a control object or a request's
// arguments. Numbers keep every digit. The zero Value is absent.
type Value struct {
	kind jsondoc.Kind
	text string // the content of a string; the JSON of anything else
}

// Text returns a string as a Value.
func Text(s string) Value { return Value{jsondoc.String, s} }

// Int returns a number as a Value.
func Int(n int64) Value { return Value{jsondoc.Number, strconv.FormatInt(n, 10)} }

// ParseValue reads any JSON value.
func ParseValue(data []byte) (Value, error) {
	v, err := jsondoc.Read(data)
	return valueOf(v), err
}

func valueOf(v jsondoc.Value) Value {
	if v.Kind() == jsondoc.Array || v.Kind() == jsondoc.Object {
		v = v.Compact()
	}
	return Value{v.Kind(), v.Text()}
}

// String returns the content of a string, the JSON of any other value, and ""
// for an absent one.
func (v Value) String() string { return v.text }

// IsZero reports whether the value is absent.
func (v Value) IsZero() bool { return v.kind == jsondoc.Absent }

// IsNull reports whether the value is JSON's null.
func (v Value) IsNull() bool { return v.kind == jsondoc.Null }

// IsFlat reports whether the value is a scalar or a list of scalars.
func (v Value) IsFlat() bool {
	nests := func(v Value) bool { return v.kind == jsondoc.Array || v.kind == jsondoc.Object }
	return v.kind != jsondoc.Object && !v.holds(nests)
}

func (v Value) json() jsondoc.Value {
	switch v.kind {
	case jsondoc.Absent:
		return nil
	case jsondoc.String:
		return jsondoc.Quote(v.text)
	case jsondoc.Null, jsondoc.Bool, jsondoc.Number, jsondoc.Array, jsondoc.Object:
	}
	return jsondoc.Value(v.text)
}

// MarshalJSON writes the value.
func (v Value) MarshalJSON() ([]byte, error) { return v.json().MarshalJSON() }

// holds reports whether v is a list with an item that passes test.
func (v Value) holds(test func(Value) bool) bool {
	if v.kind == jsondoc.Array {
		for _, item := range v.json().Elements() {
			if test(Value{item.Kind(), item.Text()}) {
				return true
			}
		}
	}
	return false
}

// equals compares scalars of one type.
func (v Value) equals(other Value) bool {
	if v.kind == jsondoc.Number && other.kind == jsondoc.Number {
		return jsondoc.SameNumber(v.text, other.text)
	}
	return v == other && !v.IsZero()
}

// resembles also takes a scalar and its text as the same, so that a deny on 5 is
// not shed by sending "5", as a query string must.
func (v Value) resembles(other Value) bool {
	if v.kind == other.kind || v.IsZero() || other.IsZero() {
		return v.equals(other)
	}
	numeric := v.kind == jsondoc.Number || other.kind == jsondoc.Number
	return v.text == other.text ||
		numeric && jsondoc.IsNumber(v.text) && jsondoc.IsNumber(other.text) && jsondoc.SameNumber(v.text, other.text)
}

// Values is a JSON object of [Value]s. It is immutable, and the zero Values is empty.
type Values struct{ members []member } // sorted by name

type member struct {
	name  string
	value Value
}

func compareMembers(a, b member) int { return strings.Compare(a.name, b.name) }

// NewValues returns the members of a map, but for absent ones.
func NewValues(values map[string]Value) Values {
	members := make([]member, 0, len(values))
	for name, value := range values {
		if !value.IsZero() {
			members = append(members, member{name, value})
		}
	}
	slices.SortFunc(members, compareMembers)
	return Values{members}
}

func valuesOf(object jsondoc.Value) Values {
	if object.Kind() != jsondoc.Object || len(object) == len("{}") {
		return Values{}
	}
	members := make([]member, 0, object.Len())
	for name, value := range object.Members() {
		members = append(members, member{string(name), valueOf(value)})
	}
	slices.SortFunc(members, compareMembers)
	return Values{members}
}

// Len returns the number of members.
func (vs Values) Len() int { return len(vs.members) }

// IsZero reports whether there are no members.
func (vs Values) IsZero() bool { return len(vs.members) == 0 }

// Get returns a member's value, which is absent if there is no such member.
func (vs Values) Get(name string) Value {
	if i, ok := slices.BinarySearchFunc(vs.members, member{name: name}, compareMembers); ok {
		return vs.members[i].value
	}
	return Value{}
}

// All yields the members, sorted by name.
func (vs Values) All() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		for _, m := range vs.members {
			if !yield(m.name, m.value) {
				return
			}
		}
	}
}

// With returns vs with one member set, or removed if value is absent.
func (vs Values) With(name string, value Value) Values {
	members := slices.Clone(vs.members)
	i, found := slices.BinarySearchFunc(members, member{name: name}, compareMembers)
	if found {
		members = slices.Delete(members, i, i+1)
	}
	if !value.IsZero() {
		members = slices.Insert(members, i, member{name, value})
	}
	return Values{members}
}

// Merge returns vs with the members of over laid on it. A null in over removes a member.
func (vs Values) Merge(over Values) Values {
	members := make([]member, 0, vs.Len()+over.Len())
	for _, m := range vs.members {
		if over.Get(m.name).IsZero() {
			members = append(members, m)
		}
	}
	for _, m := range over.members {
		if !m.value.IsNull() {
			members = append(members, m)
		}
	}
	slices.SortFunc(members, compareMembers)
	return Values{members}
}

func (vs Values) addTo(object *jsondoc.Builder) {
	for _, m := range vs.members {
		object.Add(m.name, m.value.json())
	}
}

func (vs Values) json() jsondoc.Value {
	var object jsondoc.Builder
	vs.addTo(&object)
	return object.Value()
}

// jsonIfAny is absent for empty Values.
func (vs Values) jsonIfAny() jsondoc.Value {
	if vs.IsZero() {
		return nil
	}
	return vs.json()
}

// MarshalJSON writes an object.
func (vs Values) MarshalJSON() ([]byte, error) { return vs.json(), nil }

// UnmarshalJSON reads an object.
func (vs *Values) UnmarshalJSON(data []byte) error {
	object, err := jsondoc.Read(data)
	if err != nil {
		return err
	}
	*vs = valuesOf(object)
	return object.Expect(jsondoc.Object)
}
