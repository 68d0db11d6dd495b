package client

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/callbacks"
)

// PullOptions are the parts of one [Client.Pull].
type PullOptions struct {
	// Ack names the notifications that have been dealt with. The others come again after a minute.
	Ack []uuid.UUID
	// Wait is how long the hub waits for a notification if it has none.
	Wait time.Duration
	// Limit is the most to return. Zero leaves that to the hub.
	Limit int
}

// Pulled is a notification that a subscriber has fetched.
type Pulled struct {
	// ID is the same each time that the notification comes.
	ID           uuid.UUID              `json:"id"`
	Notification callbacks.Notification `json:"notification"`
}

// Pull acknowledges notifications of a spec's pull callbacks, and returns the next ones, oldest first.
func (c *Client) Pull(ctx context.Context, capID uuid.UUID, options PullOptions) ([]Pulled, error) {
	return exchange[[]Pulled](ctx, c, call{method: http.MethodPost, path: specPath(capID) + "/pull"}, struct {
		Ack   []uuid.UUID `json:"ack,omitempty"`
		Wait  string      `json:"wait"`
		Limit int         `json:"limit,omitzero"`
	}{options.Ack, options.Wait.String(), options.Limit})
}

// Acknowledge marks pulled notifications as delivered, and fetches no more.
func (c *Client) Acknowledge(ctx context.Context, capID uuid.UUID, ids ...uuid.UUID) error {
	_, err := exchange[[]Pulled](ctx, c, call{method: http.MethodPost, path: specPath(capID) + "/pull"}, struct {
		Ack   []uuid.UUID `json:"ack,omitempty"`
		Limit int         `json:"limit"`
	}{Ack: ids})
	return err
}
