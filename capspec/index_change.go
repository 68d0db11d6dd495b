package capspec

import (
	"slices"
	"sync"

	"github.com/google/uuid"
)

// With returns an index from which the specs in remove are gone, and in which those in put
// replace any with the same id. The two indexes share their memory, so the cost is that of
// the change. A change to what a spec lets its grantee pass on is also one of its delegations.
func (ix *Index) With(put []*Spec, remove []uuid.UUID) *Index {
	next := *ix
	next.ownsSubjectFilters = false
	ed := edit{old: ix, next: &next, gone: specSet{}}
	put, byID := ix.lastOfEachID(put)
	ed.list(put, remove)

	// The terms of a delegation come from its parent, so the ids are filed first.
	var changes [bucketCount][]change
	ed.run(
		func() { ed.fileIDs(put, byID) },
		func() { ed.sortIntoBuckets(&changes) },
	)
	var jobs []func()
	var bytes [bucketCount]int
	for in := range idBucket {
		if len(changes[in]) > 0 {
			jobs = append(jobs, func() { bytes[in] = ed.file(in, changes[in]) })
		}
	}
	ed.run(jobs...)

	next.used = 0
	for in := range bucketCount {
		next.bytes += bytes[in]
		if !next.buckets[in].isEmpty() {
			next.used |= 1 << in
		}
	}
	return &next
}

// An edit makes one index from another.
type edit struct {
	old, next *Index
	// specs has those that are filed and then, from firstGone on, those that are taken out.
	// A delegation whose terms change is among both.
	specs     []*Spec
	firstGone int
	gone      specSet
}

// A change files a spec under a key or takes it out. It has no pointers, which
// spares the garbage collector a million of them in a first load.
type change struct {
	term
	spec     int32 // in [edit.specs]
	nextTerm int32 // in [filer.terms]
}

// lastOfEachID drops the specs that a later one replaces, and returns the changes that file
// the others under their ids, sorted.
func (ix *Index) lastOfEachID(specs []*Spec) ([]*Spec, []change) {
	changes := make([]change, len(specs))
	for i, spec := range specs {
		changes[i].key = ix.idKey(spec.ID)
		changes[i].spec = int32(i)
	}
	sortChanges(changes)
	replaced := map[int32]bool{}
	last := map[uuid.UUID]int32{}
	for i, c := range changes {
		sharesKey := i > 0 && changes[i-1].key == c.key || i+1 < len(changes) && changes[i+1].key == c.key
		if !sharesKey {
			continue
		}
		id := specs[c.spec].ID
		if other, seen := last[id]; seen {
			replaced[min(other, c.spec)] = true
		}
		last[id] = max(last[id], c.spec)
	}
	if len(replaced) == 0 {
		return specs, changes
	}
	var kept []*Spec
	for i, spec := range specs {
		if !replaced[int32(i)] {
			kept = append(kept, spec)
		}
	}
	return ix.lastOfEachID(kept)
}

// list works out which specs are filed and which are taken out.
func (ed *edit) list(put []*Spec, remove []uuid.UUID) {
	ed.specs = slices.Clip(put)
	ed.firstGone = len(put)
	if ed.old.len == 0 {
		return
	}
	var parents []uuid.UUID
	takeOut := func(id uuid.UUID, replacement *Spec) {
		old := ed.old.Get(id)
		if old != nil {
			ed.gone[old] = struct{}{}
		}
		if !passesOnTheSameTerms(old, replacement) {
			parents = append(parents, id)
		}
	}
	for _, id := range remove {
		takeOut(id, nil)
	}
	for _, spec := range put {
		takeOut(spec.ID, spec)
	}
	ed.old.descendants(parents, func(spec *Spec) bool {
		if _, changed := ed.gone[spec]; !changed {
			ed.gone[spec] = struct{}{}
			ed.specs = append(ed.specs, spec)
		}
		return true
	})
	ed.firstGone = len(ed.specs)
	for spec := range ed.gone {
		ed.specs = append(ed.specs, spec)
	}
}

// run runs the jobs, at the same time if the edit is large enough for that to pay.
func (ed *edit) run(jobs ...func()) {
	const large = 2000
	var running sync.WaitGroup
	for _, job := range jobs {
		if len(ed.specs) < large {
			job()
		} else {
			running.Go(job)
		}
	}
	running.Wait()
}

// fileIDs makes the bucket of ids. The changes are those of put, which come first in ed.specs.
func (ed *edit) fileIDs(put []*Spec, changes []change) {
	for i := len(put); i < len(ed.specs); i++ {
		changes = append(changes, change{term: term{key: ed.old.idKey(ed.specs[i].ID)}, spec: int32(i)})
	}
	if len(changes) > len(put) {
		sortChanges(changes)
	}
	f := ed.filer(idBucket)
	f.terms = []term{{}} // Each change starts at this noTerm.
	f.fileSorted(changes)
}

// sortIntoBuckets lists the changes of each bucket but that of ids, and counts the specs in and out.
func (ed *edit) sortIntoBuckets(changes *[bucketCount][]change) {
	var counts [bucketCount]int
	for i, spec := range ed.specs {
		spec.buckets(func(in bucket, _ string) { counts[in]++ })
		delta := ed.delta(int32(i))
		ed.next.len += delta
		ed.next.bytes += delta * (spec.footprint() + filingBytes)
		ed.next.countSubjectFilters(spec, delta)
	}
	for in, count := range counts {
		changes[in] = make([]change, 0, count)
	}
	for i, spec := range ed.specs {
		add := func(in bucket, key uint64) {
			changes[in] = append(changes[in], change{term: term{key: key}, spec: int32(i)})
		}
		spec.buckets(func(in bucket, name string) { add(in, ed.old.nameKey(name)) })
		if spec.isDelegation() {
			add(parentBucket, ed.old.idKey(spec.Parent))
		}
	}
}

// delta is 1 for a spec that is filed, and -1 for one that is taken out.
func (ed *edit) delta(spec int32) int {
	if int(spec) >= ed.firstGone && int(spec) < ed.firstGone+len(ed.gone) {
		return -1
	}
	return 1
}

// file makes one bucket, and returns by how many bytes it has grown.
func (ed *edit) file(in bucket, changes []change) (bytes int) {
	f := ed.filer(in)
	f.terms = make([]term, 0, len(changes)+maxTerms)
	for i := range changes {
		c := &changes[i]
		f.loadTerms(c, 0)
		bytes += ed.delta(c.spec) * filingFootprint(f.terms[c.nextTerm:])
		f.terms = f.terms[:c.nextTerm+1] // Most specs need only their first term. See [filer.branches].
	}
	sortChanges(changes)
	f.fileSorted(changes)
	return bytes
}
