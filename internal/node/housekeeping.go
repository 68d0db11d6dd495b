package node

import (
	"context"
	"time"
)

const (
	housekeepingInterval = time.Minute
	// idleOwner is how long an owner's rules stay in memory without being used.
	idleOwner = time.Hour
)

// maxRest is how long an idle node may put off its housekeeping.
func (c *Config) maxRest() time.Duration {
	return max(min(time.Hour, c.DeliveryRetention, c.AuditRetention), housekeepingInterval)
}

// runHousekeeping does the periodic work until ctx ends. Every node does all of it, and
// the store sees to it that they do not collide.
func (n *Node) runHousekeeping(ctx context.Context) {
	for {
		now := time.Now()
		n.hub.Rules.DropIdle(now.Add(-idleOwner))
		err := n.hub.Dispatcher.FailOverdue(ctx)
		n.warnIfFailed(ctx, "end overdue deliveries", err)
		err = n.hub.Store.PruneDeliveries(ctx, now.Add(-n.config.DeliveryRetention))
		n.warnIfFailed(ctx, "prune the delivery log", err)
		err = n.hub.Store.PruneAudit(ctx, now.Add(-n.config.AuditRetention))
		n.warnIfFailed(ctx, "prune the audit trail", err)
		err = n.hub.Store.PruneHandoffs(ctx, now)
		n.warnIfFailed(ctx, "prune the sign-in codes", err)
		err = n.hub.FinishErasures(ctx)
		n.warnIfFailed(ctx, "finish an erasure", err)
		if !n.hub.Idle.Sleep(ctx, housekeepingInterval) {
			return
		}
	}
}

// fileControlKeys indexes the assets and objects that an earlier version has written. It can take
// long, so it is apart from the housekeeping. It tries until it has been through them once.
func (n *Node) fileControlKeys(ctx context.Context) {
	for {
		err := n.hub.Store.FileControlKeys(ctx)
		n.warnIfFailed(ctx, "index the control keys", err)
		if err == nil || !n.hub.Idle.Sleep(ctx, housekeepingInterval) {
			return
		}
	}
}

// warnIfFailed logs the error of a task, unless the node is stopping.
func (n *Node) warnIfFailed(ctx context.Context, task string, err error) {
	if err != nil && ctx.Err() == nil {
		n.config.Log.Warn("cannot "+task, "error", err)
	}
}
