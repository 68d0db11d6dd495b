package store

import (
	"context"
	"crypto/rand"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Secrets are what a request is signed with: the current secret, and for a day
// after a rotation the one before it.
type Secrets struct{ Current, Old []byte }

const (
	secretColumns = `secret, CASE WHEN old_secret_until > now() THEN old_secret END`
	rotateSecret  = `old_secret = old.secret, old_secret_until = now() + interval '24 hours', secret = $3`
)

var scanSecrets = pgx.RowToStructByPos[Secrets]

func newSecret() []byte {
	secret := make([]byte, 32)
	rand.Read(secret)
	return secret
}

// SpecSecrets returns the secrets of a spec, after a rotation if asked. They are
// empty if the spec is gone or was changed after the given revision, since it
// may then have another grantee than the one that was authorized.
func (t Tree) SpecSecrets(ctx context.Context, id uuid.UUID, revision int64, rotate bool) (Secrets, error) {
	if rotate {
		return one(ctx, t, "rotating a spec's secret", scanSecrets, `
			UPDATE specs AS old SET `+rotateSecret+`
			WHERE owner = $1 AND cap_id = $2 AND document IS NOT NULL AND revision <= $4
			RETURNING `+secretColumns, id, newSecret(), revision)
	}
	return one(ctx, t, "reading a spec's secrets", scanSecrets,
		`SELECT `+secretColumns+` FROM specs WHERE owner = $1 AND cap_id = $2 AND revision <= $3`, id, revision)
}

// ExtensionSecrets returns the secrets of the extension at path, after a rotation
// if asked. The first call makes one.
func (t Tree) ExtensionSecrets(ctx context.Context, path capspec.Path, rotate bool) (Secrets, error) {
	onConflict := rotateSecret
	if !rotate {
		secrets, err := one(ctx, t, "reading an extension's secrets", scanSecrets,
			`SELECT `+secretColumns+` FROM extension_secrets WHERE owner = $1 AND path = $2`, path.String())
		if err != nil {
			return Secrets{}, err
		}
		if secrets.Current != nil {
			return secrets, nil
		}
		onConflict = `secret = old.secret` // if another call has made one meanwhile, that one stays
	}
	return one(ctx, t, "storing an extension's secret", scanSecrets, `
		INSERT INTO extension_secrets AS old (owner, path, secret) VALUES ($1, $2, $3)
		ON CONFLICT (owner, path) DO UPDATE SET `+onConflict+` RETURNING `+secretColumns, path.String(), newSecret())
}
