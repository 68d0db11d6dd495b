package modeltest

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
	for i, m := range ref.members {
		if m.Member == old {
			ref.members[i].Member = grantee(owner.did)
		}
	}
}
