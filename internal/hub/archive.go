package hub

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/share"
)

var archivePath = adminPath("archive")

// requireOwner refuses anyone but the owner, whatever the specs say, and a token without the right in its scope.
// For the owner it neither reads the rules nor adds to the trail.
func (h *Hub) requireOwner(ctx context.Context, call *Call, needed right) error {
	if err := h.requireInScope(call, needed); err != nil {
		return err
	}
	if call.Caller.DID == call.Owner {
		return nil
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	refusal := capspec.Decision{Reason: capspec.ReasonNoGrant}
	err = az.refuse(az.request(needed.op, needed.path), refusal, "only the owner may, whatever the specs say")
	return ownersOnlyError{err}
}

// ownersOnlyError refuses what no spec can allow.
type ownersOnlyError struct{ error }

func (e ownersOnlyError) Unwrap() error { return e.error }

// IsForOwnersOnly reports whether an error refuses what only the owner may do.
func IsForOwnersOnly(err error) bool { return errors.As(err, new(ownersOnlyError)) }

// authorizeArchive is [Hub.requireOwner] for saving or loading, which the trail records like other decisions.
func (h *Hub) authorizeArchive(ctx context.Context, call *Call, op crudx.Set) error {
	if err := h.requireOwner(ctx, call, right{op, archivePath}); err != nil {
		return err
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	allowed := capspec.Decision{Allowed: true, Reason: capspec.ReasonOwner}
	az.recordDecision(audit.Allowed, az.request(op, archivePath), &allowed)
	return nil
}

// AuthorizeSave returns the refusal that [Archives.Save] would.
func (h *Hub) AuthorizeSave(ctx context.Context, call *Call) error {
	return h.authorizeArchive(ctx, call, crudx.Read)
}

const (
	// maxArchives bounds those that a node works on. Each has a connection for as long as it takes,
	// and a page of records and one asset in memory. Only their copies count towards [Call.Memory].
	maxArchives = 4
	// archiveWait lets an archive follow one that is just ending.
	archiveWait = 3 * time.Second
	// memoryAttempts is how often an archive asks for memory, since much is lost if it gives up.
	memoryAttempts = 6
)

// Archives saves and loads the archives of one node: a few at a time, and one for each owner.
type Archives struct {
	hub    *Hub
	owners share.Queues
	slots  *semaphore.Weighted
}

// NewArchives returns those of a hub. A node has one.
func NewArchives(h *Hub) *Archives {
	return &Archives{hub: h, slots: semaphore.NewWeighted(int64(min(h.Store.ArchivesAtOnce(), maxArchives)))}
}

// enter takes the owner's turn and one of the node's slots, until leave is called.
func (a *Archives) enter(ctx context.Context, owner capspec.DID) (leave func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, archiveWait)
	defer cancel()
	endTurn, _, err := a.owners.Enter(ctx, string(owner))
	if err != nil {
		return nil, problem.New(problem.RateLimited, "another archive of this owner is being saved or loaded: wait for it")
	}
	if a.slots.Acquire(ctx, 1) != nil {
		endTurn()
		return nil, problem.New(problem.Overloaded, "the hub is busy with other archives: try again later")
	}
	return func() {
		a.slots.Release(1)
		endTurn()
	}, nil
}

// withCopies runs work with memory set aside for the copies that it makes of some content.
func withCopies(ctx context.Context, call *Call, size int64, work func() error) (err error) {
	for range memoryAttempts {
		err = call.Memory.Hold(ctx, size, ContentCopies-1)
		if !errors.Is(err, budget.ErrFull) {
			break
		}
	}
	if err != nil {
		return err
	}
	defer call.Memory.Release()
	return work()
}
