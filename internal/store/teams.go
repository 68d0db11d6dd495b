package store

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

const upsertMembers = `
	INSERT INTO team_members (owner, revision, removed, team, member, expires_at, source)
	VALUES ($1, $2, $3, unnest($4::text[]), unnest($5::text[]), unnest($6::timestamptz[]), unnest($7::text[]))
	ON CONFLICT (owner, team, member) DO UPDATE SET revision = excluded.revision, removed = excluded.removed,
		expires_at = excluded.expires_at, source = excluded.source`

// WriteMembers stores and removes memberships, under the revision that [Tx.WriteSpecs] has
// returned in this transaction. None may be given twice.
func (tx *Tx) WriteMembers(ctx context.Context, revision int64, put, remove []*capspec.Membership) error {
	if err := tx.writeMembers(ctx, revision, false, put); err != nil {
		return err
	}
	bare := column(remove, func(m *capspec.Membership) *capspec.Membership {
		return &capspec.Membership{Team: m.Team, Member: m.Member}
	})
	return tx.writeMembers(ctx, revision, true, bare)
}

func (tx *Tx) writeMembers(ctx context.Context, revision int64, removed bool, all []*capspec.Membership) error {
	type membership = *capspec.Membership
	for chunk := range slices.Chunk(all, writeChunk) {
		_, err := tx.exec(ctx, "storing the members of teams", upsertMembers, revision, removed,
			column(chunk, func(m membership) string { return string(m.Team) }),
			column(chunk, func(m membership) string { return m.Member.String() }),
			column(chunk, func(m membership) *time.Time { return orNull(m.ExpiresAt) }),
			column(chunk, func(m membership) string { return m.Source }))
		if err != nil {
			return err
		}
	}
	return nil
}

const memberColumns = `team, member, expires_at, source`

// storedMembership is a row of memberColumns.
type storedMembership struct {
	Team, Member string
	ExpiresAt    *time.Time
	Source       string
}

func (s storedMembership) read() *capspec.Membership {
	m := &capspec.Membership{Team: capspec.Team(s.Team), Member: capspec.ReadStoredMember(s.Member), Source: s.Source}
	if s.ExpiresAt != nil {
		m.ExpiresAt = s.ExpiresAt.UTC()
	}
	return m
}

func scanMembership(row pgx.CollectableRow) (*capspec.Membership, error) {
	stored, err := pgx.RowToStructByPos[storedMembership](row)
	return stored.read(), err
}

// Members returns a page of a team's memberships, by member. Those that have expired are among them.
func (t Tree) Members(
	ctx context.Context, team capspec.Team, after string, limit int,
) (Page[*capspec.Membership], error) {
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) (Page[*capspec.Membership], error) {
		return page(ctx, t, "listing a team's members", limit, scanMembership, `
			SELECT `+memberColumns+` FROM team_members
			WHERE owner = $1 AND team = $2 AND member > $3 AND NOT removed ORDER BY member`, string(team), after)
	})
}

// DerivedMembers returns the memberships that come from a source.
func (t Tree) DerivedMembers(ctx context.Context, source string) ([]*capspec.Membership, error) {
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) ([]*capspec.Membership, error) {
		return all(ctx, t, "finding the members of a source", scanMembership, `
			SELECT `+memberColumns+` FROM team_members
			WHERE owner = $1 AND source <> '' AND source BETWEEN $2 AND $2 ORDER BY source`, source)
	})
}
