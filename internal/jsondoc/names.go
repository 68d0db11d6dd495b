package jsondoc

import (
	"bytes"
	"hash/maphash"
	"math"
	"slices"
)

var seed = maphash.MakeSeed()

// nameIndex finds an object's members by name, in eight bytes for each. The upper half
// of an entry is a hash of the name, and the lower half is the name's offset in the text.
// Sorting the entries thus brings equal names together.
type nameIndex []uint64

func entry(name []byte, offset int) uint64 {
	return maphash.Bytes(seed, name)<<32 | uint64(uint32(offset))
}

func hashOf(entry uint64) uint64 { return entry >> 32 }

func offsetOf(entry uint64) int { return int(entry & math.MaxUint32) }

// nameAt returns the content of the string that starts at offset.
func nameAt(text []byte, offset int) []byte {
	return Value(text[offset:stringEnd(text, offset)]).unquoted()
}

// scan goes once through text, which need not be valid. It returns the offset of
// a name that its object has had before, or 0, and whether it nests deeper than maxDepth.
func scan(text []byte, maxDepth int) (repeated int, tooDeep bool) {
	var starts [MaxDepth + wrapperDepth]int // where in open the names of each level begin
	open := make(nameIndex, 0, 32)          // the names of all objects that are not closed yet
	for at, depth := 0, 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			start := at
			at = stringEnd(text, at)
			for at < len(text) && text[at] <= ' ' {
				at++
			}
			if at < len(text) && text[at] == ':' { // The string is a name.
				open = append(open, entry(nameAt(text, start), start))
			}
			at-- // The next round must see the byte that was only looked at.
		case '{', '[':
			if depth == maxDepth {
				return 0, true
			}
			starts[depth] = len(open)
			depth++
		case '}', ']':
			if depth == 0 {
				return 0, false
			}
			depth--
			if repeated == 0 {
				repeated = open[starts[depth]:].findRepeated(text)
			}
			open = open[:starts[depth]]
		}
	}
	return repeated, false
}

// findRepeated sorts n, and returns the offset of a name that it has twice, or 0.
func (n nameIndex) findRepeated(text []byte) (offset int) {
	slices.Sort(n)
	for i := range n {
		for j := i + 1; j < len(n) && hashOf(n[j]) == hashOf(n[i]); j++ {
			if bytes.Equal(nameAt(text, offsetOf(n[i])), nameAt(text, offsetOf(n[j]))) {
				return offsetOf(n[j])
			}
		}
	}
	return 0
}

// Lookup indexes an object's members, and returns a function that does what
// [Value.Member] does without a pass over the object. It is for asking about many names.
func (v Value) Lookup() func(name []byte) Value {
	if v.Kind() != Object {
		return func([]byte) Value { return nil }
	}
	n := make(nameIndex, 0, v.Len())
	for at := v.skip(1); v[at] != '}'; at = v.skip(at) {
		n = append(n, entry(nameAt(v, at), at))
		_, at = v.next(v.skip(stringEnd(v, at)))
	}
	slices.Sort(n)
	return func(name []byte) Value {
		first := entry(name, 0)
		for i, _ := slices.BinarySearch(n, first); i < len(n) && hashOf(n[i]) == hashOf(first); i++ {
			if at := offsetOf(n[i]); bytes.Equal(nameAt(v, at), name) {
				value, _ := v.next(v.skip(stringEnd(v, at)))
				return value
			}
		}
		return nil
	}
}
