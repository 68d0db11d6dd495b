package capspec

import (
	"hash/maphash"
	"iter"
	"slices"

	"github.com/google/uuid"
)

// Index holds the specs of one owner, filed by grantee and path. It is immutable
// and safe for concurrent use.
type Index struct {
	owner  DID
	seed   maphash.Seed
	len    int
	bytes  int
	byID   table
	filed  table
	shapes [shelfCount][]shapeUse

	// subjectFilters counts the filters on arguments that look like a subject. It is
	// shared with the index before, until a change makes it this one's own.
	subjectFilters     map[string]int
	ownsSubjectFilters bool
}

type shapeUse struct {
	shape
	uses int
}

// NewIndex returns the index of an owner's specs, which need distinct ids.
func NewIndex(owner DID, specs ...*Spec) *Index {
	return (&Index{owner: owner, seed: maphash.MakeSeed()}).With(specs, nil)
}

// With returns an index from which the specs in remove are gone, and in which
// those in put replace any with the same id. The two indexes share their memory,
// so the cost is that of the change.
func (ix *Index) With(put []*Spec, remove []uuid.UUID) *Index {
	next, e := *ix, edit{}
	next.ownsSubjectFilters = false
	for on := range next.shapes {
		next.shapes[on] = slices.Clone(next.shapes[on])
	}
	for _, id := range remove {
		next.remove(e, id)
	}
	for _, spec := range put {
		next.remove(e, spec.ID)
		next.len, next.bytes = next.len+1, next.bytes+spec.footprint()
		next.byID.root.insert(e, 0, slot{key: next.idKey(spec.ID), spec: spec})
		next.file(spec, 1, func(key uint64) { next.filed.root.insert(e, 0, slot{key: key, spec: spec}) })
	}
	return &next
}

func (ix *Index) remove(e edit, id uuid.UUID) {
	if spec := ix.Get(id); spec != nil {
		ix.len, ix.bytes = ix.len-1, ix.bytes-spec.footprint()
		ix.byID.root.remove(e, 0, slot{key: ix.idKey(id), spec: spec})
		ix.file(spec, -1, func(key uint64) { ix.filed.root.remove(e, 0, slot{key: key, spec: spec}) })
	}
}

// file calls change with each key of spec, and counts its shape in or out.
func (ix *Index) file(spec *Spec, delta int, change func(key uint64)) {
	ix.countSubjectFilters(spec, delta)
	s, start, tail := spec.Path.shape()
	spec.shelves(func(on shelf, name string) {
		change(s.key(ix.seed, on, maphash.String(ix.seed, name), start, tail))
		uses := ix.shapes[on]
		at := slices.IndexFunc(uses, func(use shapeUse) bool { return use.shape == s })
		if at < 0 {
			at, uses = len(uses), append(uses, shapeUse{shape: s})
		}
		if uses[at].uses += delta; uses[at].uses == 0 {
			uses = slices.Delete(uses, at, at+1)
		}
		ix.shapes[on] = uses
	})
}

// probe visits the specs that are filed on a shelf under name and may match path,
// until visit returns false. It reports whether it came to the end.
func (ix *Index) probe(on shelf, name string, path *segments, visit func(*Spec) bool) bool {
	if len(ix.shapes[on]) == 0 {
		return true
	}
	hash := maphash.String(ix.seed, name)
	for _, use := range ix.shapes[on] {
		if start, tail, ok := path.parts(use.shape); ok {
			for _, s := range ix.filed.find(use.key(ix.seed, on, hash, start, tail)) {
				if !visit(s.spec) {
					return false
				}
			}
		}
	}
	return true
}

func (ix *Index) idKey(id uuid.UUID) uint64 { return maphash.Bytes(ix.seed, id[:]) }

// Owner returns the DID whose specs these are.
func (ix *Index) Owner() DID { return ix.owner }

// Len returns the number of specs.
func (ix *Index) Len() int { return ix.len }

// Footprint estimates the bytes of memory that the index keeps alive.
func (ix *Index) Footprint() int { return 1024 + ix.bytes }

// Get returns the spec with the given id, or nil.
func (ix *Index) Get(id uuid.UUID) *Spec {
	for _, s := range ix.byID.find(ix.idKey(id)) {
		if s.spec.ID == id {
			return s.spec
		}
	}
	return nil
}

// All yields every spec, in no particular order.
func (ix *Index) All() iter.Seq[*Spec] {
	return func(yield func(*Spec) bool) { ix.byID.root.walk(yield) }
}
