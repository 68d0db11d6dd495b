package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Name is what an owner's admins call a DID.
type Name = store.Name

// Names returns a page of the names, by DID. The fields that are set in like keep only the one that has them.
func (h *Hub) Names(ctx context.Context, call *Call, like Name, paging Paging) (page Page[Name], err error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return page, err
	}
	az.isUnaudited = true // The command asks for names unbidden, and does without them.
	// Names are for whoever is shown other people's DIDs.
	err = az.requireEither(ctx, right{crudx.Read, auditPath}, right{crudx.Update, requestsPath},
		right{crudx.Read, requestsPath}, right{crudx.Read, capabilitiesPath})
	if err != nil {
		return page, err
	}
	if like == (Name{}) {
		found, err := az.tree().Names(ctx, paging.Cursor, paging.Limit)
		return pageOf(found, func(n Name) string { return string(n.DID) }), err
	}
	var found Name
	if like.Name != "" {
		found, err = az.tree().Named(ctx, like.Name)
	} else {
		found, err = az.tree().NameOf(ctx, like.DID)
	}
	if found.DID != "" && (like.DID == "" || like.DID == found.DID) {
		page.Items = []Name{found}
	}
	return page, err
}

// PutName gives a DID a name, in place of any that it has.
func (h *Hub) PutName(ctx context.Context, call *Call, name Name) (created bool, err error) {
	// A name is no rule, but the lock puts its changes in order, and keeps a revoked admin from making one.
	err = h.changeRules(ctx, call, needs(crudx.Update, capabilitiesPath), func(ctx context.Context, c *change) error {
		holder, err := c.tx.Named(ctx, name.Name)
		if err != nil {
			return err
		}
		if holder.DID != "" && holder.DID != name.DID {
			return problem.At("/name", problem.New(problem.Conflict,
				"another DID is called %q already: choose another name, or take it from that one first", holder.Name))
		}
		old, err := c.tx.NameOf(ctx, name.DID)
		if err != nil {
			return err
		}
		created = old.DID == ""
		switch {
		case old == name:
			return nil
		case created:
			if err := c.requireRoomForName(ctx); err != nil {
				return err
			}
			c.auditName(crudx.Create, name)
		default:
			c.auditName(crudx.Update, name)
		}
		c.tx.PutName(name)
		return nil
	})
	return created, err
}

// maxNames bounds those of one owner, which no quota counts.
const maxNames = 20_000

var errTooManyNames = problem.New(problem.TooLarge, "an owner can have %d names: remove some first", maxNames)

func (c *change) requireRoomForName(ctx context.Context) error {
	count, err := c.tx.CountNames(ctx)
	if err == nil && count >= maxNames {
		return errTooManyNames
	}
	return err
}

// DeleteName takes a DID's name away.
func (h *Hub) DeleteName(ctx context.Context, call *Call, did capspec.DID) error {
	return h.changeRules(ctx, call, needs(crudx.Update, capabilitiesPath), func(ctx context.Context, c *change) error {
		old, err := c.tx.NameOf(ctx, did)
		if err != nil {
			return err
		}
		if old.DID == "" {
			return problem.New(problem.NotFound, "%.200s has no name", did)
		}
		c.auditName(crudx.Delete, old)
		c.tx.DeleteName(did)
		return nil
	})
}

func (c *change) auditName(op crudx.Set, n Name) {
	c.entries = append(c.entries, AuditEntry{
		At: c.now, Kind: "name." + op.Event(), Actor: c.call.actor(), Subject: string(n.DID), Name: n.Name,
	})
}
