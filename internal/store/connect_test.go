package store

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

// administer runs statements on a connection of its own. In them, DB stands for the URL's database.
func administer(t *testing.T, url string, statements ...string) {
	t.Helper()
	ctx := context.WithoutCancel(t.Context()) // Clean-ups call it too.
	conn, err := pgx.Connect(ctx, url)
	require.NoError(t, err)
	defer conn.Close(ctx)
	for _, sql := range statements {
		_, err := conn.Exec(ctx, strings.ReplaceAll(sql, "DB", conn.Config().Database))
		require.NoError(t, err, sql)
	}
}

// storeGrant stores a spec for anyone on a path, as a change of rules does.
func storeGrant(t *testing.T, tree Tree, path string) error {
	spec, err := capspec.ParseSpec(tree.did, capspec.Path{}, []byte(`{"did":"anyone","allow":"R","path":"`+path+`"}`))
	require.NoError(t, err)
	spec.ID = uuid.New()
	return tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		if _, err := tx.LockRules(ctx); err != nil {
			return err
		}
		_, err := tx.WriteSpecs(ctx, []*capspec.Spec{spec}, nil)
		return err
	})
}

func newAsset(t *testing.T, author string) *Asset {
	path, err := capspec.ParsePath("", "collections/a/"+uuid.NewString())
	require.NoError(t, err)
	return &Asset{Path: path, ID: uuid.New(), Author: author, Content: []byte("{}")}
}

func findSpecs(t *testing.T, tree Tree, search string) (paths []string) {
	t.Helper()
	page, err := tree.Specs(t.Context(), SpecFilter{Search: search}, 0, 100)
	require.NoError(t, err)
	return column(page.Items, func(s ListedSpec) string { return s.Path.String() })
}

func TestTheStoreWorksWhateverTheDefaultsAndTheQueryMode(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	administer(t, url,
		`ALTER DATABASE DB SET client_encoding = 'LATIN1'`,
		`ALTER DATABASE DB SET standard_conforming_strings = off`,
		`ALTER DATABASE DB SET default_transaction_isolation = 'serializable'`,
		`ALTER DATABASE DB SET DateStyle = 'German'`,
		`ALTER DATABASE DB SET temp_file_limit = 0`)
	for i, options := range []string{
		"", "client_encoding=WIN1252", "options=-cclient_encoding%3DSQL_ASCII",
		"default_query_exec_mode=exec", "default_query_exec_mode=simple_protocol", "default_query_exec_mode=describe_exec",
		"statement_cache_capacity=0", "statement_cache_capacity=0&description_cache_capacity=0",
	} {
		s := mustOpen(t, url+"&"+options)
		tree := s.Tree(capspec.DID("did:example:" + strings.Repeat("a", i+1)))
		require.NoError(t, storeGrant(t, tree, "collections/日本"), options)
		require.Equal(t, []string{"collections/日本"}, findSpecs(t, tree, "日"), options)
		require.NoError(t, s.CheckWritable(t.Context()), options)
		var isolation string
		require.NoError(t, s.pool.QueryRow(t.Context(), `SHOW transaction_isolation`).Scan(&isolation))
		require.Equal(t, "read committed", isolation)
		s.Close()
	}
}

func TestADatabaseInAnotherEncodingIsRefusedWithTheMend(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	administer(t, url, `CREATE DATABASE DB_latin TEMPLATE template0 ENCODING 'LATIN1'`)
	t.Cleanup(func() { administer(t, url, `DROP DATABASE DB_latin WITH (FORCE)`) })
	_, err := open(t, strings.Replace(url, "?", "_latin?", 1))
	require.ErrorContains(t, err, "encoding is LATIN1")
	require.ErrorContains(t, err, "TEMPLATE template0 ENCODING 'UTF8'")
}

func TestAnErrorNamesTheVariablesOfTheShell(t *testing.T) {
	url := pgtest.URL(t)
	mustOpen(t, url)
	administer(t, url, `CREATE SCHEMA other`)
	for name, value := range map[string]string{
		"PGSERVICE": "swordfish", "PGCONNECT_TIMEOUT": "swordfish", "PGTZ": "Nowhere/Land", "PGOPTIONS": "-c search_path=other",
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("PGSERVICEFILE", t.TempDir()+"/missing")
			t.Setenv(name, value)
			_, err := open(t, url)
			require.ErrorContains(t, err, name)
			require.ErrorContains(t, err, "unset what is not meant for the hub")
			require.NotContains(t, err.Error(), "swordfish")
		})
	}
}

func TestAServerWithoutFsyncGetsAWarning(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	s, err := Open(t.Context(), pgtest.URL(t), slog.New(slog.NewTextHandler(&log, nil)))
	require.NoError(t, err)
	s.Close()
	require.Regexp(t, "WARN.*fsync off", log.String())
}

// noteCommits has each transaction that writes a table, or makes one, note its synchronous_commit.
// A table's trigger is deferred, so that it sees the value at the commit.
const noteCommits = `
	CREATE TABLE commits (what text, setting text);
	CREATE FUNCTION note_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		INSERT INTO commits VALUES (TG_TABLE_NAME, current_setting('synchronous_commit'));
		RETURN NULL;
	END $$;
	CREATE FUNCTION note_table() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
		INSERT INTO commits VALUES ('migration', current_setting('synchronous_commit'));
	END $$;
	CREATE EVENT TRIGGER noted ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION note_table()`

func TestEveryCommitIsDurableAndNoneIsWeakened(t *testing.T) {
	pgtest.SkipOnCitus(t, "it needs triggers; see TestAWorkersDefaultsDoNotCount")
	t.Parallel()
	for byDefault, want := range map[string]string{
		"off": "on", "local": "on", "remote_write": "remote_write", "remote_apply": "remote_apply",
	} {
		url, ctx := pgtest.URL(t), t.Context()
		administer(t, url, `ALTER DATABASE DB SET synchronous_commit = `+byDefault, noteCommits)
		s := mustOpen(t, url)
		tables := []string{"specs", "assets", "handoffs", "extension_secrets", "hold_syncs", "audit", "hub_keys"}
		for _, table := range tables {
			administer(t, url, `CREATE CONSTRAINT TRIGGER noted AFTER INSERT ON `+table+`
				INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note_row()`)
		}
		tree := s.Tree("did:example:alice")
		require.NoError(t, storeGrant(t, tree, "profile"))
		require.NoError(t, tree.Create(ctx, newAsset(t, "did:example:alice"), &Notice{}))
		require.NoError(t, tree.PutHandoff(ctx, []byte("id"), "sealed", time.Minute))
		_, err := tree.ExtensionSecrets(ctx, capspec.Path{}, true)
		require.NoError(t, err)
		_, err = tree.BeginSync(ctx, "hold")
		require.NoError(t, err)
		require.NoError(t, s.CheckWritable(ctx))
		require.NoError(t, pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, `INSERT INTO hub_keys (name, material) VALUES ('test', '')`)
			return err
		}))

		var noted, settings []string
		row := s.pool.QueryRow(ctx, `SELECT array_agg(DISTINCT what), array_agg(DISTINCT setting) FROM commits`)
		require.NoError(t, row.Scan(&noted, &settings))
		require.ElementsMatch(t, append(tables, "migration"), noted)
		require.Equal(t, []string{want}, settings, byDefault)
		s.Close()
	}
}

func TestAStatementWhoseCommitFailsHasFailed(t *testing.T) {
	pgtest.SkipOnCitus(t, "it needs a trigger")
	t.Parallel()
	url := pgtest.URL(t)
	s := mustOpen(t, url)
	administer(t, url, raising("disk_full"),
		`CREATE CONSTRAINT TRIGGER fails AFTER INSERT ON hold_syncs INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fail()`)
	tree := s.Tree("did:example:alice")
	_, err := tree.BeginSync(t.Context(), "hold")
	require.Equal(t, DiskFull, OutageOf(err))
	_, err = s.pool.Exec(t.Context(), `INSERT INTO hold_syncs (owner, hold, did) VALUES ($1, '', '')`, tree.key)
	require.Equal(t, DiskFull, OutageOf(err))
}

func TestASearchIgnoresCaseInAnyScript(t *testing.T) {
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice") // in the C locale
	for _, name := range []string{"Ärzte", "ΟΔΟΣ", "москва", "İzmir", "Arzt_1"} {
		require.NoError(t, storeGrant(t, tree, "collections/"+name))
	}
	for search, want := range map[string]string{
		"ärzte": "Ärzte", "ÄRZTE": "Ärzte", "οδος": "ΟΔΟΣ", "οδοσ": "ΟΔΟΣ", "МОСКВА": "москва", "izmir": "İzmir",
		"arzt": "Arzt_1", "T_": "Arzt_1",
	} {
		require.Subset(t, findSpecs(t, tree, search), []string{"collections/" + want}, search)
	}
	require.Len(t, findSpecs(t, tree, "ärzt"), 1)
	for _, search := range []string{"%", "a.z", "\x00", "\xff"} {
		require.Empty(t, findSpecs(t, tree, search), search)
	}
}

func TestOwnersAreFoundByTheirRulesOrTheirAssets(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	require.NoError(t, storeGrant(t, s.Tree("did:example:a"), "collections/*"))
	for owner, author := range map[capspec.DID]string{
		"did:example:a": "did:example:guest", "did:example:b": "did:example:b", "did:example:c": "did:example:c",
	} {
		require.NoError(t, s.Tree(owner).Create(t.Context(), newAsset(t, author), &Notice{}))
	}
	owners, err := s.SomeOwners(t.Context(), 10)
	require.NoError(t, err)
	require.Equal(t, []capspec.DID{"did:example:a", "did:example:b", "did:example:c"}, owners)
}
