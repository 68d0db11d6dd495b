package store

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

// tenant is a role that is no superuser, as a provider gives one.
type tenant struct {
	t *testing.T
	// admin is the superuser's URL of the database.
	role, admin string
}

func newTenant(t *testing.T, admin string) tenant {
	a := tenant{t: t, role: "app_" + strings.ToLower(rand.Text()), admin: admin}
	a.run(`CREATE ROLE APP LOGIN`)
	return a
}

// run runs statements as the superuser. In them, APP stands for the role.
func (a tenant) run(statements ...string) {
	a.t.Helper()
	for _, sql := range statements {
		administer(a.t, a.admin, strings.ReplaceAll(sql, "APP", a.role))
	}
}

// start returns the schema in which a hub with those options in its URL stores a spec.
func (a tenant) start(options string) (schema string, err error) {
	s, err := open(a.t, strings.Replace(a.admin, "//caphub@", "//"+a.role+"@", 1)+"&"+options)
	if err != nil {
		return "", err
	}
	defer s.Close()
	require.NoError(a.t, storeGrant(a.t, s.Tree("did:example:alice"), "profile"))
	err = s.pool.QueryRow(a.t.Context(), `
		SELECT nspname FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid WHERE c.oid = 'specs'::regclass`).Scan(&schema)
	return schema, err
}

func (a tenant) startsIn(schema, options string) {
	a.t.Helper()
	got, err := a.start(options)
	require.NoError(a.t, err)
	require.Equal(a.t, schema, got)
}

func (a tenant) isRefused(options, words string) {
	a.t.Helper()
	_, err := a.start(options)
	require.ErrorContains(a.t, err, words)
}

// tenantInPublic returns a role whose hub has run in the schema public.
func tenantInPublic(t *testing.T) tenant {
	a := newTenant(t, pgtest.PlainURL(t))
	a.run(`GRANT CREATE ON SCHEMA public TO APP`)
	a.startsIn("public", "")
	return a
}

const eitherCouldBeMeant = `there are a hub's tables in "public", and either could be meant`

func TestANewSchemaNamedLikeTheRoleDoesNotHideTheHub(t *testing.T) {
	t.Parallel()
	a := tenantInPublic(t)
	a.run(`CREATE SCHEMA APP AUTHORIZATION APP`, `CREATE TABLE APP.specs (of_another_program int)`)
	a.startsIn("public", "")

	a.run(`DROP TABLE APP.specs`)
	a.startsIn(a.role, "search_path="+a.role)
	a.isRefused("", eitherCouldBeMeant)
	a.startsIn("public", "search_path=public")
}

func TestASchemaThatTheURLNamesGetsAHubOfItsOwn(t *testing.T) {
	t.Parallel()
	a := tenantInPublic(t)
	a.isRefused("search_path=staging,public", `run CREATE SCHEMA "staging"`)
	a.run(`CREATE SCHEMA staging`)
	a.isRefused("search_path=staging,public", `GRANT USAGE, CREATE ON SCHEMA "staging"`)
	a.run(`ALTER SCHEMA staging OWNER TO APP`, `CREATE SCHEMA "It's.Odd" AUTHORIZATION APP`)
	a.startsIn("staging", "search_path=Staging,public")
	a.startsIn("staging", "options=-csearch_path%3Dstaging,public")
	for range 2 {
		a.startsIn("It's.Odd", "search_path=%22It's.Odd%22,public")
	}
	a.startsIn("public", "")
}

func TestAPathThatChangedOnTheServerStartsNoEmptyHub(t *testing.T) {
	t.Parallel()
	a := tenantInPublic(t)
	a.run(`CREATE SCHEMA other AUTHORIZATION APP`)
	for _, change := range []string{
		`ALTER DATABASE DB SET search_path = other, public`, `ALTER DATABASE DB SET search_path = other`,
		`ALTER ROLE APP SET search_path = other, public`, `ALTER ROLE APP SET search_path = other`,
	} {
		a.run(change)
		a.isRefused("", eitherCouldBeMeant)
	}
	a.run(`ALTER ROLE APP SET search_path = public, other`)
	a.startsIn("public", "")
}

func TestAPathThatWasResetStartsNoEmptyHub(t *testing.T) {
	t.Parallel()
	a := newTenant(t, pgtest.PlainURL(t))
	a.run(`GRANT CREATE ON SCHEMA public TO APP`, `CREATE SCHEMA staging AUTHORIZATION APP`,
		`ALTER ROLE APP SET search_path = staging`)
	a.startsIn("staging", "")
	a.run(`ALTER ROLE APP RESET search_path`)
	a.isRefused("", `a hub's tables in "staging", and either could be meant`)
	a.startsIn("public", "search_path=public")
}

func TestAnotherRolesHubIsNotTakenOver(t *testing.T) {
	t.Parallel()
	a := tenantInPublic(t)
	stranger, reader := newTenant(t, a.admin), newTenant(t, a.admin)
	stranger.run(`CREATE SCHEMA APP AUTHORIZATION APP`)
	stranger.startsIn(stranger.role, "")
	stranger.startsIn(stranger.role, "")

	reader.run(`CREATE SCHEMA APP AUTHORIZATION APP`, `GRANT SELECT ON ALL TABLES IN SCHEMA public TO APP`)
	reader.isRefused("", eitherCouldBeMeant)
	reader.run(`ALTER ROLE APP SET search_path = APP, public`)
	reader.startsIn(reader.role, "")
}

func TestASchemaThatWillNotDoIsRefusedWithTheMend(t *testing.T) {
	t.Parallel()
	a := newTenant(t, pgtest.PlainURL(t))
	a.isRefused("", `GRANT CREATE ON SCHEMA "public" TO "`+a.role+`"`)
	a.run(`GRANT CREATE ON SCHEMA public TO APP`, `CREATE TABLE assets (of_another_program int)`)
	a.isRefused("", "another program has a table of that name")
	a.run(`DROP SCHEMA public CASCADE`)
	a.isRefused("", "CREATE SCHEMA AUTHORIZATION")
}
