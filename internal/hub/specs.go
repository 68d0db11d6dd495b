package hub

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// SpecFilter narrows a list of specs.
type SpecFilter = store.SpecFilter

// SpecETag returns the entity tag of a stored spec.
func SpecETag(spec *capspec.Spec) string {
	digest := sha256.Sum256(spec.MarshalUnder(capspec.Path{}))
	return hex.EncodeToString(digest[:12])
}

func errNoSpec(id uuid.UUID) error {
	return problem.New(problem.NotFound, "there is no spec %s", id)
}

// Specs returns a page of the owner's specs, oldest first.
func (h *Hub) Specs(ctx context.Context, call *Call, filter SpecFilter, paging Paging) (Page[*capspec.Spec], error) {
	if _, err := h.requireAdmin(ctx, call, crudx.Read, capabilitiesPath); err != nil {
		return Page[*capspec.Spec]{}, err
	}
	return h.listSpecs(ctx, call, filter, paging)
}

// Grants returns the specs that name the caller exactly or that it delegated,
// without the headers of their callbacks.
func (h *Hub) Grants(ctx context.Context, call *Call, paging Paging) (Page[*capspec.Spec], error) {
	if !call.Caller.Authenticated() {
		return Page[*capspec.Spec]{}, ErrAnonymous
	}
	if err := h.requireInScope(call, right{crudx.Read, capabilitiesPath}); err != nil {
		return Page[*capspec.Spec]{}, err
	}
	// Nothing is decided here, so nothing else would notice a standby, which could list what is revoked.
	if err := h.Ready(ctx); err != nil {
		return Page[*capspec.Spec]{}, err
	}
	page, err := h.listSpecs(ctx, call, SpecFilter{Holder: &call.Caller}, paging)
	for i, spec := range page.Items {
		page.Items[i] = withoutHeaders(spec)
	}
	return page, err
}

// Shown returns a spec without the members that only the hub reads. A client that
// does not know them could no longer export the spec.
func Shown(spec *capspec.Spec) *capspec.Spec {
	shown := *spec
	shown.IssuerKey, shown.Spares = "", capspec.Path{}
	return &shown
}

func withoutHeaders(spec *capspec.Spec) *capspec.Spec {
	bare := *spec
	bare.Ext.Callbacks = slices.Clone(spec.Ext.Callbacks)
	for i := range bare.Ext.Callbacks {
		bare.Ext.Callbacks[i].Headers = capspec.Values{}
	}
	return &bare
}

func (h *Hub) listSpecs(
	ctx context.Context, call *Call, filter SpecFilter, paging Paging,
) (page Page[*capspec.Spec], err error) {
	position, err := parseCursor(paging, parsePosition)
	if err != nil {
		return page, err
	}
	found, err := h.Store.Tree(call.Owner).Specs(ctx, filter, position, paging.Limit)
	if err != nil {
		return page, err
	}
	page.Next = pageOf(found, func(s store.ListedSpec) string { return strconv.FormatInt(s.Position, 10) }).Next
	for _, listed := range found.Items {
		page.Items = append(page.Items, listed.Spec)
	}
	return page, nil
}

// Spec returns one spec.
func (h *Hub) Spec(ctx context.Context, call *Call, id uuid.UUID) (*capspec.Spec, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, capabilitiesPath)
	if err != nil {
		return nil, err
	}
	if spec := az.rules.Get(id); spec != nil {
		return spec, nil
	}
	return nil, errNoSpec(id)
}

// Grant stores specs, all or none, and returns them as they are stored. It needs
// an admin, unless every spec is a delegation of the caller's. The pointer of an
// error starts with the index of the spec at fault.
func (h *Hub) Grant(ctx context.Context, call *Call, specs []*capspec.Spec) (stored []*capspec.Spec, err error) {
	authorize := func(ctx context.Context, az *authorizer) error {
		needsAdmin := func(s *capspec.Spec) bool { return !az.isDelegator(s) }
		if len(specs) > 0 && !slices.ContainsFunc(specs, needsAdmin) {
			return az.requireNotDenied(ctx, crudx.Create, capabilitiesPath)
		}
		return az.require(ctx, crudx.Create, capabilitiesPath)
	}
	err = h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		if err := c.refuseDeletedIDs(ctx, specs); err != nil {
			return err
		}
		stored = make([]*capspec.Spec, len(specs))
		delegations := map[uuid.UUID]int{}
		for i, spec := range specs {
			var err error
			if stored[i], err = c.add(spec, delegations); err != nil {
				return problem.AtIndex(i, err)
			}
		}
		return c.checkDelegationCounts(ctx, delegations)
	})
	return stored, err
}

// add stages a new spec, or returns the equal one that has its id already.
func (c *change) add(spec *capspec.Spec, delegations map[uuid.UUID]int) (*capspec.Spec, error) {
	if old := c.get(spec.ID); old != nil {
		if old.Source != "" || !isUnchanged(old, spec) {
			return nil, problem.At("/cap_id", problem.New(problem.Conflict, "the spec %s exists with other content: change it with PUT, or leave the id out", spec.ID))
		}
		return old, nil
	}
	if spec.Parent != uuid.Nil {
		root, err := c.checkDelegation(spec)
		if err != nil {
			return nil, err
		}
		delegations[root]++
	}
	return c.store(spec)
}

// isUnchanged reports whether a spec that was sent says all that a stored one does, and no more.
func isUnchanged(old, spec *capspec.Spec) bool { return old.Label == spec.Label && old.SameRule(spec) }

// refuseDeletedIDs keeps a capability that was revoked from ever working again.
func (c *change) refuseDeletedIDs(ctx context.Context, specs []*capspec.Spec) error {
	var unknown []uuid.UUID
	for _, spec := range specs {
		if spec.ID != uuid.Nil && c.rules.Get(spec.ID) == nil {
			unknown = append(unknown, spec.ID)
		}
	}
	deleted, err := c.tx.DeletedIDs(ctx, unknown)
	if err != nil {
		return err
	}
	if len(deleted) == 0 {
		return nil
	}
	at := slices.IndexFunc(specs, func(s *capspec.Spec) bool { return s.ID == deleted[0] })
	return problem.AtIndex(at, problem.At("/cap_id", errDeleted(deleted[0])))
}

func errDeleted(id uuid.UUID) error {
	return problem.New(problem.Conflict, "the spec %s was deleted, and an id is never used again: leave the id out for a new one", id)
}

var errNewParent = problem.Invalidf("/parent", "a spec keeps the parent it has: store a new spec instead")

// Replace changes a stored spec.
func (h *Hub) Replace(
	ctx context.Context, call *Call, id uuid.UUID, spec *capspec.Spec, conditions Conditions,
) (stored *capspec.Spec, err error) {
	if spec.ID != uuid.Nil && spec.ID != id {
		return nil, problem.Invalidf("/cap_id", "the spec's id is not the one in the URL: leave it out")
	}
	spec.ID = id
	err = h.changeRules(ctx, call, needs(crudx.Update, capabilitiesPath), func(ctx context.Context, c *change) error {
		if c.rules.Get(id) == nil && conditions.IfMatch == nil {
			deleted, err := c.tx.DeletedIDs(ctx, []uuid.UUID{id})
			if err != nil {
				return err
			}
			if len(deleted) > 0 {
				return errDeleted(id)
			}
		}
		old, err := c.editable(id, conditions)
		if err != nil {
			return err
		}
		if isUnchanged(old, spec) {
			stored = old
			return nil
		}
		if spec.Parent != old.Parent {
			return errNewParent
		}
		if spec.Parent != uuid.Nil {
			if _, err := c.checkDelegation(spec); err != nil {
				return err
			}
		}
		stored, err = c.store(spec)
		return err
	})
	return stored, err
}

// Revoke deletes a spec and all that was delegated from it. It needs an admin, or
// the one who delegated the spec.
func (h *Hub) Revoke(ctx context.Context, call *Call, id uuid.UUID, conditions Conditions) error {
	authorize := func(ctx context.Context, az *authorizer) error {
		if az.isDelegator(az.rules.Get(id)) {
			return h.requireInScope(call, right{crudx.Delete, capabilitiesPath})
		}
		return az.require(ctx, crudx.Delete, capabilitiesPath)
	}
	return h.changeRules(ctx, call, authorize, func(_ context.Context, c *change) error {
		spec := c.rules.Get(id)
		if spec == nil {
			return errNoSpec(id)
		}
		// A source does not keep anyone from withdrawing a delegation, or deleting what cannot be read.
		if spec.Source != "" && !c.isDelegator(spec) && spec.Unreadable() == "" {
			return errDerived(spec)
		}
		if err := conditions.check(SpecETag(spec)); err != nil {
			return err
		}
		c.remove(id)
		return nil
	})
}

// editable returns a spec that may be changed by itself.
func (c *change) editable(id uuid.UUID, conditions Conditions) (*capspec.Spec, error) {
	spec := c.rules.Get(id)
	switch {
	case spec == nil:
		return nil, errNoSpec(id)
	case spec.Source != "":
		return nil, errDerived(spec)
	}
	return spec, conditions.check(SpecETag(spec))
}

func errDerived(spec *capspec.Spec) error {
	return problem.New(problem.Conflict, "the spec %s is derived from %s: change that instead", spec.ID, spec.Source)
}
