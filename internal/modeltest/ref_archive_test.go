package modeltest

import "slices"

// mayAsOwner reports whether the caller may save (R), load (C) or erase (D). No spec allows any of those.
func (ref *reference) mayAsOwner(caller *person, op operation) bool {
	return caller.is(ref.owner) && ref.withinScope(caller, op, archivePath)
}

// moveTo is what loading an archive under another DID comes to. What was given to the
// owner is given to the new one. Denies, filters and the authors of assets stay as they are.
func (ref *reference) moveTo(owner *person) {
	old := grantee(ref.owner.did)
	ref.owner = owner
	for _, s := range ref.specs {
		if s.Grantee == old && s.Deny == "" {
			s.Grantee = grantee(owner.did)
		}
	}
	gives := func(s *spec) bool { return s.Allow != "" || len(s.Ext.Callbacks) > 0 }
	for i, m := range ref.members {
		specs := where(ref.specs, func(s *spec) bool {
			return s.Grantee == teamGrantee(m.Team) && s.Parent == "" && !s.expired()
		})
		onlyDenies := len(specs) > 0 && !slices.ContainsFunc(specs, gives)
		if m.Member == old && !onlyDenies {
			ref.members[i].Member = grantee(owner.did)
		}
	}
}
