package hub

import (
	"context"
	"errors"
	"fmt"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/ratelimit"
	"github.com/caphub/caphub/internal/store"
)

// Erase deletes everything of the owner, whose DID confirm must be. All rules end at its start, on
// every node. If it fails after that, [Hub.FinishErasures] or another call does the rest.
func (h *Hub) Erase(ctx context.Context, call *Call, confirm string) error {
	if err := h.requireOwner(ctx, call, right{crudx.Delete, archivePath}); err != nil {
		return err
	}
	if confirm != string(call.Owner) {
		return problem.Invalidf("/confirm",
			`nothing was erased: to erase all data of %s for good, "confirm" must be that DID`, call.Owner)
	}
	// Anyone can make up an owner, and erasing takes a transaction for each table even if there is nothing.
	if !h.networkLimit.Allow(ratelimit.Network(call.Remote)) {
		return problem.New(problem.RateLimited, "too many requests of this kind come from this address: wait a second")
	}
	ctx = context.WithoutCancel(ctx) // A caller who goes away must not leave it half done.
	erasure, err := h.Store.Tree(call.Owner).BeginErasure(ctx)
	h.Rules.Forget(call.Owner)
	if err == nil {
		err = h.finishErasure(ctx, call.Owner, erasure)
	}
	if err != nil {
		h.Idle.WorkStored() // It may have begun, and an idle node would be slow to finish it.
		return fmt.Errorf("erasing %s: %w", call.Owner, err)
	}
	return nil
}

func (h *Hub) finishErasure(ctx context.Context, owner capspec.DID, erasure store.Erasure) error {
	// The order is a security rule. Under a lease on the old rules, a resource
	// whose object is gone would shed a deny that filters on it.
	if err := h.Settle(ctx, owner); err != nil {
		return err
	}
	if err := h.Store.Tree(owner).FinishErasure(ctx, erasure); err != nil {
		return err
	}
	h.Log.Info("an owner's data is erased", "owner", owner)
	return nil
}

// FinishErasures finishes those that a failure or a node's stop has cut short. It helps with any that are under way.
func (h *Hub) FinishErasures(ctx context.Context) error {
	unfinished, err := h.Store.UnfinishedErasures(ctx)
	if err != nil {
		return err
	}
	var failures []error
	for owner, erasure := range unfinished {
		failures = append(failures, h.finishErasure(ctx, owner, erasure))
	}
	return errors.Join(failures...)
}
