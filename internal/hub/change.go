package hub

import (
	"cmp"
	"context"
	"iter"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// change is a change of rules under the owner's lock. Every way to make or end a spec
// or a membership goes through it, so that all of them cascade, notify and are audited alike.
type change struct {
	*authorizer
	put     []*capspec.Spec
	staged  map[uuid.UUID]*capspec.Spec // put, by id
	removed []uuid.UUID
	// putMembers and removedMembers are the changes to teams.
	putMembers, removedMembers []*capspec.Membership
	// cascaded counts the last of removed, which end only because their parents do.
	cascaded int
	// hasCascaded says that [change.cascade] has run. Nothing is staged after it.
	hasCascaded bool
	// cascadesSilently says that those get no events of their own.
	cascadesSilently bool
	// revision is the one that the rules were written under.
	revision int64
	// events and entries are those of anything but rules, whose own are made one at a time.
	events  []*capspec.Request
	entries []AuditEntry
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
	if len(c.put)+len(c.removed)+len(c.putMembers)+len(c.removedMembers) > 0 {
		if err := c.writeRules(ctx); err != nil {
			return err
		}
	}
	for event := range c.allEvents() {
		if err := c.notify(ctx, c.tx, event); err != nil {
			return err
		}
	}
	return c.audit(ctx)
}

func (c *change) writeRules(ctx context.Context) error {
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
	c.revision = revision
	if err := c.tx.WriteMembers(ctx, revision, c.putMembers, c.removedMembers); err != nil {
		return err
	}
	return c.limitDeliveries()
}

const (
	// maxDeliveries bounds the notifications of one change of many specs.
	maxDeliveries = 500_000
	// fewEvents is more than one spec or one crew record comes to. Such a change is
	// never refused for its notifications, so that no subscription can stop a revocation.
	fewEvents = 12
)

// specChange is what happens to one spec. Before or after may be nil.
type specChange struct {
	op            crudx.Set
	before, after *capspec.Spec
}

// specChanges yields what happens to the specs that are stored, and to those in removed.
func (c *change) specChanges(removed []uuid.UUID) iter.Seq[specChange] {
	return func(yield func(specChange) bool) {
		for _, spec := range c.put {
			next := specChange{op: crudx.Update, before: c.rules.Get(spec.ID), after: spec}
			if next.before == nil {
				next.op = crudx.Create
			}
			if !yield(next) {
				return
			}
		}
		for _, id := range removed {
			if !yield(specChange{op: crudx.Delete, before: c.rules.Get(id)}) {
				return
			}
		}
	}
}

// announced returns the removed specs that get events.
func (c *change) announced() []uuid.UUID {
	if c.cascadesSilently {
		return c.removed[:len(c.removed)-c.cascaded]
	}
	return c.removed
}

// allEvents makes each event as it is asked for. All at once, they would take up more than the specs do.
func (c *change) allEvents() iter.Seq[*capspec.Request] {
	return func(yield func(*capspec.Request) bool) {
		for _, event := range c.events {
			if !yield(event) {
				return
			}
		}
		for s := range c.specChanges(c.announced()) {
			if !yield(c.specEvent(s.op, cmp.Or(s.after, s.before), c.revision)) {
				return
			}
		}
		for m := range c.memberChanges() {
			if !yield(c.memberEvent(m)) {
				return
			}
		}
	}
}

// allEntries makes each entry of the trail as it is asked for.
func (c *change) allEntries() iter.Seq[AuditEntry] {
	return func(yield func(AuditEntry) bool) {
		for _, entry := range c.entries {
			if !yield(entry) {
				return
			}
		}
		for s := range c.specChanges(c.removed) {
			if !yield(c.specEntry("spec."+s.op.Event(), s.before, s.after)) {
				return
			}
		}
		for m := range c.memberChanges() {
			if !yield(c.memberEntry(m)) {
				return
			}
		}
	}
}

// auditBatchBytes is about how much of the entries' text is kept before it is written.
const auditBatchBytes = 256 << 10

// audit writes the change's entries.
func (c *change) audit(ctx context.Context) error {
	var batch []AuditEntry
	bytes := 0
	for entry := range c.allEntries() {
		batch = append(batch, entry)
		bytes += len(entry.Subject) + len(entry.Path) + len(entry.Before) + len(entry.After)
		if bytes < auditBatchBytes {
			continue
		}
		if err := c.tx.Audit(ctx, batch...); err != nil {
			return err
		}
		batch = batch[:0]
		bytes = 0
	}
	return c.tx.Audit(ctx, batch...)
}

// limitDeliveries refuses a change of specs that would make too many notifications.
func (c *change) limitDeliveries() error {
	if !c.hasTooManyDeliveries() {
		return nil
	}
	c.cascadesSilently = true
	if c.hasTooManyDeliveries() {
		return problem.New(problem.TooLarge, "the callbacks on .hub would make more than %d notifications of this change: change fewer specs at a time, or remove some callbacks", maxDeliveries)
	}
	return nil
}

func (c *change) hasTooManyDeliveries() bool {
	if len(c.events)+len(c.put)+len(c.announced())+len(c.putMembers)+len(c.removedMembers) <= fewEvents {
		return false
	}
	total := 0
	for event := range c.allEvents() {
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
