package client

import (
	"context"
	"iter"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Secret returns what a spec's callbacks are signed with.
func (c *Client) Secret(ctx context.Context, id uuid.UUID) (string, error) {
	return c.secret(ctx, http.MethodGet, specPath(id)+"/secret")
}

// RotateSecret returns a new secret for a spec. The old one signs too for another day.
func (c *Client) RotateSecret(ctx context.Context, id uuid.UUID) (string, error) {
	return c.secret(ctx, http.MethodPost, specPath(id)+"/secret")
}

// ExtensionSecret returns what the requests to the extension at path are signed with.
func (c *Client) ExtensionSecret(ctx context.Context, path capspec.Path) (string, error) {
	return c.secret(ctx, http.MethodGet, "secrets/"+path.String())
}

// RotateExtensionSecret is like [Client.RotateSecret] for an extension.
func (c *Client) RotateExtensionSecret(ctx context.Context, path capspec.Path) (string, error) {
	return c.secret(ctx, http.MethodPost, "secrets/"+path.String())
}

func (c *Client) secret(ctx context.Context, method, path string) (string, error) {
	answer, err := receive[struct{ Secret string }](ctx, c, call{method: method, path: path})
	return answer.Secret, err
}

// Event is an operation that a service has carried out on an asset of its own.
type Event struct {
	// ID is the service's name for the event. Reporting it again fires nothing.
	ID        string
	Operation crudx.Set
	Path      capspec.Path
	Actor     string
	// Object is the asset's control object. Nil is unknown.
	Object *capspec.Values
}

// Report fires the callbacks for an event.
func (c *Client) Report(ctx context.Context, e Event) error {
	body, err := encode(struct {
		ID     string          `json:"id"`
		Event  string          `json:"event"`
		Path   capspec.Path    `json:"path"`
		Actor  string          `json:"actor"`
		Object *capspec.Values `json:"object,omitempty"`
	}{e.ID, e.Operation.Event(), e.Path, e.Actor, e.Object})
	if err != nil {
		return err
	}
	return c.do(ctx, call{method: http.MethodPost, path: "events", body: body})
}

// DeliveryStatus is how far a delivery has come.
type DeliveryStatus string

// A delivery is pending until it is delivered, has failed for good, or is
// cancelled because its subscriber may no longer hear of it.
const (
	DeliveryPending   DeliveryStatus = "pending"
	DeliveryDelivered DeliveryStatus = "delivered"
	DeliveryFailed    DeliveryStatus = "failed"
	DeliveryCancelled DeliveryStatus = "cancelled"
)

// Delivery is one notification for one callback.
type Delivery struct {
	// ID is the notification's "webhook-id".
	ID    uuid.UUID `json:"id"`
	CapID uuid.UUID `json:"cap_id"`
	// Target is the callback's URI or DID, or "pull".
	Target        string         `json:"target"`
	Event         string         `json:"event"`
	Path          capspec.Path   `json:"path"`
	OccurredAt    time.Time      `json:"occurred_at"`
	Status        DeliveryStatus `json:"status"`
	NextAttemptAt time.Time      `json:"next_attempt_at,omitzero"`
	Attempts      []Attempt      `json:"attempts"`
	// WaitingFor says why a pending delivery waits, and PausedBy what paused its endpoint, if anything did.
	WaitingFor Wait   `json:"waiting_for,omitzero"`
	PausedBy   string `json:"paused_by,omitzero"`
}

// Wait is what a pending delivery waits for.
type Wait string

// The reasons to wait.
const (
	WaitAnswer     Wait = "answer"      // an attempt is under way
	WaitRetry      Wait = "retry"       // the last attempt failed
	WaitRetryAfter Wait = "retry_after" // the endpoint asked for a pause
	WaitRecovery   Wait = "recovery"    // the endpoint failed again and again, and is paused
	WaitEndpoint   Wait = "endpoint"    // earlier attempts take up the endpoint's share
	WaitWorker     Wait = "worker"      // no node has taken it yet
	WaitPull       Wait = "pull"        // the subscriber has not fetched it
	WaitAck        Wait = "ack"         // the subscriber has fetched it, and not acknowledged it
)

// Attempt is one entry of a delivery's log.
type Attempt struct {
	At time.Time `json:"at"`
	// Status is the HTTP status of the reply. With none, Error says why.
	Status     int   `json:"status,omitzero"`
	DurationMS int64 `json:"duration_ms"`
	// Reply is the start of the reply's body.
	Reply string `json:"reply,omitzero"`
	Error string `json:"error,omitzero"`
}

// DeliveryFilter narrows [Client.Deliveries]. Its zero fields let everything through.
type DeliveryFilter struct {
	CapID  uuid.UUID
	Status DeliveryStatus
}

// Deliveries lists the delivery log, newest first.
func (c *Client) Deliveries(ctx context.Context, filter DeliveryFilter) iter.Seq2[Delivery, error] {
	return pages[Delivery](ctx, c, list("deliveries", "cap_id", idIfAny(filter.CapID), "status", string(filter.Status)))
}

// Replayed counts the deliveries that a replay queued, and the endpoints that it
// switched on again after a 410 or in a pause.
type Replayed struct {
	Deliveries int `json:"replayed"`
	Endpoints  int `json:"reopened"`
}

// Replay sends one delivery again.
func (c *Client) Replay(ctx context.Context, id uuid.UUID) (Replayed, error) {
	return receive[Replayed](ctx, c, call{method: http.MethodPost, path: "deliveries/" + id.String() + "/replay"})
}

// ReplayFailed sends again all that failed since a time. A zero id is every spec,
// and a zero time the whole log.
func (c *Client) ReplayFailed(ctx context.Context, capID uuid.UUID, since time.Time) (Replayed, error) {
	return exchange[Replayed](ctx, c, call{method: http.MethodPost, path: "deliveries/replay"}, struct {
		CapID uuid.UUID `json:"cap_id,omitzero"`
		Since time.Time `json:"since,omitzero"`
	}{capID, since})
}
