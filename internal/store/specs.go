package store

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// writeChunk bounds the memory of one statement that writes specs.
const writeChunk = 1000

// writeChunkBytes ends such a statement early if the specs are large.
const writeChunkBytes = 1 << 20

// WriteSpecs stores and deletes specs as one new revision, which it returns. It
// needs [Tx.LockRules]. A spec that gets another grantee gets another secret.
func (tx *Tx) WriteSpecs(ctx context.Context, put []*capspec.Spec, remove []uuid.UUID) (int64, error) {
	revision, position, err := tx.raiseRevision(ctx, len(put))
	if err != nil {
		return 0, err
	}
	for len(put) > 0 {
		documents := nextDocuments(put)
		if err := tx.putSpecs(ctx, put[:len(documents)], documents, revision, position); err != nil {
			return 0, err
		}
		position += int64(len(documents))
		put = put[len(documents):]
	}
	if len(remove) > 0 {
		tx.queue(`DELETE FROM closed_endpoints WHERE owner = $1 AND cap_id = ANY ($2)`, remove)
		_, err = tx.exec(ctx, "deleting specs", deleteSpecs, remove, revision)
	}
	return revision, err
}

// nextDocuments returns the documents of as many of the first specs as one statement takes.
func nextDocuments(specs []*capspec.Spec) (documents []string) {
	bytes := 0
	for _, spec := range specs {
		document := string(spec.MarshalUnder(capspec.Path{}))
		documents = append(documents, document)
		bytes += len(document)
		if len(documents) == writeChunk || bytes >= writeChunkBytes {
			break
		}
	}
	return documents
}

// A deleted spec keeps its row, without a document, so that other nodes learn of the deletion.
const deleteSpecs = `
	UPDATE specs SET revision = $3, document = NULL, prefix = NULL, grantee = NULL, inline_keys = NULL,
		parent = NULL, delegator = NULL, source = NULL, secret = NULL, old_secret = NULL
	WHERE owner = $1 AND cap_id = ANY ($2)`

// upsertSpecs takes the keys of all inline documents as $12, and where each spec's begin and end as $13 and $14.
const upsertSpecs = `
	INSERT INTO specs AS old (owner, revision, position, cap_id, document, prefix, grantee,
		parent, delegator, source, secret, inline_keys)
	VALUES ($1, $2, unnest($3::bigint[]), unnest($4::uuid[]), unnest($5::text[]), unnest($6::text[]),
		unnest($7::text[]), unnest($8::uuid[]), unnest($9::text[]), unnest($10::text[]), unnest($11::bytea[]),
		($12::text[])[unnest($13::int[]):unnest($14::int[])])
	ON CONFLICT (owner, cap_id) DO UPDATE SET
		revision = excluded.revision, document = excluded.document, prefix = excluded.prefix,
		grantee = excluded.grantee, inline_keys = excluded.inline_keys, source = excluded.source,
		secret = CASE
			WHEN (old.grantee, old.inline_keys) IS NOT DISTINCT FROM (excluded.grantee, excluded.inline_keys)
			THEN old.secret ELSE excluded.secret END,
		old_secret = CASE
			WHEN (old.grantee, old.inline_keys) IS NOT DISTINCT FROM (excluded.grantee, excluded.inline_keys)
			THEN old.old_secret END`

// putSpecs stores each spec whole, as its document. The other columns only serve
// queries, so a new member of a spec needs none.
func (tx *Tx) putSpecs(
	ctx context.Context, specs []*capspec.Spec, documents []string, revision, position int64,
) error {
	grantees := make([]*string, len(specs))
	var keys []capspec.DID
	firstKeys := make([]*int, len(specs))
	lastKeys := make([]*int, len(specs))
	for i, s := range specs {
		if s.Grantee.DID() != "" || len(s.Grantee.Keys()) == 0 {
			grantees[i] = new(s.Grantee.String())
			continue
		}
		// An inline document is found by its keys.
		firstKeys[i] = new(len(keys) + 1)
		keys = append(keys, s.Grantee.Keys()...)
		lastKeys[i] = new(len(keys))
	}
	type spec = *capspec.Spec
	_, err := tx.exec(ctx, "storing specs", upsertSpecs, revision, numbersFrom(position, len(specs)),
		column(specs, func(s spec) uuid.UUID { return s.ID }),
		documents,
		column(specs, func(s spec) string { return s.Path.Prefix().String() }),
		grantees,
		column(specs, func(s spec) uuid.NullUUID { return uuid.NullUUID{UUID: s.Parent, Valid: s.Parent != uuid.Nil} }),
		column(specs, delegatorOf),
		column(specs, func(s spec) *string { return orNull(s.Source) }),
		column(specs, func(spec) []byte { return newSecret() }),
		column(keys, func(key capspec.DID) string { return string(key) }), firstKeys, lastKeys)
	return err
}

// delegatorOf returns nil for a spec that is no delegation.
func delegatorOf(s *capspec.Spec) *string {
	if s.Parent == uuid.Nil {
		return nil
	}
	return &s.Issuer
}

// numbersFrom returns n numbers in a row, as an argument for unnest.
func numbersFrom(first int64, n int) []int64 {
	numbers := make([]int64, n)
	for i := range numbers {
		numbers[i] = first + int64(i)
	}
	return numbers
}

// DeletedIDs returns those of ids that belonged to specs which are deleted.
func (t Tree) DeletedIDs(ctx context.Context, ids []uuid.UUID) ([]uuid.UUID, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	return all(ctx, t, "finding deleted specs", pgx.RowTo[uuid.UUID],
		`SELECT cap_id FROM specs WHERE owner = $1 AND cap_id = ANY ($2) AND document IS NULL`, ids)
}

// Descendants returns the specs that are delegated from any of ids, directly or through others.
func (t Tree) Descendants(ctx context.Context, ids []uuid.UUID) ([]uuid.UUID, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) ([]uuid.UUID, error) {
		return all(ctx, t, "finding delegated specs", pgx.RowTo[uuid.UUID], selectDescendants, ids)
	})
}

const selectDescendants = `
	WITH RECURSIVE found AS (
		SELECT cap_id, false AS delegated FROM unnest($2::uuid[]) AS cap_id
		UNION
		SELECT child.cap_id, true FROM found, LATERAL (
			SELECT cap_id FROM specs WHERE owner = $1 AND parent BETWEEN found.cap_id AND found.cap_id
			ORDER BY parent) AS child)
	SELECT cap_id FROM found WHERE delegated`

// HasMoreDelegations reports whether more than limit specs come from a root. It needs [Tx.LockRules].
//
// It seldom has to count them. Every spec that is stored takes a position, so there cannot be
// more than at the last count, or none when the root was stored, plus the positions taken since.
func (tx *Tx) HasMoreDelegations(ctx context.Context, root uuid.UUID, limit int) (bool, error) {
	atMost, err := one(ctx, tx.Tree, "estimating the delegations of a spec", pgx.RowTo[int], `
		SELECT coalesce(delegations, 0)
			+ (SELECT positions FROM owners WHERE owner = $1) - coalesce(delegations_counted_at, position)
		FROM specs WHERE owner = $1 AND cap_id = $2`, root)
	if err != nil {
		return false, err
	}
	if atMost <= limit {
		return false, nil
	}
	descendants, err := tx.Descendants(ctx, []uuid.UUID{root})
	if err != nil {
		return false, err
	}
	tx.queue(`
		UPDATE specs SET delegations = $3, delegations_counted_at = (SELECT positions FROM owners WHERE owner = $1)
		WHERE owner = $1 AND cap_id = $2`, root, len(descendants))
	return len(descendants) > limit, nil
}

// DerivedIDs returns the specs that come from any of the sources, which must differ, oldest first.
func (t Tree) DerivedIDs(ctx context.Context, sources ...string) ([]uuid.UUID, error) {
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) ([]uuid.UUID, error) {
		return all(ctx, t, "finding the specs of a source", pgx.RowTo[uuid.UUID], `
			SELECT cap_id FROM unnest($2::text[]) AS wanted, LATERAL (
				SELECT cap_id, position FROM specs WHERE owner = $1 AND source BETWEEN wanted AND wanted
				ORDER BY source) AS derived
			ORDER BY position`, sources)
	})
}

// Source is a source of specs and of teams' members, with their numbers.
type Source struct {
	Name           string
	Specs, Members int
}

// Sources returns a page of the sources below a folder, by their names there.
func (t Tree) Sources(ctx context.Context, folder, after string, limit int) (Page[Source], error) {
	from, to := below(folder)
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) (Page[Source], error) {
		return page(ctx, t, "listing sources", limit, pgx.RowToStructByPos[Source], `
			SELECT substr(source, $4::int), sum(specs)::bigint, sum(members)::bigint FROM (
				(SELECT source, count(*) AS specs, 0 AS members FROM specs
					WHERE owner = $1 AND source > $2 AND source < $3 GROUP BY source ORDER BY source LIMIT $5)
				UNION ALL
				(SELECT source, 0, count(*) FROM team_members
					WHERE owner = $1 AND source <> '' AND source > $2 AND source < $3
					GROUP BY source ORDER BY source LIMIT $5)) AS counts
			GROUP BY source ORDER BY source`,
			from+after, to, len(from)+1, limit+1)
	})
}

// SpecFilter narrows a list of specs. Its zero fields let everything through.
type SpecFilter struct {
	// Under keeps the specs at or below a path.
	Under capspec.Path
	// Grantee keeps the specs whose grantee is written exactly so.
	Grantee string
	// Holder keeps the specs that name this caller exactly, or that it delegated.
	Holder *capspec.Caller
	// Search keeps the specs whose JSON holds this text, in any letter case.
	Search string
}

// ListedSpec is a spec with its place in the order of creation.
type ListedSpec struct {
	*capspec.Spec
	Position int64
}

// Specs returns a page of specs, oldest first, from after a position.
func (t Tree) Specs(ctx context.Context, filter SpecFilter, after int64, limit int) (Page[ListedSpec], error) {
	l := list{
		table: "specs", columns: "document, cap_id, position", whole: "document IS NOT NULL",
		place: "position", after: cursor(after), where: filter.conditions(),
	}
	filter.addRoutes(&l)
	return readPage(ctx, t, "listing specs", l, limit, scanListedSpec)
}

func (f SpecFilter) conditions() (where conditions) {
	from, to := below(f.Under.String())
	where.add(true, "document IS NOT NULL")
	where.add(!f.Under.IsRoot(), "prefix = ? OR prefix >= ? AND prefix < ?", f.Under.String(), from, to)
	where.add(f.Grantee != "", "grantee = ?", f.Grantee)
	where.addSearch("document", f.Search)
	if c := f.Holder; c != nil {
		where.add(true, "grantee = ? OR delegator = ? OR ? = ANY (inline_keys)", c.Name(), c.Name(), c.Key)
	}
	return where
}

func (f SpecFilter) addRoutes(l *list) {
	l.addRoute(f.Grantee != "", keyed("grantee", f.Grantee, ""))
	if c := f.Holder; c != nil {
		held := route{keyed("grantee", c.Name(), ""), keyed("delegator", c.Name(), "")}
		if c.Key != "" {
			held = append(held,
				hashed("inline_keys[1]", string(c.Key), "inline_keys IS NOT NULL"),
				hashed("inline_keys[2]", string(c.Key), "cardinality(inline_keys) > 1"),
				keyed("least(cardinality(inline_keys), 3)", 3, "cardinality(inline_keys) > 2"))
		}
		l.addRoute(true, held...)
	}
	folder := f.Under.String()
	from, to := below(folder)
	l.addRoute(!f.Under.IsRoot(),
		stretch{key: "prefix", bounds: "prefix BETWEEN ? AND ?", args: []any{folder, folder}},
		stretch{key: "prefix", bounds: "prefix >= ? AND prefix < ?", args: []any{from, to}})
}

func scanListedSpec(row pgx.CollectableRow) (ListedSpec, error) {
	var listed ListedSpec
	var id uuid.UUID
	if err := row.Scan(nil, &id, &listed.Position); err != nil {
		return listed, err
	}
	listed.Spec = capspec.ReadStored(id, row.RawValues()[0])
	return listed, nil
}
