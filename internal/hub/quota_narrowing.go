package hub

import (
	"reflect"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// maxComparisons bounds the search for the specs that those of a change narrow.
const maxComparisons = 1_000_000

// onlyRestricts reports whether each spec that a change stores either only denies, or narrows one
// that the change ends. It decides who may use the reserve of the quota, and never who has access.
func (c *change) onlyRestricts() bool {
	// A spec from a rules file or a record gets a new id when it is edited.
	ended := map[string][]*capspec.Spec{}
	for _, id := range c.removed {
		old := c.rules.Get(id)
		ended[old.Source] = append(ended[old.Source], old)
	}
	comparisons := 0
	// Edited specs tend to keep their order, so each search starts where the last one ended.
	at := 0
	narrowsAny := func(spec *capspec.Spec, candidates []*capspec.Spec) bool {
		for range min(len(candidates), maxComparisons-comparisons) {
			comparisons++
			if narrows(spec, candidates[at%len(candidates)]) {
				return true
			}
			at++
		}
		return false
	}
	for _, spec := range c.put {
		if givesSomething(spec) && !narrows(spec, c.rules.Get(spec.ID)) && !narrowsAny(spec, ended[spec.Source]) {
			return false
		}
	}
	return c.onlyJoinsDeniedTeams()
}

// onlyJoinsDeniedTeams reports whether each member that a change stores is in a team whose specs, after the
// change, all only deny. Delegations do not count, or a delegator could keep the owner from shutting it out.
func (c *change) onlyJoinsDeniedTeams() bool {
	if len(c.putMembers) == 0 {
		return true
	}
	joined := map[capspec.Team]bool{}
	for _, m := range c.putMembers {
		joined[m.Team] = true
	}
	denied := map[capspec.Team]bool{}
	for spec := range c.rules.With(c.put, c.removed).All() {
		team := spec.Grantee.Team()
		if !joined[team] || spec.Expired(c.now) || spec.Parent != uuid.Nil {
			continue
		}
		if givesSomething(spec) {
			return false
		}
		denied[team] = true
	}
	return len(denied) == len(joined)
}

func givesSomething(spec *capspec.Spec) bool {
	return spec.Allow != crudx.None || len(spec.Ext.Callbacks) > 0
}

// narrows reports whether spec plainly gives nothing that old, which may be nil, did not.
func narrows(spec, old *capspec.Spec) bool {
	return old != nil &&
		narrowsGrantee(spec.Grantee, old.Grantee) &&
		old.Allow.Has(spec.Allow) &&
		old.Path.Contains(spec.Path) &&
		!old.NotYetValid(spec.NotBefore) &&
		old.Outlasts(spec) &&
		(old.Delegable || !spec.Delegable) &&
		old.Parent == spec.Parent &&
		hasAll(spec.ObjectFilters, old.ObjectFilters) &&
		hasAll(spec.ArgumentFilters, old.ArgumentFilters) &&
		narrowsExt(&spec.Ext, &old.Ext)
}

func narrowsGrantee(grantee, old capspec.Grantee) bool {
	switch {
	case grantee.String() == old.String():
		return true
	case old.IsEveryone():
		return grantee.String() != capspec.Anyone().String()
	}
	return grantee.DID() != "" && old.Covers(capspec.Caller{DID: grantee.DID()})
}

func narrowsExt(ext, old *capspec.Ext) bool {
	isNew := func(callback capspec.Callback) bool {
		isSame := func(c capspec.Callback) bool { return reflect.DeepEqual(c, callback) }
		return !slices.ContainsFunc(old.Callbacks, isSame)
	}
	keepsMax := old.MaxSize == nil || ext.MaxSize != nil && *ext.MaxSize <= *old.MaxSize
	keepsMin := old.MinSize == nil || ext.MinSize != nil && *ext.MinSize >= *old.MinSize
	return keepsMax && keepsMin && hasAll(old.Other, ext.Other) && !slices.ContainsFunc(ext.Callbacks, isNew)
}

// hasAll reports whether values has each member of part.
func hasAll(values, part capspec.Values) bool {
	for name, value := range part.All() {
		if values.Get(name) != value {
			return false
		}
	}
	return true
}
