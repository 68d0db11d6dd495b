package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// RequestStatus is where an access request stands.
type RequestStatus string

// A request is pending until it is approved, rejected or has expired.
const (
	RequestPending  RequestStatus = "pending"
	RequestApproved RequestStatus = "approved"
	RequestRejected RequestStatus = "rejected"
	RequestExpired  RequestStatus = "expired"
)

// AccessRequest asks an owner to grant a spec.
type AccessRequest struct {
	ID uuid.UUID
	// Spec is what is asked for. Its grantee is the requester.
	Spec    *capspec.Spec
	Message string
	// ClaimedName is what the requester says it is called, or empty.
	ClaimedName          string
	CreatedAt, ExpiresAt time.Time

	Status            RequestStatus
	DecidedAt         *time.Time
	DecidedBy, Reason string
	// CapID is the spec that an approval made.
	CapID *uuid.UUID
	// Team is the one that an approval added the requester to instead.
	Team capspec.Team
}

const (
	requestStatus  = `CASE WHEN status = 'pending' AND expires_at <= now() THEN 'expired' ELSE status END`
	requestColumns = `spec, id, message, created_at, expires_at, ` + requestStatus + `,
		decided_at, decided_by, reason, cap_id, team, claimed_name`
)

func scanRequest(row pgx.CollectableRow) (r *AccessRequest, err error) {
	r = &AccessRequest{Spec: capspec.ReadStored(uuid.Nil, row.RawValues()[0])}
	err = row.Scan(nil, &r.ID, &r.Message, &r.CreatedAt, &r.ExpiresAt,
		&r.Status, &r.DecidedAt, &r.DecidedBy, &r.Reason, &r.CapID, &r.Team, &r.ClaimedName)
	return r, err
}

// Request returns an access request, or nil.
func (t Tree) Request(ctx context.Context, id uuid.UUID) (*AccessRequest, error) {
	return one(ctx, t, "reading an access request", scanRequest,
		`SELECT `+requestColumns+` FROM requests WHERE owner = $1 AND id = $2`, id)
}

// Requests returns a page of the requests with a status, or with "" of all, oldest first.
func (t Tree) Requests(
	ctx context.Context, status RequestStatus, after uuid.UUID, limit int,
) (Page[*AccessRequest], error) {
	l := list{table: "requests", columns: requestColumns, place: "id", after: cursor(after)}
	l.where.add(status != "", requestStatus+" = ?", status)
	// Those that are pending are few, and may come after any number that have expired.
	l.addRoute(status == RequestPending,
		stretch{key: "expires_at", indexed: `status = 'pending'`, bounds: "expires_at > now()"})
	stored := status
	if status == RequestExpired {
		stored = RequestPending
	}
	l.addRoute(status != "", keyed("status", stored, `requester <> ''`))
	return readPage(ctx, t, "listing access requests", l, limit, scanRequest)
}

// PendingRequests counts the pending requests that a new one would join.
type PendingRequests struct {
	OfOwner, OfRequester, OfNetwork int
	// Same is a pending request with the same requester, spec, message and name, if there is one.
	Same *uuid.UUID
}

// LockRequests keeps others from adding a request until the transaction ends, and counts the pending ones.
func (tx *Tx) LockRequests(ctx context.Context, r *AccessRequest, network string) (PendingRequests, error) {
	_, err := tx.exec(ctx, "locking the access requests",
		`SELECT pg_advisory_xact_lock(hashtextextended($1::uuid::text, 1))`)
	if err != nil {
		return PendingRequests{}, err
	}
	return inIndexOrder(ctx, tx.Tree, func(ctx context.Context, t Tree) (PendingRequests, error) {
		return one(ctx, t, "counting access requests", pgx.RowToStructByPos[PendingRequests], countPendingRequests,
			r.Spec.Grantee.String(), network, string(r.Spec.MarshalUnder(capspec.Path{})), r.Message, r.ClaimedName)
	})
}

const countPendingRequests = `
	SELECT count(*), count(*) FILTER (WHERE requester = $2), count(*) FILTER (WHERE network = $3),
		(array_agg(id) FILTER (WHERE requester = $2 AND spec = $4 AND message = $5 AND claimed_name = $6))[1]
	FROM (
		SELECT * FROM requests WHERE owner = $1 AND status = 'pending' AND expires_at > now()
		ORDER BY expires_at) AS pending`

// AddRequest stores a pending request.
func (tx *Tx) AddRequest(ctx context.Context, r *AccessRequest, network string) error {
	_, err := tx.exec(ctx, "storing an access request", `
		INSERT INTO requests (owner, id, spec, requester, network, message, created_at, expires_at, claimed_name)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
		r.ID, string(r.Spec.MarshalUnder(capspec.Path{})), r.Spec.Grantee.String(), network,
		r.Message, r.CreatedAt, r.ExpiresAt, r.ClaimedName)
	return err
}

// DecideRequest stores the decision on a request. It needs [Tx.LockRules], which lets the first decision win.
func (tx *Tx) DecideRequest(ctx context.Context, r *AccessRequest) error {
	_, err := tx.exec(ctx, "deciding an access request", `
		UPDATE requests SET status = $3, decided_at = $4, decided_by = $5, reason = $6, cap_id = $7, team = $8,
			network = ''
		WHERE owner = $1 AND id = $2`,
		r.ID, r.Status, r.DecidedAt, r.DecidedBy, r.Reason, r.CapID, r.Team)
	return err
}
