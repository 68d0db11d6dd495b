package capspec

// Flat returns an index that gives every spec of a grantee as a candidate: it has no terms and no piles.
func (ix *Index) Flat() *Index {
	flat := *ix
	for in := range flat.buckets {
		flat.buckets[in] = flatten(flat.buckets[in])
	}
	return &flat
}

func flatten(t trie[entry]) trie[entry] {
	if t.value.group != nil {
		all := &group{size: t.value.size()}
		t.value.each(func(spec *Spec) bool {
			all.few = append(all.few, spec)
			return true
		})
		return trie[entry]{key: t.key, value: entry{group: all}}
	}
	flat := trie[entry]{key: t.key, value: t.value}
	for _, child := range t.below {
		flat.below = append(flat.below, flatten(child))
	}
	return flat
}

// Visits returns how many specs ask was given by the index.
func (ix *Index) Visits(ask func(*Index)) (visits int) {
	counting := *ix
	counting.offered = &visits
	ask(&counting)
	return visits
}

// Branches returns how many branches a search passes at the top of a DID's allows.
func (ix *Index) Branches(did DID) int {
	return len(ix.buckets[bucketOf(allowing, byDID)].find(ix.nameKey(string(did))).group.branches)
}
