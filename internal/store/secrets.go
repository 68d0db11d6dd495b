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
	endOfOverlap  = `now() + interval '24 hours'`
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
		return oneWritten(ctx, t, "rotating a spec's secret", scanSecrets, `
			UPDATE specs AS old SET old_secret = old.secret, old_secret_until = `+endOfOverlap+`, secret = $3
			WHERE owner = $1 AND cap_id = $2 AND document IS NOT NULL AND revision <= $4
			RETURNING secret, old_secret`, id, newSecret(), revision)
	}
	return one(ctx, t, "reading a spec's secrets", scanSecrets,
		`SELECT `+secretColumns+` FROM specs WHERE owner = $1 AND cap_id = $2 AND revision <= $3`, id, revision)
}

// ExtensionSecrets returns the secrets of the extension at path, after a rotation
// if asked. The first call makes one.
func (t Tree) ExtensionSecrets(ctx context.Context, path capspec.Path, rotate bool) (secrets Secrets, err error) {
	if rotate {
		err = t.Write(ctx, func(ctx context.Context, tx *Tx) (err error) {
			tx.AwaitLoad()
			secrets, err = one(ctx, tx.Tree, "rotating an extension's secret", scanSecrets, `
				INSERT INTO extension_secrets AS old (owner, path, secret, old_secret_until)
				VALUES ($1, $2, $3, `+endOfOverlap+`)
				ON CONFLICT (owner, path) DO UPDATE
				SET old_secret = old.secret, old_secret_until = excluded.old_secret_until, secret = excluded.secret
				RETURNING secret, old_secret`, path.String(), newSecret())
			return err
		})
		return secrets, err
	}
	read := func() (Secrets, error) {
		return one(ctx, t, "reading an extension's secrets", scanSecrets,
			`SELECT `+secretColumns+` FROM extension_secrets WHERE owner = $1 AND path = $2`, path.String())
	}
	secrets, err = read()
	if err != nil {
		return Secrets{}, err
	}
	if secrets.Current != nil {
		return secrets, nil
	}
	// If another call has made one meanwhile, that one stays.
	err = t.Write(ctx, func(ctx context.Context, tx *Tx) error {
		tx.AwaitLoad()
		_, err := tx.exec(ctx, "storing an extension's secret",
			`INSERT INTO extension_secrets (owner, path, secret) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
			path.String(), newSecret())
		return err
	})
	if err != nil {
		return Secrets{}, err
	}
	return read()
}
