package capspec

import "slices"

// A filer makes one bucket of the next index. It has its own copy of the edit, since it adds to its specs.
type filer struct {
	edit
	termList
	in bucket
}

func (ed *edit) filer(in bucket) *filer {
	f := &filer{edit: *ed, termList: termList{seed: ed.old.seed}, in: in}
	f.specs = slices.Clip(f.specs)
	return f
}

func (f *filer) fileSorted(changes []change) {
	f.next.buckets[f.in] = f.trie(f.old.buckets[f.in], changes, 0)
}

// trie applies changes to the specs that agree in as many terms as depth says.
func (f *filer) trie(old trie[entry], changes []change, depth int) trie[entry] {
	return old.with(changes, 0, func(old entry, changes []change) entry { return f.entry(old, changes, depth) })
}

func (f *filer) entry(old entry, changes []change, depth int) entry {
	size := old.size() + f.growth(changes)
	switch {
	case size == 1 && old == entry{}:
		return entry{spec: f.specs[changes[0].spec]}
	case size <= maxFew:
		return f.few(old, changes, size)
	case old.size() > maxFew:
		return entry{group: &group{size: size, branches: f.branches(old.group.branches, changes, depth)}}
	case old != entry{}:
		changes = f.fromNothing(old, changes, depth)
	}
	return entry{group: &group{size: size, branches: f.branches(nil, changes, depth)}}
}

func (f *filer) growth(changes []change) (n int) {
	for i := range changes {
		n += f.delta(changes[i].spec)
	}
	return n
}

// staying visits the specs of an entry that are not taken out.
func (f *filer) staying(old entry, visit func(*Spec)) {
	old.each(func(spec *Spec) bool {
		if _, gone := f.gone[spec]; !gone {
			visit(spec)
		}
		return true
	})
}

// few returns an entry of at most maxFew specs.
func (f *filer) few(old entry, changes []change, size int) entry {
	specs := make([]*Spec, 0, size)
	f.staying(old, func(spec *Spec) { specs = append(specs, spec) })
	for _, c := range changes {
		if f.delta(c.spec) > 0 {
			specs = append(specs, f.specs[c.spec])
		}
	}
	switch size {
	case 0:
		return entry{}
	case 1:
		return entry{spec: specs[0]}
	}
	return entry{group: &group{size: size, few: specs}}
}

// fromNothing returns changes that make of an empty entry what the given ones make of old.
func (f *filer) fromNothing(old entry, changes []change, depth int) []change {
	all := slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return f.delta(c.spec) < 0 })
	f.staying(old, func(spec *Spec) {
		c := change{spec: int32(len(f.specs))}
		f.specs = append(f.specs, spec)
		f.loadTerms(&c, depth)
		all = append(all, c)
	})
	return all
}

// loadTerms works out the terms of a change's spec, and makes the one at depth its next.
func (f *filer) loadTerms(c *change, depth int) {
	c.nextTerm = int32(len(f.terms) + depth)
	if f.delta(c.spec) < 0 {
		f.addSpec(f.old, f.in, f.specs[c.spec])
	} else {
		f.addSpec(f.next, f.in, f.specs[c.spec])
	}
}

// branches moves each change on to its next term, and applies it to the branch of that term's shape.
func (f *filer) branches(old []branch, changes []change, depth int) []branch {
	if depth == 1 { // The terms after the first are held only while their group is made.
		const usualTerms = 6
		held := len(f.terms)
		defer func() { f.terms = f.terms[:held] }()
		f.terms = slices.Grow(f.terms, usualTerms*len(changes))
		for i := range changes {
			f.loadTerms(&changes[i], depth)
		}
	}
	for i := range changes {
		changes[i].term = f.terms[changes[i].nextTerm]
		changes[i].nextTerm++
	}
	sortChanges(changes)
	branches := slices.Clone(old)
	for len(changes) > 0 {
		s := changes[0].shape
		n := countOfFirstShape(changes)
		at, exists := slices.BinarySearchFunc(branches, s, func(b branch, s shape) int {
			return compareShapes(b.shape, s)
		})
		if !exists {
			branches = slices.Insert(branches, at, branch{shape: s})
		}
		f.changeBranch(&branches[at], changes[:n], depth)
		if branches[at].size == 0 {
			branches = slices.Delete(branches, at, at+1)
		}
		changes = changes[n:]
	}
	return branches
}

func (f *filer) changeBranch(b *branch, changes []change, depth int) {
	b.size += int32(f.growth(changes))
	if b.kind == noTerm || b.flags&firstObjectFilter != 0 {
		b.pile = f.pile(b.pile, changes, b.kind != noTerm)
	}
	if b.kind != noTerm {
		b.next = f.trie(b.next, changes, depth+1)
	}
}

func (f *filer) pile(p *pile, changes []change, anyObject bool) *pile {
	added := make([]*pile, 0, len(changes))
	for _, c := range changes {
		spec := f.specs[c.spec]
		at := place{f.old.likenessOf(spec, f.in, anyObject), f.old.idKey(spec.ID)}
		if f.delta(c.spec) < 0 {
			p = p.without(spec, at)
		} else {
			added = append(added, &pile{spec: spec, place: at})
		}
	}
	return p.union(newPile(added))
}
