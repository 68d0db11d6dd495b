package hub

import (
	"context"
	"fmt"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
)

// Beyond [Config.OwnerRules] lies a reserve, which only changes that take access away may use.
// It counts from the limit, or for an owner who was over that already, from where it stood.

// reserveDivisor makes the reserve a sixteenth of the limit.
const reserveDivisor = 16

// rank is how many quarters of the reserve someone may use. Each may use more than all
// below, so that nobody can use up the room that it takes to shut them out.
type rank int

const (
	// holdAdminRank is also that of someone who edits a team.
	holdAdminRank rank = iota + 1
	// holdOwnerRank is also that of a scheduled sync, which does what another server says.
	holdOwnerRank
	adminRank
	ownerRank
)

// enforceRulesQuota refuses a change that grows the owner's rules beyond their limit. It needs [change.cascade].
func (c *change) enforceRulesQuota(ctx context.Context) error {
	limit := c.hub.OwnerRules
	if c.rules.WithMembers(c.putMembers, nil).FootprintBound(c.put) <= limit {
		return nil
	}
	before := c.rules.Footprint()
	after := c.footprintAfter()
	if before <= limit && after <= limit {
		return nil
	}
	used, err := c.tx.ReserveUsed(ctx)
	if err != nil {
		return err
	}
	// The reserve counts from here. Whatever the owner sheds frees as much of it.
	start := max(limit, before-used)
	used = max(after-start, 0)
	if after > before {
		if err := c.permitReserve(ctx, before, after, used); err != nil {
			return err
		}
	}
	c.tx.SetReserveUsed(used)
	return nil
}

// footprintAfter returns the footprint that the rules will have on every node. That goes by
// the specs as they are read back, and not by how they were sent or made.
func (c *change) footprintAfter() int {
	stored := make([]*capspec.Spec, len(c.put))
	for i, spec := range c.put {
		stored[i] = capspec.ReadStored(spec.ID, spec.MarshalUnder(capspec.Path{}))
	}
	return c.rules.With(stored, c.removed).WithMembers(c.putMembers, c.removedMembers).Footprint()
}

// permitReserve refuses a change that grows the rules from before to after, unless
// it may bring the use of the reserve up to used.
func (c *change) permitReserve(ctx context.Context, before, after, used int) error {
	limit := c.hub.OwnerRules
	total := c.totalForOwner(int64(before))
	if _, isRecord := c.holdOfRecords(); isRecord {
		total = "" // The error of a sync is kept, for all who may read the hold.
	}
	refuse := func(mend string) error {
		return c.refuseForQuota(c.request(crudx.Create, capabilitiesPath),
			"%sthe hub's limit of %s (--owner-rules) has no room for the %d bytes that this change adds "+
				"to the owner's rules: %s, or ask the hub's operator for more",
			total, inMiB(limit), after-before, mend)
	}
	if !c.onlyRestricts() {
		return refuse("delete some specs, or send what only takes access away by itself")
	}
	rank, err := c.rank(ctx)
	if err != nil {
		return err
	}
	if share := limit / reserveDivisor * int(rank) / int(ownerRank); used > share {
		return refuse(fmt.Sprintf("your reserve of %d KiB for taking access away does not cover it, "+
			"so delete some specs", share>>10))
	}
	return nil
}

// holdOfRecords returns the name of the hold, if the specs that a change stores stand for its records.
func (c *change) holdOfRecords() (name string, ok bool) {
	if len(c.put) == 0 {
		return "", false
	}
	return crew.HoldOfSource(c.put[0].Source)
}

// rank returns the rank of whoever makes a change that stores rules.
func (c *change) rank(ctx context.Context) (rank, error) {
	switch {
	case c.call.agent != "":
		return holdOwnerRank, nil
	case c.call.Caller.DID == c.call.Owner:
		return ownerRank, nil
	}
	hold, isRecord := c.holdOfRecords()
	if !isRecord && len(c.put) > 0 {
		return adminRank, nil // Nobody else can store a deny, or change a spec.
	}
	isAdmin, err := c.may(ctx, crudx.Create, capabilitiesPath)
	if err != nil {
		return 0, err
	}
	if isAdmin {
		return adminRank, nil
	}
	if !isRecord {
		return holdAdminRank, nil // It edits a team.
	}
	ownsHold, err := c.may(ctx, crudx.Execute, adminPath("holds/"+hold))
	if err != nil {
		return 0, err
	}
	if ownsHold {
		return holdOwnerRank, nil
	}
	return holdAdminRank, nil
}
