package hub

import (
	"context"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/problem"
)

// SpecSecret returns the secret that a spec's callbacks are signed with, after a
// rotation if asked. It is for an admin and for the exact grantee.
func (h *Hub) SpecSecret(ctx context.Context, call *Call, id uuid.UUID, rotate bool) (string, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return "", err
	}
	op := crudx.Read
	if rotate {
		op = crudx.Update
	}
	spec := az.rules.Get(id)
	authorize := az.require
	if spec != nil && spec.Grantee.Names(call.Caller) {
		authorize = az.requireNotDenied
	}
	// The refusal comes before the 404, so that only an admin learns which ids exist.
	if err := authorize(ctx, op, capabilitiesPath); err != nil {
		return "", err
	}
	if spec == nil {
		return "", errNoSpec(id)
	}
	secrets, err := az.tree().SpecSecrets(ctx, id, az.rules.Version.Revision, rotate)
	if err != nil {
		return "", err
	}
	if secrets.Current == nil {
		return "", problem.New(problem.Conflict, "the spec %s was changed this very moment: try again", id)
	}
	return delivery.FormatSecret(secrets.Current), nil
}

// ExtensionSecret is like [Hub.SpecSecret] for an extension. It is for admins alone.
func (h *Hub) ExtensionSecret(ctx context.Context, call *Call, path capspec.Path, rotate bool) (string, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Update, capabilitiesPath)
	if err != nil {
		return "", err
	}
	secrets, err := az.tree().ExtensionSecrets(ctx, path, rotate)
	return delivery.FormatSecret(secrets.Current), err
}
