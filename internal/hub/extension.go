package hub

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/outbound"
	"github.com/caphub/caphub/internal/problem"
)

const (
	extensionTimeout = 10 * time.Second
	maxAnswer        = 1 << 20
)

// execute forwards an envelope to the extension at its path, and returns the answer.
func (h *Hub) execute(ctx context.Context, call *Call, t *Target, e capspec.Envelope) (*Asset, error) {
	if !strings.HasPrefix(t.Path.String(), "extensions/") {
		return nil, problem.Invalidf("/path", `only an asset below "extensions/" can be executed: ask "check" about %q`, t.Path)
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	op, err := az.loadAllowed(ctx, crudx.Execute, t)
	if err != nil {
		return nil, err
	}
	if err := t.check(versionOf(op.old)); err != nil {
		return nil, err
	}
	uri := jsonObject(op.old.Content).Member("uri").Text()
	if !strings.HasPrefix(uri, "https://") && !strings.HasPrefix(uri, "http://") {
		return nil, problem.New(problem.Conflict, `the asset at %q has no http or https "uri" to forward to: its owner must store one`, t.Path)
	}
	// A loop is refused now, since the extension cannot be undone once it has run.
	if err := az.refuseLoop(&op.req); err != nil {
		return nil, err
	}
	secrets, err := az.tree().ExtensionSecrets(ctx, t.Path, false)
	if err != nil {
		return nil, err
	}
	// The extension sees the envelope as it was decided.
	e.Capability = call.Capability
	e.Object = nil
	envelope, err := e.MarshalJSON()
	if err != nil {
		return nil, err
	}
	var body jsondoc.Builder
	body.Add("actor", jsondoc.Quote(call.Caller.Name()))
	body.Add("envelope", envelope)
	answer, err := h.forward(ctx, uri, delivery.Message{
		ID: uuid.NewString(), Body: body.Value(), Secrets: delivery.SigningSecrets(secrets), Hops: call.Hops,
	})
	if err != nil {
		return nil, err
	}
	out := op.present(op.old)
	out.ContentType = jsonType
	out.Content = answer
	// It has run, so its event is owed even if the caller has gone.
	return out, az.notifyAlone(context.WithoutCancel(ctx), &op.req)
}

// forward returns an extension's answer as JSON. Its errors do not name the URI,
// which a caller with only X may not read.
func (h *Hub) forward(ctx context.Context, uri string, message delivery.Message) (jsondoc.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, extensionTimeout)
	defer cancel()
	answer, err := h.Sender.Forward(ctx, uri, message, maxAnswer)
	switch {
	case errors.Is(err, outbound.ErrRefused):
		return nil, problem.New(problem.UpstreamFailed, "the extension's address is not public: the hub's operator can admit it with --allow-outbound")
	case err != nil && ctx.Err() != nil:
		return nil, problem.New(problem.UpstreamTimeout, "the extension did not answer within %s", extensionTimeout)
	case err != nil:
		return nil, problem.New(problem.UpstreamFailed, "the extension could not be reached")
	case answer.Status/100 != 2:
		return nil, problem.New(problem.UpstreamFailed, "the extension answered %d: %s", answer.Status, delivery.Excerpt(answer.Body))
	case answer.Truncated:
		return nil, problem.New(problem.UpstreamFailed, "the extension's answer is over the limit of 1 MiB")
	case len(answer.Body) == 0:
		return nil, nil
	}
	if v, err := jsondoc.Read(answer.Body); err == nil {
		return v, nil
	}
	return jsondoc.Quote(string(answer.Body)), nil
}
