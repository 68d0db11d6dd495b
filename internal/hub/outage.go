package hub

import (
	"context"
	"errors"

	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Ready returns an error unless a decision could be made now.
func (h *Hub) Ready(ctx context.Context) error {
	_, err := h.Store.Version(ctx, h.Sender.DID)
	return err
}

// ReadyToRevoke returns an error unless a decision could be made now, and a revocation stored.
func (h *Hub) ReadyToRevoke(ctx context.Context) error {
	if err := h.Ready(ctx); err != nil {
		return err
	}
	return h.Store.CheckWritable(ctx)
}

// Outage returns what to tell a caller about an error that is the database's, or about
// a wait that was given up. For any other error it returns nil.
func Outage(err error) *problem.Error {
	detail := describeOutage(store.OutageOf(err))
	if detail == "" && (errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)) {
		detail = "the request ran out of time before the hub had an answer: try again in a moment"
	}
	if detail == "" {
		return nil
	}
	return &problem.Error{Code: problem.Unavailable, Detail: detail}
}

// describeOutage names a cause in words that anyone may read. PostgreSQL's own go to the log.
func describeOutage(outage store.Outage) string {
	switch outage {
	case store.Unreachable:
		return "the hub cannot reach its database, and will not guess: try again in a moment"
	case store.Standby:
		return "the hub's database is a read-only standby, which may have missed a revocation: try again once there is a primary"
	case store.ReadOnly:
		return "the hub's database is read-only or a standby, so nothing can be stored: try again once it takes writes"
	case store.DiskFull:
		return "the disk of the hub's database is full, so nothing can be stored: try again once its operator has made room"
	case store.NotPermitted:
		return "the hub's role lacks a privilege in its database: the hub's log says which"
	case store.Busy:
		return "the hub's database is too busy: try again in a moment"
	case store.TimedOut:
		return "the hub's database did not answer in time, and the hub will not guess: try again in a moment"
	case store.Stalled:
		return "this node of the hub stalled, so its transaction was ended and nothing was stored: try again"
	case store.NoOutage:
	}
	return ""
}
