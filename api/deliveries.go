package api

import (
	"cmp"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
)

type deliveryBody struct {
	ID            uuid.UUID          `json:"id"`
	CapID         uuid.UUID          `json:"cap_id"`
	Target        string             `json:"target"`
	Event         string             `json:"event"`
	Path          capspec.Path       `json:"path"`
	OccurredAt    time.Time          `json:"occurred_at"`
	Status        hub.DeliveryStatus `json:"status"`
	NextAttemptAt time.Time          `json:"next_attempt_at,omitzero"`
	WaitingFor    hub.WaitReason     `json:"waiting_for,omitzero"`
	PausedBy      string             `json:"paused_by,omitzero"`
	Attempts      []attemptBody      `json:"attempts"`
}

type attemptBody struct {
	At         time.Time `json:"at"`
	Status     int       `json:"status,omitzero"`
	DurationMS int64     `json:"duration_ms"`
	Reply      string    `json:"reply,omitzero"`
	Error      string    `json:"error,omitzero"`
}

func attemptView(a hub.Attempt) attemptBody {
	return attemptBody{At: a.At, Status: a.Status, DurationMS: a.DurationMS, Reply: a.Reply, Error: a.Error}
}

func deliveryView(d *hub.Delivery) deliveryBody {
	body := deliveryBody{
		ID: d.ID, CapID: d.CapID, Target: hub.ShownTarget(d), Event: d.Operation.Event(), Path: d.Path,
		OccurredAt: d.OccurredAt.UTC(), Status: d.Status, Attempts: views(d.Attempts, attemptView),
		WaitingFor: d.WaitingFor, PausedBy: d.Cause,
	}
	if d.NextAttemptAt != nil {
		body.NextAttemptAt = d.NextAttemptAt.UTC()
	}
	return body
}

func listDeliveries(r *request) error {
	var filter hub.DeliveryFilter
	paging, err := r.paging()
	if err != nil {
		return err
	}
	err = cmp.Or(
		parameter(r, "cap_id", &filter.CapID, capspec.ParseID),
		parameter(r, "status", &filter.Status, oneOf[hub.DeliveryStatus]("pending", "delivered", "failed", "cancelled")),
	)
	if err != nil {
		return err
	}
	page, err := r.Hub.Deliveries(r.ctx, &r.call, filter, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, deliveryView)
}

func replayOne(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	return r.sendReplayed(r.Hub.Replay(r.ctx, &r.call, id))
}

func replayFailed(r *request) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckReplay(r.ctx, &r.call) }
	body, err := r.object("cap_id", "since")
	if err != nil {
		return err
	}
	var capID uuid.UUID
	var since time.Time
	err = cmp.Or(
		jsondoc.Optional(body, "cap_id", &capID, capspec.ParseID),
		jsondoc.Optional(body, "since", &since, capspec.ParseTime),
	)
	if err != nil {
		return err
	}
	return r.sendReplayed(r.Hub.ReplayFailed(r.ctx, &r.call, capID, since))
}

func (r *request) sendReplayed(replayed hub.Replayed, err error) error {
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusAccepted, struct {
		Replayed int   `json:"replayed"`
		Reopened int64 `json:"reopened"`
	}{replayed.Deliveries, replayed.Endpoints})
}
