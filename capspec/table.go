package capspec

import (
	"math/bits"
	"slices"
)

// table is a persistent multimap from a hash to specs: a hash array mapped trie.
// A change copies only the nodes on its way, so that older versions stay valid
// for their readers and a change costs the same however many specs there are.
type table struct{ root *node }

// edit marks the nodes that one batch of changes made, and so may change in place.
type edit struct{ _ byte } // not empty, so that each has an address of its own

type node struct {
	present uint64 // which of the 64 branches have a slot; 0 in a list of specs that share a key
	slots   []slot
	owner   *edit
}

// slot holds a spec with its key, a list with the key of its specs, or a branch.
type slot struct {
	key   uint64
	spec  *Spec
	child *node
}

const branchBits = 6

func (s *slot) isBranch() bool { return s.child != nil && s.child.present != 0 }

// locate returns the bit of key's branch, and where its slot is or belongs.
func (n *node) locate(key uint64, shift uint) (bit uint64, at int) {
	bit = 1 << (key >> shift & (1<<branchBits - 1))
	return bit, bits.OnesCount64(n.present & (bit - 1))
}

// find returns a slot for each spec under key.
func (t table) find(key uint64) []slot {
	for n, shift := t.root, uint(0); n != nil; shift += branchBits {
		bit, at := n.locate(key, shift)
		if n.present&bit == 0 {
			return nil
		}
		switch s := &n.slots[at]; {
		case s.isBranch():
			n = s.child
		case s.key != key:
			return nil
		case s.child != nil:
			return s.child.slots
		default:
			return n.slots[at : at+1]
		}
	}
	return nil
}

func (n *node) editable(e *edit) *node {
	switch {
	case n == nil:
		return &node{owner: e}
	case n.owner == e:
		return n
	}
	return &node{present: n.present, slots: slices.Clone(n.slots), owner: e}
}

func (n *node) insert(e *edit, shift uint, key uint64, spec *Spec) *node {
	n = n.editable(e)
	entry := slot{key: key, spec: spec}
	bit, at := n.locate(key, shift)
	if n.present&bit == 0 {
		n.present |= bit
		n.slots = slices.Insert(n.slots, at, entry)
		return n
	}
	switch s := &n.slots[at]; {
	case s.isBranch():
		s.child = s.child.insert(e, shift+branchBits, key, spec)
	case s.key != key:
		branch := &node{slots: []slot{*s}, owner: e}
		branch.present, _ = branch.locate(s.key, shift+branchBits)
		*s = slot{child: branch.insert(e, shift+branchBits, key, spec)}
	case s.child != nil:
		s.child = s.child.editable(e)
		s.child.slots = append(s.child.slots, entry)
	default:
		*s = slot{key: key, child: &node{slots: []slot{*s, entry}, owner: e}}
	}
	return n
}

// remove takes out a spec that is under key. It returns nil for an emptied node.
func (n *node) remove(e *edit, shift uint, key uint64, spec *Spec) *node {
	n = n.editable(e)
	if n.present == 0 {
		at := slices.Index(n.slots, slot{key: key, spec: spec})
		n.slots = slices.Delete(n.slots, at, at+1)
	} else {
		bit, at := n.locate(key, shift)
		s := &n.slots[at]
		if s.child != nil {
			s.child = s.child.remove(e, shift+branchBits, key, spec)
		}
		if s.child == nil {
			n.present &^= bit
			n.slots = slices.Delete(n.slots, at, at+1)
		}
	}
	if len(n.slots) == 0 {
		return nil
	}
	return n
}

func (n *node) walk(yield func(*Spec) bool) bool {
	if n == nil {
		return true
	}
	for _, s := range n.slots {
		if s.spec != nil && !yield(s.spec) || !s.child.walk(yield) {
			return false
		}
	}
	return true
}
