// Package callbacks is the form of the hub's notifications and their signature,
// which follows Standard Webhooks v1. A subscriber needs only [Verify].
package callbacks

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/caphub/caphub/capspec"
)

// Notification is the body of a callback. It never holds an asset's content.
type Notification struct {
	// Type is "asset." and the event, as in "asset.created".
	Type string `json:"type"`
	// Timestamp is when the event happened.
	Timestamp time.Time `json:"timestamp"`
	Data      Data      `json:"data"`
}

// Data says what a notification is about.
type Data struct {
	Owner capspec.DID  `json:"owner"`
	Path  capspec.Path `json:"path"`
	// CapID is the spec that holds the callback.
	CapID uuid.UUID `json:"cap_id"`
	// Actor did the operation. It is empty for an anonymous caller.
	Actor string `json:"actor"`
	// Object is the control object. Its "version" orders the events of one asset.
	Object capspec.Values `json:"object"`
}

// Sign sets the three webhook headers for a body, with one signature for each
// secret, so that a subscriber can change over to a new secret at its own pace.
func Sign(header http.Header, id string, at time.Time, body []byte, secrets ...string) error {
	signatures := make([]string, len(secrets))
	for i, secret := range secrets {
		signer, err := webhooks.NewWebhook(secret)
		if err != nil {
			return err
		}
		if signatures[i], err = signer.Sign(id, at, body); err != nil {
			return err
		}
	}
	header.Set(webhooks.HeaderWebhookID, id)
	header.Set(webhooks.HeaderWebhookTimestamp, strconv.FormatInt(at.Unix(), 10))
	header.Set(webhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	return nil
}

// maxBody is far more than any notification.
const maxBody = 1 << 20

// Verify reads a notification from r, if it was signed with secret ("whsec_...")
// in the last five minutes. The same notification can come more than once, always
// with the same header "webhook-id".
func Verify(r *http.Request, secret string) (Notification, error) {
	var n Notification
	verifier, err := webhooks.NewWebhook(secret)
	if err != nil {
		return n, fmt.Errorf(`the secret is not of the form "whsec_BASE64": %w`, err)
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBody))
	if err != nil {
		return n, err
	}
	// The signature comes first, so that nothing of a forged body is returned.
	if err := verifier.Verify(body, r.Header); err != nil {
		return n, err
	}
	err = json.Unmarshal(body, &n)
	return n, err
}
