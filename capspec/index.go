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
	owner DID
	seed  maphash.Seed
	len   int
	bytes int
	byID  trie
	// byKey holds each spec under a [shape.key] for each of its buckets.
	byKey trie
	// shapes has, for each bucket, the shapes of the patterns that are filed there.
	shapes [bucketCount][]shapeUse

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
	next := *ix
	next.ownsSubjectFilters = false
	for in := range next.shapes {
		next.shapes[in] = slices.Clone(next.shapes[in])
	}
	e := edit{}
	for _, id := range remove {
		next.remove(e, id)
	}
	for _, spec := range put {
		next.remove(e, spec.ID)
		next.add(e, spec)
	}
	return &next
}

func (ix *Index) add(e edit, spec *Spec) {
	ix.len++
	ix.bytes += spec.footprint()
	ix.byID.root.insert(e, 0, slot{key: ix.idKey(spec.ID), spec: spec})
	ix.file(spec, 1, func(key uint64) { ix.byKey.root.insert(e, 0, slot{key: key, spec: spec}) })
}

func (ix *Index) remove(e edit, id uuid.UUID) {
	spec := ix.Get(id)
	if spec == nil {
		return
	}
	ix.len--
	ix.bytes -= spec.footprint()
	ix.byID.root.remove(e, 0, slot{key: ix.idKey(id), spec: spec})
	ix.file(spec, -1, func(key uint64) { ix.byKey.root.remove(e, 0, slot{key: key, spec: spec}) })
}

// file calls change with each key of spec. Delta is 1 to count the spec in, and -1 to count it out.
func (ix *Index) file(spec *Spec, delta int, change func(key uint64)) {
	ix.countSubjectFilters(spec, delta)
	s, start, tail := spec.Path.shape()
	spec.buckets(func(in bucket, name string) {
		change(s.key(ix.seed, in, maphash.String(ix.seed, name), start, tail))
		ix.countShape(in, s, delta)
	})
}

func (ix *Index) countShape(in bucket, s shape, delta int) {
	shapes := ix.shapes[in]
	at := slices.IndexFunc(shapes, func(use shapeUse) bool { return use.shape == s })
	if at < 0 {
		at = len(shapes)
		shapes = append(shapes, shapeUse{shape: s})
	}
	shapes[at].uses += delta
	if shapes[at].uses == 0 {
		shapes = slices.Delete(shapes, at, at+1)
	}
	ix.shapes[in] = shapes
}

func (ix *Index) isEmpty(in bucket) bool { return len(ix.shapes[in]) == 0 }

// probe visits the specs that are filed in a bucket under name and may match path,
// until visit returns false. It reports whether it came to the end.
func (ix *Index) probe(in bucket, name string, path *segments, visit func(*Spec) bool) bool {
	if ix.isEmpty(in) {
		return true
	}
	hash := maphash.String(ix.seed, name)
	for _, use := range ix.shapes[in] {
		start, tail, ok := path.parts(use.shape)
		if !ok {
			continue
		}
		for _, s := range ix.byKey.find(use.key(ix.seed, in, hash, start, tail)) {
			if !visit(s.spec) {
				return false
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
