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
func (az *authorizer) authorizeRecord(
	ctx context.Context, ref crew.Ref, stored []HoldRecord, record *crew.Record,
) error {
	op := crudx.Update
	switch {
	case record == nil:
		op = crudx.Delete
	case len(stored) == 0:
		op = crudx.Create
	}
	if err := az.requireOnRecord(ctx, op, ref); err != nil {
		return err
	}
	isOwner, err := az.may(ctx, crudx.Execute, ref.Management)
	if err != nil {
		return err
	}
	if isOwner {
		return nil
	}
	reserved, err := az.isChangeForOwners(ctx, ref, stored, record)
	if err != nil {
		return err
	}
	if reserved {
		return az.refuse(az.request(crudx.Execute, ref.Management), capspec.Decision{Reason: capspec.ReasonNoGrant},
			"only the role owner may change the captain record or an owner's, and bar or unbar a pattern, an owner or a key that may be an owner's")
	}
	return nil
}

// isChangeForOwners reports whether only the role owner may replace the stored records by record, which may be nil.
func (az *authorizer) isChangeForOwners(
	ctx context.Context, ref crew.Ref, stored []HoldRecord, record *crew.Record,
) (bool, error) {
	var touched []*crew.Record
	if record != nil {
		touched = append(touched, record)
	}
	for _, old := range stored {
		if az.mayBarOwnerByPattern(ref, old) {
			return true, nil
		}
		touched = append(touched, crew.ReadStored(ref, old.JSON))
	}
	for _, r := range touched {
		reserved, err := az.isForOwners(ctx, r)
		if err != nil {
			return false, err
		}
		if reserved {
			return true, nil
		}
	}
	return false, nil
}

// mayBarOwnerByPattern reports whether a stored record bars a key without sparing
// owners, in a hold with owners whose keys cannot be listed.
func (az *authorizer) mayBarOwnerByPattern(ref crew.Ref, old HoldRecord) bool {
	if ref.Kind != crew.Barred {
		return false
	}
	owners, denies := az.rules.Reaching(&capspec.Request{Operation: crudx.Execute, Path: ref.Management, Now: az.now})
	isPattern := func(s *capspec.Spec) bool { return s.Grantee.DID() == "" }
	followsKey := func(s *capspec.Spec) bool {
		return s.Source == ref.Source(old.Synced) && len(s.Grantee.Keys()) > 0 && s.Spares.IsRoot()
	}
	return slices.ContainsFunc(owners, isPattern) && slices.ContainsFunc(denies, followsKey)
}

// requireOnRecord enforces the level of a change.
func (az *authorizer) requireOnRecord(ctx context.Context, op crudx.Set, ref crew.Ref) error {
	if op == crudx.Update {
		return az.requireToUpdate(ctx, ref.Management)
	}
	return az.require(ctx, op, ref.Management)
}

// isForOwners reports whether only the role owner may store or remove the record.
func (az *authorizer) isForOwners(ctx context.Context, r *crew.Record) (bool, error) {
	if r.Kind != crew.Barred {
		return r.Kind == crew.Captain || r.Role == crudx.RoleOwner, nil
	}
	for _, grantee := range r.Grantees {
		reaches, err := az.barReachesOwner(ctx, grantee, r.Hold)
		if err != nil {
			return false, err
		}
		if reaches {
			return true, nil
		}
	}
	return len(r.Grantees) == 0, nil // a stored bar that cannot be read denies everyone
}

// barReachesOwner reports whether a bar could cover someone in the role owner, as any
// pattern could. It goes by the specs that the barred holds, and not by a decision:
// a bar that is in force already would make an owner look like none.
func (az *authorizer) barReachesOwner(ctx context.Context, barred capspec.Grantee, hold crew.Hold) (bool, error) {
	if barred.DID() == "" {
		return true, nil
	}
	if keys := barred.Keys(); len(keys) > 0 {
		owned, err := az.mayBeOwnersKey(ctx, keys[0], hold)
		if err != nil {
			return false, err
		}
		if owned {
			return true, nil
		}
	}
	held, err := az.held(ctx, capspec.Caller{DID: barred.DID()})
	if err != nil {
		return false, err
	}
	makesOwner := func(s *capspec.Spec) bool { return s.Allow.Has(crudx.Execute) && s.Path.Match(hold.Management) }
	return slices.ContainsFunc(held, makesOwner), nil
}

// maxOwnersResolved bounds the DID documents that one bar has the hub fetch.
const maxOwnersResolved = 100

// mayBeOwnersKey reports whether an owner of the hold signs with the key, or might. Owners
// whose keys cannot be listed are left to [change.spareOwners].
func (az *authorizer) mayBeOwnersKey(ctx context.Context, key capspec.DID, hold crew.Hold) (bool, error) {
	specs, _ := az.rules.Reaching(&capspec.Request{Operation: crudx.Execute, Path: hold.Management, Now: az.now})
	var owners []capspec.Grantee
	for _, spec := range specs {
		owners = append(owners, spec.Grantee)
		for m := range az.rules.Members(spec.Grantee.Team()) {
			if !m.Expired(az.now) {
				owners = append(owners, m.Member)
			}
		}
	}
	var documented []capspec.DID
	for _, owner := range owners {
		switch {
		case slices.Contains(owner.Keys(), key):
			return true, nil
		case len(owner.Keys()) > 0, owner.DID() == "", owner.DID() == az.call.Owner:
			// It has other keys, or no document, or is never barred.
		case len(documented) < maxOwnersResolved && !slices.Contains(documented, owner.DID()):
			documented = append(documented, owner.DID())
		}
	}
	for _, did := range documented {
		keys, err := az.keysOf(ctx, did)
		if err != nil {
			return false, err
		}
		if keys.mayHold(key) {
			return true, nil
		}
	}
	return false, nil
}

// spareOwners keeps a bar of a key, if a mere admin makes it, from following that
// key to an owner of the hold: one by pattern, or one who takes the key up later.
func (c *change) spareOwners(ctx context.Context, hold crew.Hold, specs []*capspec.Spec) error {
	isOwner, err := c.may(ctx, crudx.Execute, hold.Management)
	if err != nil {
		return err
	}
	if isOwner {
		return nil
	}
	for _, spec := range specs {
		if spec.Deny != crudx.None && len(spec.Grantee.Keys()) > 0 {
			spec.Spares = hold.Management
		}
	}
	return nil
}
