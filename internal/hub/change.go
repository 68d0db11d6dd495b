package hub

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// change is a change of rules under the owner's lock. Every way to make or end a
// spec goes through it, so that all of them cascade, notify and are audited alike.
type change struct {
	*authorizer
	put     []*capspec.Spec
	staged  map[uuid.UUID]*capspec.Spec // put, by id
	removed []uuid.UUID
	// cascaded counts the last of removed, which end only because their parents do.
	cascaded int
	// hasCascaded says that [change.cascade] has run. Nothing is staged after it.
	hasCascaded bool
	events      []*capspec.Request
	entries     []AuditEntry
}

// needs authorizes a change by levels on an administrative path.
func needs(ops crudx.Set, path capspec.Path) func(context.Context, *authorizer) error {
	return func(ctx context.Context, az *authorizer) error { return az.require(ctx, ops, path) }
}

// get returns a spec as it stands with what is staged, or nil.
func (c *change) get(id uuid.UUID) *capspec.Spec {
	if spec := c.staged[id]; spec != nil {
		return spec
	}
	return c.rules.Get(id)
}

// store stages a copy of spec with the members that the hub sets, and returns it.
// Every spec passes through here, so none is stored that would not read back.
func (c *change) store(input *capspec.Spec) (*capspec.Spec, error) {
	spec := *input
	if spec.ID == uuid.Nil {
		spec.ID = uuid.New()
	}
	spec.CreatedAt = c.now
	spec.Issuer = c.call.actor()
	if parent := c.get(spec.Parent); parent != nil {
		spec.Issuer = parent.Grantee.String()
		spec.IssuerKey = c.issuerKey(&spec, parent)
	}
	if old := c.rules.Get(spec.ID); old != nil {
		spec.CreatedAt = old.CreatedAt
	}
	if err := spec.CheckStorable(); err != nil {
		return nil, err
	}
	c.put = append(c.put, &spec)
	c.staged[spec.ID] = &spec
	return &spec, nil
}

func (c *change) remove(ids ...uuid.UUID) { c.removed = append(c.removed, ids...) }

func (c *change) commit(ctx context.Context) error {
	if len(c.put) > 0 || len(c.removed) > 0 {
		if err := c.writeSpecs(ctx); err != nil {
			return err
		}
	}
	if err := c.notify(ctx, c.tx, c.events...); err != nil {
		return err
	}
	return c.tx.Audit(ctx, c.entries...)
}

func (c *change) writeSpecs(ctx context.Context) error {
	if err := c.cascade(ctx); err != nil {
		return err
	}
	if err := c.enforceRulesQuota(ctx); err != nil {
		return err
	}
	revision, err := c.tx.WriteSpecs(ctx, c.put, c.removed)
	if err != nil {
		return err
	}
	return c.describeSpecs(revision)
}

const (
	// maxDeliveries bounds the notifications of one change of many specs.
	maxDeliveries = 500_000
	// fewEvents is more than one spec or one crew record comes to. Such a change is
	// never refused for its notifications, so that no subscription can stop a revocation.
	fewEvents = 12
)

// describeSpecs adds the events and the audit entries of the specs that change.
func (c *change) describeSpecs(revision int64) error {
	describe := func(op crudx.Set, before, after *capspec.Spec) {
		c.events = append(c.events, c.specEvent(op, cmp.Or(after, before), revision))
		c.entries = append(c.entries, c.specEntry("spec."+op.Event(), before, after))
	}
	for _, spec := range c.put {
		if old := c.rules.Get(spec.ID); old != nil {
			describe(crudx.Update, old, spec)
		} else {
			describe(crudx.Create, nil, spec)
		}
	}
	for _, id := range c.removed {
		describe(crudx.Delete, c.rules.Get(id), nil)
	}
	if !c.hasTooManyDeliveries() {
		return nil
	}
	// The delegations that end with their parents then get no events of their own.
	c.events = c.events[:len(c.events)-c.cascaded]
	if c.hasTooManyDeliveries() {
		return problem.New(problem.TooLarge, "the callbacks on .hub would make more than %d notifications of this change: change fewer specs at a time, or remove some callbacks", maxDeliveries)
	}
	return nil
}

func (c *change) hasTooManyDeliveries() bool {
	if len(c.events) <= fewEvents {
		return false
	}
	total := 0
	for _, event := range c.events {
		total += c.countDeliveries(event)
		if total > maxDeliveries {
			return true
		}
	}
	return false
}

// specEvent describes a change of one spec. Its object leaves out "ext", whose
// callback headers are credentials.
func (c *change) specEvent(op crudx.Set, spec *capspec.Spec, revision int64) *capspec.Request {
	event := c.request(op, capabilitiesPath)
	event.Object = &capspec.Object{Control: capspec.NewValues(map[string]capspec.Value{
		idKey:      capspec.Text(spec.ID.String()),
		versionKey: capspec.Int(revision),
		authorKey:  textIfAny(spec.Issuer),
		"did":      capspec.Text(granteeName(spec.Grantee)),
		"path":     capspec.Text(spec.Path.String()),
		"source":   textIfAny(spec.Source),
		"allow":    capspec.Text(spec.Allow.String()),
		"deny":     capspec.Text(spec.Deny.String()),
	})}
	return event
}
