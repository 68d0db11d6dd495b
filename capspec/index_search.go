package capspec

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/caphub/caphub/crudx"
)

// A search finds the specs whose terms a request may meet. It can give others too, so
// whoever asks must test each one.
type search struct {
	ix   *Index
	req  *Request
	open openness

	// bucket is the one that is being searched, and name the DID or handle that its patterns must match.
	bucket bucket
	name   string
	// The keys that the request's arguments and objects have, sorted. They are nil until they are needed.
	argumentKeys, objectKeys []uint64
}

// openness says which terms a search takes as met.
type openness uint8

const (
	anyRequest     openness = 1 << iota // all but those of a grantee
	anyParent                           // the inherited ones
	anyArguments                        // argument filters
	otherArguments                      // those on arguments that the request does not have
	anyObject                           // object filters
	anyUpdate                           // those on keys that an update sets by itself
	// noObject is the opposite of anyObject. It is for a visitor that takes samples of the filtered.
	noObject
)

// A visitor is given what a search finds.
type visitor struct {
	spec func(*Spec) bool
	// pile, if it is set, is given the specs that meet all terms as a pile, where there are many.
	pile func(*pile)
	// filtered, if it is set, is given those that meet all terms before their first
	// object filter, where there are many. They are alike if they differ only in such filters.
	filtered func(*pile)
}

// everything returns a search for specs whatever they apply to.
func (ix *Index) everything() search { return search{ix: ix, req: &anyone, open: anyRequest} }

// anyone is the request of a search that reads nothing of it.
var anyone Request

// in visits the candidates that are filed in a bucket under a name, or whose pattern may match that name.
func (s *search) in(in bucket, name string, v *visitor) bool {
	return s.ix.isEmpty(in) || s.inUsed(in, name, v)
}

func (s *search) inUsed(in bucket, name string, v *visitor) bool {
	s.bucket = in
	if in.hasPatterns() {
		s.name = name
		name = ""
	}
	key := s.ix.nameKey(name)
	return s.entry(key, s.ix.buckets[in].find(key), v)
}

// entry visits the candidates among specs whose last term had the given key.
func (s *search) entry(key uint64, e entry, v *visitor) bool {
	if e.group == nil {
		return e.spec == nil || s.ix.offer(e.spec, v.spec)
	}
	for _, spec := range e.group.few {
		if !s.ix.offer(spec, v.spec) {
			return false
		}
	}
	path := pathCursor{path: s.req.Path.text}
	for i := range e.group.branches {
		b := &e.group.branches[i]
		if b.flags&firstObjectFilter != 0 && v.filtered != nil {
			v.filtered(b.pile)
		}
		more := true
		switch {
		case b.kind == noTerm && v.pile != nil:
			v.pile(b.pile)
		case b.kind == noTerm, b.kind == versionKey && s.req.Operation == crudx.Create:
			// Whether a create's version is missing depends on each spec that filters on it.
			more = b.each(func(spec *Spec) bool { return s.ix.offer(spec, v.spec) })
		case s.open != 0 && s.leavesOpen(b.shape, key):
			more = s.all(b, v)
		case path.seek(b.segment):
			more = s.branch(b, &path, v)
		case s.open&anyParent == 0:
			return true // The rest are about later segments still.
		}
		if !more {
			return false
		}
	}
	return true
}

// leavesOpen reports whether the search takes terms of a shape as met. Key is that of the term before.
func (s *search) leavesOpen(of shape, key uint64) bool {
	open := anyRequest
	if of.flags&inherited != 0 {
		open |= anyParent
	}
	switch of.kind {
	case nameHead, nameTail, nameInner:
		return false
	case argumentName:
		open |= anyArguments | otherArguments
	case argumentValue:
		open |= anyArguments
		if s.open&otherArguments != 0 && !slices.Contains(s.keysOfArguments(), key) {
			return true
		}
	case objectKey:
		open |= anyObject
	case changingKey, versionKey:
		open |= anyObject | anyUpdate
	case noTerm, rootTerm, leadTerm, segmentWhole, segmentHead, segmentTail, segmentInner,
		lastSegment, someSegment, levelsTerm:
	}
	return s.open&open != 0
}

// branch visits the candidates of a branch. The cursor is at its segment.
func (s *search) branch(b *branch, path *pathCursor, v *visitor) bool {
	met := false
	switch b.kind {
	case leadTerm:
		return s.withText(b, path.path[:path.end], v)
	case segmentWhole:
		return s.withText(b, path.segment(), v)
	case segmentHead:
		return s.withHead(b, path.segment(), v)
	case segmentTail:
		return s.withTail(b, path.segment(), v)
	case segmentInner:
		return s.withInner(b, path.segment(), v)
	case nameHead:
		return s.withHead(b, s.name, v)
	case nameTail:
		return s.withTail(b, s.name, v)
	case nameInner:
		return s.withInner(b, s.name, v)
	case argumentName, argumentValue:
		if b.size <= maxFew || b.flags&escapable != 0 && s.mayEscape() {
			return s.all(b, v)
		}
		return s.withKeys(b, s.keysOfArguments(), v)
	case objectKey, changingKey, versionKey:
		if b.size <= maxFew {
			return s.all(b, v)
		}
		return s.withKeys(b, s.keysOfObjects(), v)
	case rootTerm:
		met = s.bucket.denies() || !s.req.Path.IsAdministrative()
	case lastSegment:
		met = path.isLast()
	case someSegment:
		met = true
	case levelsTerm:
		met = b.levels()&s.req.Operation == s.req.Operation
	case noTerm:
	}
	return !met || s.all(b, v)
}

// mayEscape reports whether [evaluation.updateEscapes] could refuse the request, or miss its object.
func (s *search) mayEscape() bool {
	if s.open&otherArguments != 0 {
		return false // That search is only for denies whose arguments can match.
	}
	return s.req.Operation == crudx.Update && (s.req.Object == nil || s.req.Updated != nil)
}

// all goes on with every key of a branch.
func (s *search) all(b *branch, v *visitor) bool {
	return b.next.leaves(func(key uint64, e entry) bool { return s.entry(key, e, v) })
}

func (s *search) withText(b *branch, text string, v *visitor) bool {
	key := maphash.String(s.ix.seed, text)
	return s.entry(key, b.next.find(key), v)
}

func (s *search) withHead(b *branch, text string, v *visitor) bool {
	return len(text) < int(b.length) || s.withText(b, text[:b.length], v)
}

func (s *search) withTail(b *branch, text string, v *visitor) bool {
	return len(text) < int(b.length) || s.withText(b, text[len(text)-int(b.length):], v)
}

func (s *search) withInner(b *branch, text string, v *visitor) bool {
	places := len(text) - int(b.length) + 1
	if places > int(b.size) {
		return s.all(b, v)
	}
	for at := range places {
		run := text[at : at+int(b.length)]
		key := maphash.String(s.ix.seed, run)
		found := b.next.find(key)
		if found == (entry{}) || strings.Index(text, run) < at { // A run that comes twice counts once.
			continue
		}
		if !s.entry(key, found, v) {
			return false
		}
	}
	return true
}

func (s *search) withKeys(b *branch, keys []uint64, v *visitor) bool {
	if len(keys) > int(b.size) { // A request with very many keys must not cost that at each branch.
		return b.next.leaves(func(key uint64, e entry) bool {
			_, has := slices.BinarySearch(keys, key)
			return !has || s.entry(key, e, v)
		})
	}
	for _, key := range keys {
		if !s.entry(key, b.next.find(key), v) {
			return false
		}
	}
	return true
}

// keysOfArguments returns the keys of the names and of the values of the request's arguments.
func (s *search) keysOfArguments() []uint64 {
	if s.argumentKeys != nil {
		return s.argumentKeys
	}
	keys := make([]uint64, 0, 16)
	for _, argument := range s.req.Arguments.members {
		keys = append(keys, maphash.String(s.ix.seed, argument.name))
		keys = s.appendKeys(keys, argument)
	}
	if s.open&otherArguments == 0 {
		keys = append(keys, maphash.String(s.ix.seed, actionName))
		keys = s.appendKeys(keys, member{actionName, Text(s.req.Action)})
		for level := range crudx.All.Levels() { // See [evaluation.argumentsDeny].
			keys = s.appendKeys(keys, member{actionName, Text(level.Name())})
		}
	}
	slices.Sort(keys)
	s.argumentKeys = slices.Compact(keys)
	return s.argumentKeys
}

// keysOfObjects returns the keys of the values in the request's objects, before and after it.
func (s *search) keysOfObjects() []uint64 {
	if s.objectKeys != nil || s.open&noObject != 0 || s.req.Object == nil && s.req.Updated == nil {
		return s.objectKeys
	}
	keys := make([]uint64, 0, 16)
	for _, object := range [...]*Object{s.req.Object, s.req.Updated} {
		if object == nil {
			continue
		}
		for _, m := range object.Control.members {
			keys = s.appendKeys(keys, m)
		}
	}
	slices.Sort(keys)
	s.objectKeys = slices.Compact(keys)
	return s.objectKeys
}

// appendKeys adds the key of a member's value and, if that is a list, of each item.
func (s *search) appendKeys(keys []uint64, m member) []uint64 {
	name := maphash.String(s.ix.seed, m.name)
	keys = append(keys, valueKey(s.ix.seed, name, m.value))
	m.value.holds(func(item Value) bool {
		keys = append(keys, valueKey(s.ix.seed, name, item))
		return false
	})
	return keys
}

// offer gives a spec to visit.
func (ix *Index) offer(spec *Spec, visit func(*Spec) bool) bool {
	if ix.offered != nil {
		*ix.offered++
	}
	return visit(spec)
}

// sample is [pile.samples] at the time of the request.
func (s *search) sample(p *pile, visit func(*Spec) bool) {
	p.samples(s.req.Now, func(spec *Spec) bool { return s.ix.offer(spec, visit) })
}

// specSet gathers what searches find.
type specSet map[*Spec]struct{}

// visitor returns one that adds every candidate.
func (set specSet) visitor() *visitor {
	return &visitor{spec: func(spec *Spec) bool {
		set[spec] = struct{}{}
		return true
	}}
}

// sorted returns, sorted by id, the specs that pass a test.
func (set specSet) sorted(keep func(*Spec) bool) (specs []*Spec) {
	for spec := range set {
		if keep(spec) {
			specs = append(specs, spec)
		}
	}
	slices.SortFunc(specs, compareIDs)
	return specs
}
