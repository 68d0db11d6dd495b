package hub

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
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
	taken := map[uuid.UUID]bool{}
	for _, specs := range wanted {
		for _, spec := range specs {
			taken[spec.ID] = true
		}
	}
	key := func(source string, s *capspec.Spec) [3]string {
		return [3]string{source, s.Grantee.String(), s.Path.String()}
	}
	free := map[[3]string][]*capspec.Spec{}
	for _, id := range ids {
		if old := c.rules.Get(id); !taken[id] {
			free[key(old.Source, old)] = append(free[key(old.Source, old)], old)
		}
	}
	for _, source := range sources {
		for i, spec := range wanted[source] {
			derived, alike := *spec, free[key(source, spec)]
			if at := slices.IndexFunc(alike, spec.SameRule); at >= 0 && spec.ID == uuid.Nil {
				derived.ID = alike[at].ID
				free[key(source, spec)], taken[derived.ID] = slices.Delete(alike, at, at+1), true
			}
			derived.Source = source
			result, err := c.deriveOne(&derived)
			if err != nil {
				return nil, problem.AtIndex(i, err)
			}
			stored = append(stored, result)
		}
	}
	c.remove(slices.DeleteFunc(ids, func(id uuid.UUID) bool { return taken[id] })...)
	return stored, nil
}

// deriveOne stages a spec unless an equal one has its id. It changes only a spec of its own source.
func (c *change) deriveOne(spec *capspec.Spec) (*capspec.Spec, error) {
	old := c.get(spec.ID)
	switch {
	case old == nil:
	case old.SameRule(spec):
		return old, nil
	case old.Source != spec.Source || c.staged[spec.ID] != nil:
		return nil, problem.At("/cap_id", problem.New(problem.Conflict, "another spec has the id %s: leave the id out", spec.ID))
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

// Difference is what a change does. A spec that changes in place is in both lists.
type Difference struct {
	Added, Removed []*capspec.Spec
	Unchanged      int
}

var errDryRun = errors.New("a dry run is rolled back")

// Apply makes the named source have exactly the given specs. A dry run does all
// of it and rolls it back, so that it fails just where the real one would.
func (h *Hub) Apply(ctx context.Context, call *Call, name string, specs []*capspec.Spec, dryRun bool) (diff Difference, err error) {
	authorize := needs(crudx.Create|crudx.Update|crudx.Delete, capabilitiesPath)
	err = h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		if err := c.refuseDeletedIDs(ctx, specs); err != nil {
			return err
		}
		stored, err := c.derive(ctx, map[string][]*capspec.Spec{"sources/" + name: specs})
		if err == nil {
			err = c.cascade(ctx)
		}
		if err != nil {
			return err
		}
		if diff, err = c.difference(stored); err != nil || !dryRun {
			return err
		}
		for i, spec := range stored {
			if c.staged[spec.ID] == spec {
				spec.ID = specs[i].ID // an id that was made up here will never exist
			}
		}
		return errDryRun
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return diff, err
}

// difference sums up what is staged, and refuses it if it would take a wanted spec with it.
func (c *change) difference(wanted []*capspec.Spec) (Difference, error) {
	diff := Difference{Added: c.put, Unchanged: len(wanted) - len(c.put)}
	gone := map[uuid.UUID]bool{}
	for _, id := range c.removed {
		gone[id], diff.Removed = true, append(diff.Removed, c.rules.Get(id))
	}
	for _, spec := range c.put {
		if old := c.rules.Get(spec.ID); old != nil {
			diff.Removed = append(diff.Removed, old)
		}
	}
	if at := slices.IndexFunc(wanted, func(s *capspec.Spec) bool { return gone[s.ID] || gone[s.Parent] }); at >= 0 {
		return diff, problem.AtIndex(at, problem.Invalidf("/parent", "the parent is removed or changes hands, which ends this delegation: remove it too"))
	}
	return diff, nil
}
