package modeltest

import (
	"slices"
)

// way is one way in which specs allow a request: a spec and all those above it.
// In an update it may hold two such chains, one for the old object and one for the new.
type way struct {
	specs       []*spec
	quotas      []*spec // the chain for the object that is written
	fieldDenies []*spec // on the caller, and on those who passed the specs on
}

// denied returns the fields that are denied any of the levels on this way.
func (w way) denied(some levels) []pointer {
	var fields []pointer
	for _, deny := range w.fieldDenies {
		if slices.ContainsFunc(operations, func(op operation) bool { return some.has(op) && deny.Deny.has(op) }) {
			fields = append(fields, deny.field())
		}
	}
	return fields
}

// onAll returns what the areas of all the ways have in common.
func onAll(ways []way, areaOn func(way) area) area {
	if len(ways) == 0 {
		return nil
	}
	common := area(allPlaces)
	for _, w := range ways {
		common = common.intersection(areaOn(w))
	}
	return common
}

func deniedByAll(ways []way, op operation) area {
	return onAll(ways, func(w way) area { return areaOf(w.denied(levels(op))) })
}

// locked returns the area that no way lets the operation set, or none lets it change, or none lets it remove.
func locked(ways []way, op operation) area {
	if op == create || op == remove {
		return deniedByAll(ways, op)
	}
	if op != update {
		return nil
	}
	var all area
	for _, level := range []levels{"C", "U", "D"} {
		all = all.union(onAll(ways, func(w way) area {
			// Setting or removing something changes the field around it.
			frozen := areaOf(w.denied("U"))
			inFrozen := where(frozen, func(p place) bool { return frozen.has(p.parent()) })
			return areaOf(w.denied(level)).union(inFrozen)
		}))
	}
	return all
}

// verdict is a decision.
type verdict struct {
	reason string
	ways   []way   // if it is allowed
	denies []*spec // the denies that refused it, if any did
	result *asset  // what an allowed write stores

	// If no allow matches, but the caller may be told of its field denies, own holds them.
	own *way
	// mustTell is set if one of those is then the reason, since there is no stored content to judge.
	mustTell bool
	// unmatched is the reason if no spec matched. It is set where a field deny can make a delegation count so.
	unmatched string
	// hiddenFromKey is, for a read that only the token's scope refuses, what a full token would not be shown.
	hiddenFromKey area
	// lostWays is set if a deny has closed some of the ways.
	lostWays bool
	// orDenied is set if a deny is one of two grounds for the refusal, and the manual leaves open which is given.
	orDenied bool
}

func (v verdict) allowed() bool { return v.reason == "owner" || v.reason == "granted" }

// isThroughTeam reports whether the request is allowed, and only by specs for teams.
func (v verdict) isThroughTeam() bool {
	isOwn := func(w way) bool { return w.specs[0].team == "" }
	return v.reason == "granted" && !slices.ContainsFunc(v.ways, isOwn)
}

func (v verdict) hidden() area { return deniedByAll(v.ways, read) }

// reasonNearest returns the right reason, which is the given one if that is right.
func (v verdict) reasonNearest(given string) string {
	if v.orDenied && given == "denied" {
		return given
	}
	return v.reason
}

// keeping drops the ways that fail a test. If none is left, the request is refused for the reason.
func (v verdict) keeping(reason string, test func(way) bool) verdict {
	if v.reason != "granted" {
		return v
	}
	kept := where(v.ways, test)
	if len(kept) == 0 && reason == "denied" && v.unmatched != "" {
		return verdict{reason: v.unmatched, orDenied: true}
	}
	if len(kept) == 0 {
		return verdict{reason: reason, orDenied: v.lostWays}
	}
	v.lostWays = v.lostWays || len(kept) < len(v.ways)
	v.ways = kept
	return v
}

// judgingFields refuses the request unless the field denies on one of its ways let it pass.
func (v verdict) judgingFields(passes func(way) bool) verdict {
	if v.own == nil || passes(*v.own) {
		return v.keeping("denied", passes)
	}
	// No account is looked up only to choose between two reasons.
	needsLookup := func(s *spec) bool { return s.Grantee.needsLookup() }
	if v.mustTell && !slices.ContainsFunc(v.own.fieldDenies, needsLookup) {
		return verdict{reason: "denied"}
	}
	v.orDenied = true
	return v
}
