package store

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// ChangesSize is how much [Tree.Changes] has to read.
type ChangesSize struct {
	// Specs counts deleted ones too, and memberships. Bytes is the length of their JSON.
	Specs, Bytes int
}

// SizeOfChanges tells how large a load since a version would be. It counts no further than maxSpecs.
func (t Tree) SizeOfChanges(ctx context.Context, since Version, maxSpecs int) (size ChangesSize, err error) {
	ctx, cancel := context.WithTimeout(ctx, t.store.loadSilence)
	defer cancel()
	scan := func(row pgx.CollectableRow) error { return row.Scan(&size.Specs, &size.Bytes) }
	// Like the load itself, it does not queue behind the owner's requests.
	err = t.db.query(ctx, scan, `
		SELECT count(*), coalesce(sum(bytes), 0) FROM (
			(SELECT octet_length(document) AS bytes FROM specs
				WHERE owner = $1 AND revision > $2 ORDER BY revision LIMIT $3)
			UNION ALL
			(SELECT octet_length(member) FROM team_members
				WHERE owner = $1 AND revision > $2 ORDER BY revision LIMIT $3)) AS changed`,
		[]any{t.key, since.Revision, maxSpecs})
	return size, wrap("measuring the rules to load", err)
}
