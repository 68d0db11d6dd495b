package hub

import (
	"context"
	"maps"
	"slices"

	"github.com/caphub/caphub/capspec"
)

// Difference is what a change of sources does to their specs.
type Difference struct {
	Added, Removed []*capspec.Spec
	Unchanged      int
}

// derive makes each source have exactly the given specs. A spec that is there
// already keeps its id, so that the capabilities which name it keep working.
func (c *change) derive(ctx context.Context, wanted map[string][]*capspec.Spec) (diff Difference, err error) {
	sources := slices.Sorted(maps.Keys(wanted))
	ids, err := c.tx.DerivedIDs(ctx, sources...)
	if err != nil {
		return diff, err
	}
	key := func(source string, s *capspec.Spec) [3]string {
		return [3]string{source, s.Grantee.String(), s.Path.String()}
	}
	unmatched := map[[3]string][]*capspec.Spec{}
	for _, id := range ids {
		old := c.rules.Get(id)
		unmatched[key(old.Source, old)] = append(unmatched[key(old.Source, old)], old)
	}
	kept := map[*capspec.Spec]bool{}
	for _, source := range sources {
		for _, spec := range wanted[source] {
			alike := unmatched[key(source, spec)]
			if at := slices.IndexFunc(alike, spec.SameRule); at >= 0 {
				kept[alike[at]] = true
				unmatched[key(source, spec)] = slices.Delete(alike, at, at+1)
				continue
			}
			derived := *spec
			derived.Source = source
			diff.Added = append(diff.Added, c.store(&derived))
		}
	}
	for _, id := range ids {
		if old := c.rules.Get(id); !kept[old] {
			diff.Removed = append(diff.Removed, old)
			c.remove(id)
		}
	}
	diff.Unchanged = len(kept)
	return diff, nil
}
