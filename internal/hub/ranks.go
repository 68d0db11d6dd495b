package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
)

// authorizeRecord asks for the level that the change amounts to, and for X too
// where an admin of the hold could otherwise rise to an owner, or unseat one.
func (j *judge) authorizeRecord(ctx context.Context, ref crew.Ref, stored []HoldRecord, record *crew.Record) error {
	op, touched := crudx.Delete, []*crew.Record{}
	if record != nil {
		if op, touched = crudx.Update, append(touched, record); len(stored) == 0 {
			op = crudx.Create
		}
	}
	if err := j.requireOnRecord(ctx, op, ref); err != nil {
		return err
	}
	if may, err := j.may(ctx, crudx.Execute, ref.Management); may || err != nil {
		return err
	}
	for _, old := range stored {
		touched = append(touched, crew.Stored(ref, old.JSON))
	}
	reserved := slices.ContainsFunc(stored, func(old HoldRecord) bool { return j.mayBarOwnerByPattern(ref, old) })
	for i := 0; i < len(touched) && !reserved; i++ {
		var err error
		if reserved, err = j.isForOwners(ctx, touched[i]); err != nil {
			return err
		}
	}
	if reserved {
		return j.refuse(j.request(crudx.Execute, ref.Management), capspec.Decision{Reason: capspec.ReasonNoGrant},
			"only the role owner may change the captain record or an owner's, and bar or unbar a pattern, an owner or a key that may be an owner's")
	}
	return nil
}

// mayBarOwnerByPattern reports whether a stored record bars a key without sparing
// owners, in a hold with owners whose keys cannot be listed.
func (j *judge) mayBarOwnerByPattern(ref crew.Ref, old HoldRecord) bool {
	if ref.Kind != crew.Barred {
		return false
	}
	owners, denies := j.rules.Reaching(&capspec.Request{Operation: crudx.Execute, Path: ref.Management, Now: j.now})
	isPattern := func(s *capspec.Spec) bool { return s.Grantee.DID() == "" }
	followsKey := func(s *capspec.Spec) bool {
		return s.Source == ref.Source(old.Synced) && len(s.Grantee.Keys()) > 0 && s.Spares.IsRoot()
	}
	return slices.ContainsFunc(owners, isPattern) && slices.ContainsFunc(denies, followsKey)
}

// requireOnRecord enforces the level of a change. Whether a PUT creates or updates
// depends on what is stored, so someone who may do neither is refused as a creator.
func (j *judge) requireOnRecord(ctx context.Context, op crudx.Set, ref crew.Ref) error {
	if op == crudx.Update {
		may, err := j.may(ctx, op, ref.Management)
		if err != nil {
			return err
		}
		if !may {
			return j.require(ctx, crudx.Create|crudx.Update, ref.Management)
		}
	}
	return j.require(ctx, op, ref.Management)
}

// isForOwners reports whether only the role owner may store or remove the record.
func (j *judge) isForOwners(ctx context.Context, r *crew.Record) (bool, error) {
	if r.Kind != crew.Barred {
		return r.Kind == crew.Captain || r.Role == crudx.RoleOwner, nil
	}
	for _, grantee := range r.Grantees {
		if reaches, err := j.barReachesOwner(ctx, grantee, r.Hold); err != nil || reaches {
			return true, err
		}
	}
	return len(r.Grantees) == 0, nil // a stored bar that cannot be read denies everyone
}

// barReachesOwner goes by what the barred holds, not by what it is allowed: a bar may be in force already.
func (j *judge) barReachesOwner(ctx context.Context, barred capspec.Grantee, hold crew.Hold) (bool, error) {
	if barred.DID() == "" {
		return true, nil
	}
	if keys := barred.Keys(); len(keys) > 0 {
		if owned, err := j.mayBeOwnersKey(ctx, keys[0], hold); err != nil || owned {
			return true, err
		}
	}
	held, unsure, err := j.held(ctx, capspec.Caller{DID: barred.DID()})
	makesOwner := func(s *capspec.Spec) bool { return s.Allow.Has(crudx.Execute) && s.Path.Match(hold.Management) }
	return slices.ContainsFunc(append(held, unsure...), makesOwner), err
}

// maxOwnersResolved bounds the DID documents that one bar has the hub fetch.
const maxOwnersResolved = 100

// mayBeOwnersKey reports whether an owner of the hold signs with the key, or might. Owners
// whose keys cannot be listed are left to [change.spareOwners].
func (j *judge) mayBeOwnersKey(ctx context.Context, key capspec.DID, hold crew.Hold) (bool, error) {
	specs, _ := j.rules.Reaching(&capspec.Request{Operation: crudx.Execute, Path: hold.Management, Now: j.now})
	var documented []capspec.DID
	for _, spec := range specs {
		owner := spec.Grantee
		switch {
		case slices.Contains(owner.Keys(), key):
			return true, nil
		case len(owner.Keys()) > 0, owner.DID() == "", owner.DID() == j.call.Owner:
			// It has other keys, or no document, or is never barred.
		case len(documented) < maxOwnersResolved && !slices.Contains(documented, owner.DID()):
			documented = append(documented, owner.DID())
		}
	}
	for _, did := range documented {
		keys, err := j.keysOf(ctx, did)
		if err != nil || keys.mayHold(key) {
			return true, err
		}
	}
	return false, nil
}

// spareOwners keeps a bar of a key, if a mere admin makes it, from following that
// key to an owner of the hold: one by pattern, or one who takes the key up later.
func (c *change) spareOwners(ctx context.Context, hold crew.Hold, specs []*capspec.Spec) error {
	if isOwner, err := c.may(ctx, crudx.Execute, hold.Management); err != nil || isOwner {
		return err
	}
	for _, spec := range specs {
		if spec.Deny != crudx.None && len(spec.Grantee.Keys()) > 0 {
			spec.Spares = hold.Management
		}
	}
	return nil
}
