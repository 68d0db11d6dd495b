package api_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

// rowsRead returns how many rows and index entries of assets, objects and their keys have been
// read. A backend reports its counts when it ends, so no node may be running.
func rowsRead(t *testing.T, db *pgx.Conn) (rows int) {
	hubtest.Eventually(t, "the hub's connections have ended", func() bool {
		var others int
		require.NoError(t, db.QueryRow(t.Context(), `SELECT count(*) FROM pg_stat_activity WHERE
			datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()`).Scan(&others))
		return others == 0
	})
	_, err := db.Exec(t.Context(), `SELECT pg_stat_force_next_flush()`)
	require.NoError(t, err)
	require.NoError(t, db.QueryRow(t.Context(), `
		SELECT sum(seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i WHERE i.relid = t.relid))
		FROM pg_stat_user_tables t WHERE relname IN ('assets', 'objects', 'control_keys')`).Scan(&rows))
	return rows
}

func TestListingsAndSearchesReadWhatTheyFind(t *testing.T) {
	pgtest.SkipOnCitus(t, "the workers count the rows")
	h, owner, author := start(t)
	readers := map[string]*hubtest.Caller{"author": author}
	for _, by := range []string{"paths", "pattern", "ending", "tag", "nothing"} {
		readers[by] = owner.NewCaller()
	}
	owner.Allow(author, "collections/*", "C")
	owner.Store(`"did":%q,"path":"collections/*","allow":"R","object_filters":{"author":%[1]q}`, author.DID)
	owner.Store(`"did":%q,"path":"records/*","allow":"R","object_filters":{"author":%[1]q}`, author.DID)
	owner.Store(`"did":%q,"path":"*","allow":"R","object_filters":{"tags":"red"}`, readers["tag"].DID)
	owner.Store(`"did":%q,"path":"*","allow":"R","object_filters":{"tags":"blue"}`, readers["nothing"].DID)
	owner.Allow(readers["pattern"], "*/seen-*", "R")
	owner.Allow(readers["ending"], "*/*.pdf", "R")
	for i := range 10 {
		name := fmt.Sprint("/seen-", i, ".pdf")
		owner.Allow(readers["paths"], "*"+name, "R")
		author.Do("PUT", "collections"+name, "{}", `Hub-Object: {"tags":["red"]}`).Is(201)
		owner.Do("PUT", "objects/records"+name, fmt.Sprintf(`{"tags":"red","author":%q}`, author.DID)).Is(201)
	}
	h.Stop()

	db := connect(t, h)
	// These rows are as an earlier version leaves them.
	_, err := db.Exec(t.Context(), `
		INSERT INTO assets SELECT owner, 'collections/hidden-' || n, version, id, '', '', created_at, updated_at,
			content_type, size, opaque, '{}', content
		FROM assets, generate_series(1, 1200) n WHERE path = 'collections/seen-0.pdf';
		INSERT INTO objects SELECT owner, 'records/hidden-' || n, '{}'
		FROM objects, generate_series(1, 1200) n WHERE path = 'records/seen-0.pdf'`)
	require.NoError(t, err)
	filer := h.Another()
	hubtest.Eventually(t, "a node that starts has indexed them", func() (done bool) {
		require.NoError(t, db.QueryRow(t.Context(), `
			SELECT (SELECT count(filed) = count(*) FROM assets WHERE path LIKE '%hidden%')
				AND (SELECT count(filed) = count(*) FROM objects WHERE path LIKE '%hidden%')`).Scan(&done))
		return done
	})
	filer.Stop()
	_, err = db.Exec(t.Context(), `VACUUM assets, objects`) // The versions from before the filing would count.
	require.NoError(t, err)

	for by, reader := range readers {
		want := 10
		if by == "nothing" {
			want = 0
		}
		before := rowsRead(t, db)
		node := h.Another()
		require.Len(t, reader.At(node).List("collections?limit=20", "path"), want, by)
		require.Len(t, searchResources(owner.At(node), reader, "collections"), want, by)
		require.Len(t, searchResources(owner.At(node), reader, "records"), want, by)
		node.Stop()
		assert.Less(t, rowsRead(t, db)-before, 150, "rows read for a reader by %s, where a scan reads 3,600", by)
	}
}

func TestAListingFindsAssetsByEveryKeyOfTheHub(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "collections/z", "CU")
	for _, name := range []string{"a", "b"} {
		owner.Do("PUT", "collections/"+name, "other", "Content-Type: text/plain").Is(201)
	}
	for _, write := range []func() *hubtest.Response{
		func() *hubtest.Response { return alice.Do("PUT", "collections/z", "{}", asJSON) },
		func() *hubtest.Response { return owner.Do("PUT", "collections/z", "x", "Content-Type: image/png") },
	} {
		for name, value := range write().Body.Member("object").Members() {
			reader := owner.NewCaller()
			owner.Store(`"did":%q,"path":"collections/*","allow":"R","object_filters":{%q:%s}`, reader.DID, name, value)
			require.Contains(t, reader.List("collections?limit=1", "path"), "collections/z", "%s", name)
		}
	}
}

func TestANextLinkDoesNotTellTheKeysOfADeniedAsset(t *testing.T) {
	_, owner, alice := start(t)
	root := owner.Store(`"did":%q,"path":"collections/*","allow":"R","delegable":true`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/*","deny":"R","object_filters":{"sealed":true}`, alice.DID)
	owner.Do("PUT", "collections/a", "{}").Is(201)
	owner.Do("PUT", "collections/b", "{}", `Hub-Object: {"pin":[1,2]}`).Is(201)
	owner.Do("PUT", "collections/c", "{}", `Hub-Object: {"pin":1,"sealed":true}`).Is(201)
	for _, guess := range []int{1, 2} {
		helper := owner.NewCaller()
		alice.Store(`"did":%q,"parent":%q,"path":"collections/*","allow":"R","object_filters":{"pin":%d}`,
			helper.DID, root, guess)
		page := helper.Do("GET", "collections?limit=1", "").Is(200)
		require.Equal(t, []string{"collections/b"}, page.Each("path"))
		require.Empty(t, page.Header.Get("Link"))
	}
}
