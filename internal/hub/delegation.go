package hub

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// maxDelegations bounds the specs that may come from one grant, since those who
// make them are no admins.
const maxDelegations = 10_000

// isDelegator reports whether the caller is the one who may delegate from the parent of spec.
func (az *authorizer) isDelegator(spec *capspec.Spec) bool {
	if spec == nil || az.call.Caller.DID == "" {
		return false
	}
	parent := az.rules.Get(spec.Parent)
	return parent != nil && parent.Delegable && parent.Grantee.DID() == az.call.Caller.DID
}

// issuerKey returns the key that a delegation is to remember: the one that it has,
// or else the one that its issuer signs with now, or else the one in an export.
func (c *change) issuerKey(spec, parent *capspec.Spec) capspec.DID {
	if old := c.rules.Get(spec.ID); old != nil && old.IssuerKey != "" {
		return old.IssuerKey
	}
	caller := c.call.Caller
	switch {
	case len(parent.Grantee.Keys()) > 0: // the issuer's DID is its key
		return ""
	case caller.DID == parent.Grantee.DID():
		return caller.Key
	}
	return spec.IssuerKey
}

// checkDelegation refuses a delegation that its parent does not permit, and returns the root of its chain.
func (c *change) checkDelegation(spec *capspec.Spec) (root uuid.UUID, err error) {
	parent := c.get(spec.Parent)
	refuse := func(reason capspec.Reason, pointer, why string) error {
		req := c.request(crudx.Create, capabilitiesPath)
		return problem.At(pointer, c.refuse(req, capspec.Decision{Reason: reason}, why))
	}
	switch {
	case parent == nil || !parent.Delegable:
		return root, problem.Invalidf("/parent", "there is no delegable spec %s: store the parent first", spec.Parent)
	case !parent.Allow.Has(spec.Allow):
		return root, refuse(capspec.ReasonExceedsCapability, "/allow", fmt.Sprintf("a delegation must stay within its parent's %s", parent.Allow))
	case parent.Expired(c.now) && c.isDelegator(spec):
		return root, refuse(capspec.ReasonExpired, "/parent", "the parent has expired")
	}
	length := 1
	for link := parent; link != nil; link = c.get(link.Parent) {
		root = link.ID
		length++
	}
	if length > capspec.MaxChain {
		return root, problem.Invalidf("/parent", "a chain of delegations may be at most %d specs long: delegate from an earlier one", capspec.MaxChain)
	}
	return root, nil
}

// checkDelegationCounts refuses too many delegations. Added is the number of new ones below each root.
func (c *change) checkDelegationCounts(ctx context.Context, added map[uuid.UUID]int) error {
	for root, n := range added {
		tooMany, err := c.tx.HasMoreDelegations(ctx, root, maxDelegations-n)
		if err != nil {
			return err
		}
		if tooMany {
			return problem.New(problem.TooLarge, "at most %d delegations may come from one grant: delete some first", maxDelegations)
		}
	}
	return nil
}

// cascade also removes what was delegated from a spec that is removed, gets
// another grantee or stops being delegable.
func (c *change) cascade(ctx context.Context) error {
	if c.hasCascaded {
		return nil
	}
	c.hasCascaded = true
	gone := map[uuid.UUID]bool{}
	var ended []uuid.UUID
	for _, id := range c.removed {
		gone[id] = true
		if old := c.rules.Get(id); old.Delegable || old.Unreadable() != "" {
			ended = append(ended, id)
		}
	}
	for _, spec := range c.put {
		old := c.rules.Get(spec.ID)
		if old != nil && old.Delegable && (!spec.Delegable || spec.Grantee.DID() != old.Grantee.DID()) {
			ended = append(ended, spec.ID)
		}
	}
	descendants, err := c.tx.Descendants(ctx, ended)
	if err != nil {
		return err
	}
	descendants = slices.DeleteFunc(descendants, func(id uuid.UUID) bool { return gone[id] })
	c.remove(descendants...)
	c.cascaded += len(descendants)
	return nil
}
