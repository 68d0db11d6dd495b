package capspec

import "math/bits"

// trie is a persistent map from a hash to a value that is not zero: a hash array mapped trie.
// A change copies only the arrays on its way, so older versions stay valid for their readers.
//
// It is empty, a leaf, or a fork. They share a struct so that each level of a lookup
// costs one cache miss, which is most of what a decision among many specs costs.
type trie[V comparable] struct {
	// key is a leaf's hash. In a fork it has a bit for each of the 64 children that exists.
	key uint64
	// value is set in a leaf, and below in a fork.
	value V
	below []trie[V]
}

const forkBits = 6

func (t *trie[V]) isEmpty() bool { return t.below == nil && isZero(t.value) }

func isZero[V comparable](value V) bool {
	var zero V
	return value == zero
}

// childBit returns the bit of the child that a key belongs to, in a fork that comes after shift bits.
func childBit(key uint64, shift uint) uint64 { return 1 << (key << shift >> (64 - forkBits)) }

func (t *trie[V]) child(bit uint64) *trie[V] { return &t.below[bits.OnesCount64(t.key&(bit-1))] }

// find returns the value under key.
func (t *trie[V]) find(key uint64) (none V) {
	for rest := key; t.below != nil; rest <<= forkBits {
		bit := childBit(rest, 0)
		if t.key&bit == 0 {
			return none
		}
		t = t.child(bit)
	}
	if t.key != key {
		return none
	}
	return t.value
}

// with returns the trie after some changes, which are sorted by key. Apply makes the
// new value of one key, and may overwrite that key's changes.
func (t trie[V]) with(changes []change, shift uint, apply func(V, []change) V) trie[V] {
	if len(changes) == 0 {
		return t
	}
	key := changes[0].key
	oneKey := key == changes[len(changes)-1].key
	switch {
	case t.below != nil:
	case oneKey && (t.isEmpty() || t.key == key):
		if next := apply(t.value, changes); !isZero(next) {
			return trie[V]{key: key, value: next}
		}
		return trie[V]{}
	case !t.isEmpty():
		t = trie[V]{key: childBit(t.key, shift), below: []trie[V]{t}}
	}
	return t.forkWith(changes, shift, apply)
}

// forkWith is [trie.with] for a trie that is a fork or empty.
func (t trie[V]) forkWith(changes []change, shift uint, apply func(V, []change) V) trie[V] {
	children := t.key
	for i := range changes {
		children |= childBit(changes[i].key, shift)
	}
	next := trie[V]{below: make([]trie[V], 0, bits.OnesCount64(children))}
	for ; children != 0; children &= children - 1 {
		bit := children & -children
		var child trie[V]
		if t.key&bit != 0 {
			child = *t.child(bit)
		}
		n := 0
		for n < len(changes) && childBit(changes[n].key, shift) == bit {
			n++
		}
		child = child.with(changes[:n], shift+forkBits, apply)
		changes = changes[n:]
		if !child.isEmpty() {
			next.key |= bit
			next.below = append(next.below, child)
		}
	}
	switch {
	case len(next.below) == 0:
		return trie[V]{}
	case len(next.below) == 1 && next.below[0].below == nil:
		return next.below[0]
	}
	return next
}

// leaves visits each key and its value. Like every walk of the index, it stops when
// visit returns false, and reports whether it came to the end.
func (t *trie[V]) leaves(visit func(uint64, V) bool) bool {
	if t.below == nil {
		return t.isEmpty() || visit(t.key, t.value)
	}
	for i := range t.below {
		if !t.below[i].leaves(visit) {
			return false
		}
	}
	return true
}

// eachSpec visits every spec of a trie.
func eachSpec(t *trie[entry], visit func(*Spec) bool) bool {
	return t.leaves(func(_ uint64, e entry) bool { return e.each(visit) })
}

// An entry is the specs under one key: none, one, or a group.
type entry struct {
	spec  *Spec
	group *group
}

// maxFew is the most specs that are tried in turn rather than told apart by a [term].
const maxFew = 4

// A group is several specs that agree in their terms so far. It has either few or branches.
type group struct {
	size int
	few  []*Spec
	// branches hold the specs by their next term, and are sorted by shape.
	branches []branch
}

// A branch holds those specs of a group whose next term has one shape.
type branch struct {
	shape
	size int32
	// next has them by that term's key. It is empty if they have no term left.
	next trie[entry]
	// pile has them if they have no term left, and once more if the term is a [firstObjectFilter].
	pile *pile
}

func (e entry) size() int {
	switch {
	case e.group != nil:
		return e.group.size
	case e.spec != nil:
		return 1
	}
	return 0
}

// each visits every spec once.
func (e entry) each(visit func(*Spec) bool) bool {
	if e.group == nil {
		return e.spec == nil || visit(e.spec)
	}
	for _, spec := range e.group.few {
		if !visit(spec) {
			return false
		}
	}
	for i := range e.group.branches {
		if !e.group.branches[i].each(visit) {
			return false
		}
	}
	return true
}

func (b *branch) each(visit func(*Spec) bool) bool {
	if b.kind == noTerm {
		return b.pile.each(visit)
	}
	return eachSpec(&b.next, visit)
}
