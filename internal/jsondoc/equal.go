package jsondoc

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Equal reports whether two values mean the same: the order of members, escapes
// and the spelling of numbers do not count.
func Equal(a, b Value) bool {
	if bytes.Equal(a, b) {
		return true
	}
	if a.Kind() != b.Kind() {
		return false
	}
	switch a.Kind() {
	case Number:
		return SameNumber(string(a), string(b))
	case Array:
		return equalArrays(a, b)
	case Object:
		return equalObjects(a, b)
	case Absent, Null, Bool, String:
		return bytes.Equal(a.unquoted(), b.unquoted())
	}
	return false
}

func equalArrays(a, b Value) bool {
	at := b.skip(1)
	for _, element := range a.Elements() {
		if b[at] == ']' {
			return false
		}
		other, end := b.next(at)
		if !Equal(element, other) {
			return false
		}
		at = b.skip(end)
	}
	return b[at] == ']'
}

func equalObjects(a, b Value) bool {
	inA := a.Lookup()
	for name, value := range b.Members() {
		if !Equal(inA(name), value) {
			return false
		}
	}
	return a.Len() == b.Len()
}

// AppendKey appends bytes that are the same for two values just if they are [Equal]. They are not JSON.
func AppendKey(key []byte, v Value) []byte {
	key = append(key, byte(v.Kind()))
	switch v.Kind() {
	case Number:
		n := normalNumber(string(v))
		key = strconv.AppendBool(key, n.negative)
		key = binary.AppendVarint(key, n.exponent)
		return appendCounted(key, []byte(n.digits))
	case Array:
		key = binary.AppendUvarint(key, uint64(v.Len()))
		for _, element := range v.Elements() {
			key = AppendKey(key, element)
		}
		return key
	case Object:
		return appendMembersKey(key, v)
	case Absent, Null, Bool, String:
	}
	return appendCounted(key, v.unquoted())
}

func appendMembersKey(key []byte, object Value) []byte {
	type member struct {
		name  []byte
		value Value
	}
	members := make([]member, 0, 8)
	for name, value := range object.Members() {
		members = append(members, member{name, value})
	}
	slices.SortFunc(members, func(a, b member) int { return bytes.Compare(a.name, b.name) })
	key = binary.AppendUvarint(key, uint64(len(members)))
	for _, m := range members {
		key = AppendKey(appendCounted(key, m.name), m.value)
	}
	return key
}

func appendCounted(key, text []byte) []byte {
	return append(binary.AppendUvarint(key, uint64(len(text))), text...)
}

// IsNumber reports whether text is a JSON number.
func IsNumber(text string) bool {
	v := jsontext.Value(text)
	return v.Kind() == jsontext.KindNumber && v.IsValid() && strings.TrimSpace(text) == text
}

// SameNumber reports whether two JSON numbers are exactly equal. It never
// expands an exponent, so its cost is that of the text.
func SameNumber(a, b string) bool {
	if a == b {
		return true
	}
	if !strings.ContainsAny(a, ".eE-") && !strings.ContainsAny(b, ".eE-") {
		return false // A plain integer has only one spelling.
	}
	return normalNumber(a) == normalNumber(b)
}

// decimal is the number digits × 10^exponent, with no zero at either end of digits.
type decimal struct {
	negative bool
	digits   string
	exponent int64
}

func normalNumber(text string) decimal {
	mantissa, power, _ := strings.Cut(strings.ToLower(text), "e")
	mantissa, negative := strings.CutPrefix(mantissa, "-")
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return decimal{}
	}
	exponent, err := strconv.ParseInt(power, 10, 62)
	if err != nil && power != "" {
		return decimal{digits: text} // too large to shift: equal only to its own spelling
	}
	return decimal{negative, digits, exponent + int64(len(padded)-len(digits)-len(fraction))}
}
