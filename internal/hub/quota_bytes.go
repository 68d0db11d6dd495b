package hub

import (
	"context"
	"errors"
	"math"
	"strconv"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/problem"
)

// QuotaExceeded is the code of a refusal for one of an owner's limits.
const QuotaExceeded = problem.Code(capspec.ReasonQuotaExceeded)

// growUsage adds the growth of an allowed write to its owner's usage, and refuses the write if it
// grows that beyond [Config.OwnerBytes]. It comes before the write is sent, so that a refused one
// leaves nothing on the disk.
func (az *authorizer) growUsage(ctx context.Context, req *capspec.Request, growth int64) error {
	limit := az.hub.OwnerBytes
	if limit == 0 || growth <= 0 {
		az.tx.GrowUsage(growth)
		return nil
	}
	total, counted, err := az.tx.GrowCountedUsage(ctx, growth)
	if err != nil {
		return err
	}
	if !counted {
		return az.postpone(az.countUsage)
	}
	if total <= limit {
		return nil
	}
	// The write's own growth is not told, since it includes fields that may be hidden.
	return az.refuseForQuota(req, "%sthis write would take the owner's assets and objects past "+
		"the hub's limit of %s (--owner-bytes): delete some, write less, or ask the hub's operator for more",
		az.totalForOwner(total-growth), inMiB(limit))
}

// totalForOwner returns the start of a refusal that tells the owner how much it uses. Others
// are told nothing, since the total includes what they may not see.
func (az *authorizer) totalForOwner(bytes int64) string {
	if az.call.Caller.DID != az.call.Owner {
		return ""
	}
	return inMiB(bytes) + " are in use, and "
}

// countUsage has the owner's usage counted. Calls share a count, which goes on if they give up.
func (az *authorizer) countUsage(ctx context.Context) error {
	tree := az.tree()
	done := az.hub.usageCounts.DoChan(string(az.call.Owner), func() (any, error) {
		return nil, tree.CountUsage(context.WithoutCancel(ctx))
	})
	select {
	case result := <-done:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// refuseForQuota records a request that one of the owner's limits stops, and returns its error.
// A caller without a token gets the same, since no token would help.
func (az *authorizer) refuseForQuota(req *capspec.Request, format string, args ...any) error {
	az.recordDecision(audit.Refused, req, &capspec.Decision{Reason: capspec.ReasonQuotaExceeded})
	return errOverLimit(format, args...)
}

// limitError is a refusal for one of an owner's limits. A spec's bounds on a store have the same code.
type limitError struct{ error }

func (e limitError) Unwrap() error { return e.error }

func errOverLimit(format string, args ...any) error {
	return limitError{problem.New(QuotaExceeded, format, args...)}
}

// IsOverLimit reports whether an error is a refusal for one of an owner's limits, which no grant would lift.
func IsOverLimit(err error) bool { return errors.As(err, new(limitError)) }

// inMiB writes a size to two decimal places at most.
func inMiB[T int | int64](bytes T) string {
	hundredths := math.Round(float64(bytes) / (1 << 20) * 100)
	return strconv.FormatFloat(hundredths/100, 'f', -1, 64) + " MiB"
}
