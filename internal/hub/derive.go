package hub

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/problem"
)

// derive makes each source have exactly the given specs, and returns them as they
// are then stored, in order. A spec that is there already keeps its id, so that
// the capabilities which name it keep working.
func (c *change) derive(ctx context.Context, wanted map[string][]*capspec.Spec) (stored []*capspec.Spec, err error) {
	sources := slices.Sorted(maps.Keys(wanted))
	ids, err := c.tx.DerivedIDs(ctx, sources...)
	if err != nil {
		return nil, err
	}
	// kept holds the ids that a wanted spec names or has taken over.
	kept := map[uuid.UUID]bool{}
	for _, specs := range wanted {
		for _, spec := range specs {
			kept[spec.ID] = true
		}
	}
	// unclaimed holds the other stored specs, under what an equal spec must share with them.
	type likeness struct{ source, grantee, path string }
	unclaimed := map[likeness][]*capspec.Spec{}
	for _, id := range ids {
		if !kept[id] {
			old := c.rules.Get(id)
			key := likeness{old.Source, old.Grantee.String(), old.Path.String()}
			unclaimed[key] = append(unclaimed[key], old)
		}
	}
	for _, source := range sources {
		for i, spec := range wanted[source] {
			derived := *spec
			key := likeness{source, spec.Grantee.String(), spec.Path.String()}
			if at := slices.IndexFunc(unclaimed[key], spec.SameRule); at >= 0 && spec.ID == uuid.Nil {
				derived.ID = unclaimed[key][at].ID
				kept[derived.ID] = true
				unclaimed[key] = slices.Delete(unclaimed[key], at, at+1)
			}
			derived.Source = source
			result, err := c.deriveOne(&derived)
			if err != nil {
				return nil, problem.AtIndex(i, err)
			}
			stored = append(stored, result)
		}
	}
	c.remove(slices.DeleteFunc(ids, func(id uuid.UUID) bool { return kept[id] })...)
	return stored, nil
}

// deriveOne stages a spec unless its source has an equal one with that id. It takes
// over an equal spec that was stored by hand, and no other that has the id: the
// source could not vouch for a spec that something else may remove.
func (c *change) deriveOne(spec *capspec.Spec) (*capspec.Spec, error) {
	old := c.get(spec.ID)
	taken := func(format string, args ...any) error {
		return problem.At("/cap_id", problem.New(problem.Conflict, format, args...))
	}
	switch {
	case old == nil:
	case old.Source == spec.Source && old.SameRule(spec):
		return old, nil
	case old.Source == "" && old.SameRule(spec):
		return c.store(spec)
	case old.Source == "":
		return nil, taken("the spec %s was stored by hand and says something else: make the two equal, or leave the id out", spec.ID)
	case old.Source != spec.Source:
		return nil, taken("the spec %s belongs to %s: leave the id out to have a copy here, and then remove it there", spec.ID, old.Source)
	case c.staged[spec.ID] != nil:
		return nil, taken("another spec has the id %s: leave the id out", spec.ID)
	case old.Parent != spec.Parent:
		return nil, errNewParent
	}
	if spec.Parent != uuid.Nil {
		if _, err := c.checkDelegation(spec); err != nil {
			return nil, err
		}
	}
	return c.store(spec)
}
