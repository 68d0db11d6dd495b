package jsondoc

import (
	"bytes"
	"hash/maphash"
	"math"
	"slices"
)

var seed = maphash.MakeSeed()

// names finds an object's members by name, in eight bytes for each: the upper
// half of an entry is a hash of the name, and the lower half its offset.
type names []uint64

func entry(name []byte, offset int) uint64 {
	return maphash.Bytes(seed, name)<<32 | uint64(uint32(offset))
}

func offsetOf(entry uint64) int { return int(entry & math.MaxUint32) }

func nameAt(text []byte, offset int) []byte {
	return Value(text[offset:stringEnd(text, offset)]).unquoted()
}

// scan goes once through text, which need not be valid. It returns the offset of
// a name that its object has had before, or 0, and whether it nests deeper than maxDepth.
func scan(text []byte, maxDepth int) (repeated int, tooDeep bool) {
	var starts [MaxDepth + wrapperDepth]int // where in open the names of each level begin
	open := make(names, 0, 32)
	for at, depth := 0, 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			start := at
			for at = stringEnd(text, at); at < len(text) && text[at] <= ' '; {
				at++
			}
			if at < len(text) && text[at] == ':' {
				open = append(open, entry(nameAt(text, start), start))
			}
			at--
		case '{', '[':
			if depth == maxDepth {
				return 0, true
			}
			starts[depth], depth = len(open), depth+1
		case '}', ']':
			if depth == 0 {
				return 0, false
			}
			if depth--; repeated == 0 {
				repeated = open[starts[depth]:].repeated(text)
			}
			open = open[:starts[depth]]
		}
	}
	return repeated, false
}

func (n names) repeated(text []byte) (offset int) {
	slices.Sort(n)
	for i := range n {
		for j := i + 1; j < len(n) && n[j]>>32 == n[i]>>32; j++ {
			if bytes.Equal(nameAt(text, offsetOf(n[i])), nameAt(text, offsetOf(n[j]))) {
				return offsetOf(n[j])
			}
		}
	}
	return 0
}

// Lookup returns a quick [Value.Member], for asking about many names.
func (v Value) Lookup() func(name []byte) Value {
	if v.Kind() != Object {
		return func([]byte) Value { return nil }
	}
	n := make(names, 0, v.Len())
	for at := v.skip(1); v[at] != '}'; at = v.skip(at) {
		n = append(n, entry(nameAt(v, at), at))
		_, at = v.next(v.skip(stringEnd(v, at)))
	}
	slices.Sort(n)
	return func(name []byte) Value {
		first := entry(name, 0)
		for i, _ := slices.BinarySearch(n, first); i < len(n) && n[i]>>32 == first>>32; i++ {
			if at := offsetOf(n[i]); bytes.Equal(nameAt(v, at), name) {
				value, _ := v.next(v.skip(stringEnd(v, at)))
				return value
			}
		}
		return nil
	}
}
