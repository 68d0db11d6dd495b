package store

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func assetWithKeys(t *testing.T, path, keys string) *Asset {
	now := time.Now()
	a := &Asset{
		Version: 1, ID: uuid.New(), Author: "kim", UpdatedBy: "kim", CreatedAt: now, UpdatedAt: now,
		ContentType: usualType, Content: []byte("{}"),
	}
	require.NoError(t, a.Path.UnmarshalText([]byte(path)))
	require.NoError(t, a.Keys.UnmarshalJSON([]byte(keys)))
	return a
}

func inTx(t *testing.T, tree Tree, fn func(*Tx)) {
	require.NoError(t, tree.Transact(t.Context(), func(_ context.Context, tx *Tx) error {
		fn(tx)
		return nil
	}))
}

// byKeys selects what has all the keys of a JSON object, below "collections".
func byKeys(t *testing.T, filters string) Selection {
	given := assetWithKeys(t, "collections", filters)
	and := &capspec.Condition{Op: capspec.OpAnd}
	for name, value := range given.Keys.All() {
		and.Operands = append(and.Operands, &capspec.Condition{Op: capspec.OpKeyEquals, Key: name, Value: value})
	}
	return Selection{Folder: given.Path, Condition: and}
}

// bySuffix selects what ends in a text and has all the keys of a JSON object, below "collections".
func bySuffix(t *testing.T, suffix, filters string) Selection {
	selection := byKeys(t, filters)
	matches := &capspec.Condition{Op: capspec.OpPathMatches, Prefix: "collections/", Suffix: suffix}
	selection.Condition.Operands = append(selection.Condition.Operands, matches)
	return selection
}

// scanned returns the names of the assets that a scanner reads, one in each step.
func scanned(t *testing.T, scanner *Scanner[*Asset]) string {
	var names []string
	for after := "collections/"; after != ""; {
		found, err := scanner.Next(t.Context(), after, 1)
		require.NoError(t, err)
		for _, a := range found.Items {
			names = append(names, strings.TrimPrefix(a.Path.String(), "collections/"))
		}
		after = found.Through
	}
	return strings.Join(names, " ")
}

func TestControlKeysFollowEveryWrite(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	tree := s.Tree("did:example:alice")
	find := func(filters string) string { return scanned(t, tree.ScanAssets(byKeys(t, filters))) }
	entries := func() int {
		n, err := one(t.Context(), tree, "counting", pgx.RowTo[int], `SELECT count(*) FROM control_keys WHERE owner = $1`)
		require.NoError(t, err)
		return n
	}
	long := `"` + strings.Repeat("x", 10_000) + `"`
	a := assetWithKeys(t, "collections/a", `{"é":1,"n":[1e100000,-0.0,1.50,"\u0000",null],"long":`+long+`}`)
	require.NoError(t, tree.Create(t.Context(), a, &Notice{}))
	inTx(t, tree, func(tx *Tx) { tx.PutAsset(assetWithKeys(t, "collections/b", `{"n":"1.5"}`)) })
	unfiled, err := one(t.Context(), tree, "counting", pgx.RowTo[int],
		`SELECT count(*) FROM assets WHERE owner = $1 AND `+assetsTable.unfiled())
	require.NoError(t, err)
	require.Zero(t, unfiled, "Go and SQL make the same fingerprint")
	for _, value := range []string{`10e99999`, `0`, `15e-1`, `"\u0000"`, `null`} {
		require.Equal(t, "a", find(`{"n":`+value+`}`), value)
	}
	require.Equal(t, "a", find(`{"long":`+long+`}`))

	inTx(t, tree, func(tx *Tx) { tx.PutAsset(assetWithKeys(t, "collections/b", `{"n":0}`)) })
	require.Equal(t, "a b", find(`{"n":0}`))
	require.Empty(t, find(`{"n":"1.5"}`))
	inTx(t, tree, func(tx *Tx) { tx.DeleteAsset(a.Path, 2) })
	require.Equal(t, 2, entries(), "the author and the key of b")

	// A node of an earlier version knows nothing of control_keys.
	_, err = tree.exec(t.Context(), "writing", `UPDATE assets SET keys = '{"n":7}' WHERE owner = $1 AND id IS NOT NULL`)
	require.NoError(t, err)
	require.Equal(t, "b", find(`{"n":7}`))
	require.NoError(t, s.FileControlKeys(t.Context()))
	require.Equal(t, "b", find(`{"n":7}`))
	require.Empty(t, find(`{"n":0}`))
	require.Equal(t, 2, entries())

	many := make([]string, 300)
	for i := range many {
		many[i] = fmt.Sprint(i)
	}
	inTx(t, tree, func(tx *Tx) { tx.PutAsset(assetWithKeys(t, "collections/c", `{"n":[`+strings.Join(many, ",")+`]}`)) })
	require.Equal(t, "b c", find(`{"n":7}`))
	require.Equal(t, 3, entries())
}

func TestAScanFindsPathsByTheirEnding(t *testing.T) {
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	const all = "a b|a-final|a.|a.12345678901|a.123456789012|a.pdf|a.pdf/README|a.tar.gz|a_日本語|b.pdf|pdf"
	inTx(t, tree, func(tx *Tx) {
		for name := range strings.SplitSeq(all, "|") {
			tx.PutAsset(assetWithKeys(t, "collections/"+name, `{}`))
		}
		deleted := assetWithKeys(t, "collections/deleted.pdf", `{}`)
		tx.PutAsset(deleted)
		tx.DeleteAsset(deleted.Path, 2)
	})
	everything := strings.ReplaceAll(all, "|", " ")
	for suffix, want := range map[string]string{
		".pdf": "a.pdf b.pdf", "-final": "a-final", "/README": "a.pdf/README", ".tar.gz": "a.tar.gz", "a b": "a b",
		"_日本語": "a_日本語", ".": "a.", ".12345678901": "a.12345678901", ".doc": "",
		".123456789012": everything, "pdf": everything, "": everything,
	} {
		assert.Equal(t, want, scanned(t, tree.ScanAssets(bySuffix(t, suffix, `{}`))), suffix)
	}
}

func TestManyPatternsLeaveRoomForTheProbesOfKeys(t *testing.T) {
	reachOf := func(suffix, filters string) reach {
		either := &capspec.Condition{Op: capspec.OpOr}
		for i := range maxProbes {
			number := strings.NewReplacer("N", fmt.Sprint(i))
			either.Operands = append(either.Operands,
				bySuffix(t, number.Replace(suffix), number.Replace(filters)).Condition)
		}
		return Selection{Folder: byKeys(t, `{}`).Folder, Condition: either}.reachIn(assetsTable)
	}
	require.Len(t, reachOf("-N.pdf", `{}`).marked, 1)
	require.Equal(t, maxProbes, countMarks(reachOf(".pdf", `{"n":N}`).marked))
}

// buffersOfScan returns how many buffers it takes to read the first ten assets of a selection.
func buffersOfScan(t *testing.T, tree Tree, selection Selection, planCache string) (buffers int) {
	inTx(t, tree, func(tx *Tx) {
		fetched := func() int {
			n, err := one(t.Context(), tx.Tree, "counting", pgx.RowTo[int], `
				SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
				WHERE relname ~ '^(assets|control_keys)' AND $1::uuid IS NOT NULL`)
			require.NoError(t, err)
			return n
		}
		tx.queued.Queue(`SELECT set_config('plan_cache_mode', $1, true)`, planCache)
		for range 2 { // The first time, the planner reads some too.
			before := fetched()
			found, err := tx.ScanAssets(selection).Next(t.Context(), "", 10)
			require.NoError(t, err)
			require.Len(t, found.Items, 10)
			buffers = fetched() - before
		}
	})
	return buffers
}

func TestAScanCostsWhatItFindsWhateverTheStatistics(t *testing.T) {
	pgtest.SkipOnCitus(t, "the workers count the buffers")
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	tree := s.Tree("did:example:alice")
	run := func(sql string) {
		_, err := s.pool.conns.Exec(t.Context(), sql)
		require.NoError(t, err)
	}
	run(`ALTER TABLE assets SET (autovacuum_enabled = off); ALTER TABLE control_keys SET (autovacuum_enabled = off)`)
	create := func(format, keys string, from, to int) {
		var group []*creation
		for i := from; i < to; i++ {
			group = append(group, &creation{asset: assetWithKeys(t, fmt.Sprintf(format, i), keys), notice: &Notice{}})
		}
		require.NoError(t, tree.createAll(t.Context(), group))
	}
	grow := func(from, to int) {
		create("collections/common-%d.txt", `{"team":"red"}`, from, to)
		_, err := tree.exec(t.Context(), "deleting", `INSERT INTO assets (owner, path, version)
			SELECT $1, 'collections/away-' || n || '.pdf', 2 FROM generate_series($2::int, $3::int - 1) AS n`, from, to)
		require.NoError(t, err)
	}
	selections := map[string]Selection{
		"past deleted assets":            byKeys(t, `{}`),
		"a common key":                   byKeys(t, `{"team":"red"}`),
		"a rare key":                     byKeys(t, `{"urgent":true}`),
		"a common and a rare key":        byKeys(t, `{"team":"red","urgent":true}`),
		"a common ending":                bySuffix(t, ".txt", `{}`),
		"a rare ending":                  bySuffix(t, ".pdf", `{}`),
		"a common key and a rare ending": bySuffix(t, ".pdf", `{"team":"red"}`),
	}
	create("collections/rare-%d.pdf", `{"team":"red","urgent":true}`, 0, 10)
	grow(0, 600)
	small := map[string]int{}
	for name, selection := range selections {
		small[name] = buffersOfScan(t, tree, selection, "force_generic_plan")
	}
	grow(600, 6000)
	for _, change := range []string{`SELECT`, `ALTER TABLE assets SET (fillfactor = 100)`, `ANALYZE assets, control_keys`} {
		run(change) // The plans are the small table's, then made anew, and then made with statistics.
		for name, selection := range selections {
			for _, planCache := range []string{"force_generic_plan", "force_custom_plan"} {
				large := buffersOfScan(t, tree, selection, planCache)
				assert.Less(t, large, 2*small[name], "%s, after %s, with %s", name, change, planCache)
			}
		}
	}
	t.Log(small)
}
