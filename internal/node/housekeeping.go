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

// keepHouse does the periodic work until ctx ends. Every node does all of it, and
// the store sees to it that they do not collide.
func (n *Node) keepHouse(ctx context.Context) {
	for ticker := time.Tick(housekeepingInterval); ; {
		now := time.Now()
		n.hub.Rules.DropIdle(now.Add(-idleOwner))
		n.report(ctx, "end overdue deliveries", n.hub.Dispatcher.FailOverdue(ctx))
		n.report(ctx, "prune the delivery log", n.hub.Store.PruneDeliveries(ctx, now.Add(-n.config.DeliveryRetention)))
		n.report(ctx, "prune the audit trail", n.hub.Store.PruneAudit(ctx, now.Add(-n.config.AuditRetention)))
		n.report(ctx, "prune the sign-in codes", n.hub.Store.PruneHandoffs(ctx, now))
		select {
		case <-ctx.Done():
			return
		case <-ticker:
		}
	}
}

func (n *Node) report(ctx context.Context, task string, err error) {
	if err != nil && ctx.Err() == nil {
		n.config.Log.Warn("cannot "+task, "error", err)
	}
}
