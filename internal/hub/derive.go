package hub

import (
	"cmp"
	"context"
	"crypto/sha256"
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
	inherited := c.inheritIDs(wanted, ids, kept)
	for _, source := range sources {
		for i, spec := range wanted[source] {
			derived := *spec
			derived.ID = cmp.Or(spec.ID, inherited[place{source, i}])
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

// inheritIDs gives wanted specs without an id those of like ones among the stored ids, and notes them as kept.
func (c *change) inheritIDs(
	wanted map[string][]*capspec.Spec, ids []uuid.UUID, kept map[uuid.UUID]bool,
) map[place]uuid.UUID {
	// Labels are compared first, so that two specs which differ in nothing else never trade ids.
	inherited := map[place]uuid.UUID{}
	for _, byLabel := range []bool{true, false} {
		// unclaimed holds the ids of the other stored specs, oldest first.
		unclaimed := map[likeness][]uuid.UUID{}
		for _, id := range ids {
			if !kept[id] {
				old := c.rules.Get(id)
				key := likenessOf(old.Source, old, byLabel)
				unclaimed[key] = append(unclaimed[key], id)
			}
		}
		for source, specs := range wanted {
			for i, spec := range specs {
				if len(unclaimed) == 0 || spec.ID != uuid.Nil || inherited[place{source, i}] != uuid.Nil {
					continue
				}
				key := likenessOf(source, spec, byLabel)
				if equal := unclaimed[key]; len(equal) > 0 {
					inherited[place{source, i}] = equal[0]
					kept[equal[0]] = true
					unclaimed[key] = equal[1:]
				}
			}
		}
	}
	return inherited
}

// likeness is what a wanted spec must share with a stored one to take over its id.
type likeness struct {
	// grantee tells apart two spellings of an inline document, which are the same rule.
	source, grantee string
	rule            [sha256.Size]byte
	label           string
}

func likenessOf(source string, spec *capspec.Spec, byLabel bool) likeness {
	like := likeness{source: source, grantee: spec.Grantee.String(), rule: spec.RuleDigest()}
	if byLabel {
		like.label = spec.Label
	}
	return like
}

// place is where a wanted spec stands in its source.
type place struct {
	source string
	index  int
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
	case old.Source == spec.Source && isUnchanged(old, spec):
		return old, nil
	case old.Source == spec.Source && old.SameRule(spec) && c.staged[spec.ID] == nil: // Only its label changes.
		return c.store(spec)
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
