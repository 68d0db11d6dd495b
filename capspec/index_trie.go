package capspec

import (
	"math/bits"
	"slices"
)

// trie is a persistent multimap from a hash to specs: a hash array mapped trie.
// A change copies only the slots on its way, so that older versions stay valid
// for their readers and a change costs the same however many specs there are.
type trie struct{ root slot }

// slot is one of three things. They share a struct so that each level of a lookup
// costs one cache miss, which is most of what a decision among many specs costs.
//
//   - a leaf: a spec under its key
//   - a list: leaves that share a key, with the first one's spec as its mark
//   - a branch: no spec, and in key a bit for each of its 64 children that exists
type slot struct {
	key   uint64
	spec  *Spec
	below []slot
}

// edit holds the arrays that one batch of changes made, and so may change in place.
type edit map[*slot]bool

const branchBits = 6

// locate returns the bit of key's child in a branch, and where that is or belongs.
func (s *slot) locate(key uint64, shift uint) (bit uint64, at int) {
	bit = 1 << (key >> shift & (1<<branchBits - 1))
	return bit, bits.OnesCount64(s.key & (bit - 1))
}

// find returns a leaf for each spec under key.
func (t *trie) find(key uint64) []slot {
	branch := &t.root
	for shift := uint(0); ; shift += branchBits {
		bit, at := branch.locate(key, shift)
		if branch.key&bit == 0 {
			return nil
		}
		switch s := &branch.below[at]; {
		case s.spec == nil:
			branch = s
		case s.key != key:
			return nil
		case s.below != nil:
			return s.below
		default:
			return branch.below[at : at+1]
		}
	}
}

// own makes s.below safe to change in place, with room for more slots. It copies
// the array unless this edit has made it, since older indexes still read the others.
func (e edit) own(s *slot, more int) {
	if len(s.below) > 0 && e[&s.below[0]] {
		if cap(s.below) >= len(s.below)+more {
			return
		}
		delete(e, &s.below[0])
		more += len(s.below) / 4
	}
	s.below = append(make([]slot, 0, len(s.below)+more), s.below...)
	e[&s.below[:1][0]] = true
}

func (s *slot) insert(e edit, shift uint, leaf slot) {
	bit, at := s.locate(leaf.key, shift)
	if s.key&bit == 0 {
		e.own(s, 1)
		s.key |= bit
		s.below = slices.Insert(s.below, at, leaf)
		return
	}
	e.own(s, 0)
	child := &s.below[at]
	switch {
	case child.spec == nil:
		child.insert(e, shift+branchBits, leaf)
	case child.key != leaf.key:
		var branch slot
		branch.insert(e, shift+branchBits, *child)
		branch.insert(e, shift+branchBits, leaf)
		*child = branch
	default:
		if child.below == nil {
			child.below = []slot{*child}
		}
		e.own(child, 1)
		child.below = append(child.below, leaf)
	}
}

// remove takes a leaf out of a branch that holds it.
func (s *slot) remove(e edit, shift uint, leaf slot) {
	e.own(s, 0)
	bit, at := s.locate(leaf.key, shift)
	child := &s.below[at]
	if child.spec == nil {
		child.remove(e, shift+branchBits, leaf)
	} else if len(child.below) > 1 {
		e.own(child, 0)
		place := slices.IndexFunc(child.below, func(other slot) bool { return other.spec == leaf.spec })
		child.below = slices.Delete(child.below, place, place+1)
		child.spec = child.below[0].spec
		return
	}
	if child.spec != nil || child.key == 0 {
		s.key &^= bit
		s.below = slices.Delete(s.below, at, at+1)
	}
}

func (s *slot) walk(yield func(*Spec) bool) bool {
	if s.spec != nil && s.below == nil {
		return yield(s.spec)
	}
	for i := range s.below {
		if !s.below[i].walk(yield) {
			return false
		}
	}
	return true
}
