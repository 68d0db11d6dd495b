package capspec

import (
	"hash/maphash"
	"iter"

	"github.com/google/uuid"
)

// Index holds the specs of one owner, filed by grantee, path and filters, and the
// members of its teams. It is immutable and safe for concurrent use.
type Index struct {
	owner            DID
	seed, secondSeed maphash.Seed
	// used has a bit for each bucket that is not empty.
	used uint64
	// offered, which only tests set, counts the specs that searches have given out.
	offered *int
	len     int
	bytes   int
	buckets [bucketCount]trie[entry]
	roster  roster

	// subjectFilters counts the filters on arguments that look like a subject. It is
	// shared with the index before, until a change makes it this one's own.
	subjectFilters     map[string]int
	ownsSubjectFilters bool
}

// NewIndex returns the index of an owner's specs, which need distinct ids.
func NewIndex(owner DID, specs ...*Spec) *Index {
	return (&Index{owner: owner, seed: maphash.MakeSeed(), secondSeed: maphash.MakeSeed()}).With(specs, nil)
}

func (ix *Index) idKey(id uuid.UUID) uint64 { return maphash.Bytes(ix.seed, id[:]) }

// Owner returns the DID whose specs these are.
func (ix *Index) Owner() DID { return ix.owner }

// Len returns the number of specs.
func (ix *Index) Len() int { return ix.len }

// Get returns the spec with the given id, or nil.
func (ix *Index) Get(id uuid.UUID) (found *Spec) {
	ix.buckets[idBucket].find(ix.idKey(id)).each(func(spec *Spec) bool {
		if spec.ID == id {
			found = spec
		}
		return found == nil
	})
	return found
}

// All yields every spec, in no particular order.
func (ix *Index) All() iter.Seq[*Spec] {
	return func(yield func(*Spec) bool) {
		eachSpec(&ix.buckets[idBucket], func(spec *Spec) bool { return ix.offer(spec, yield) })
	}
}

// descendants visits, once each, the specs that are delegated from the given ones, at any remove.
func (ix *Index) descendants(parents []uuid.UUID, visit func(*Spec) bool) bool {
	if ix.isEmpty(parentBucket) {
		return true
	}
	seen := specSet{}
	for i := 0; i < len(parents); i++ {
		complete := ix.buckets[parentBucket].find(ix.idKey(parents[i])).each(func(child *Spec) bool {
			if _, again := seen[child]; again || child.Parent != parents[i] {
				return true
			}
			seen[child] = struct{}{}
			parents = append(parents, child.ID)
			return ix.offer(child, visit)
		})
		if !complete {
			return false
		}
	}
	return true
}
