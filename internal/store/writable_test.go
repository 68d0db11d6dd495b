package store

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func TestATrialNeedsWhatARevocationNeeds(t *testing.T) {
	t.Parallel()
	a := tenantInPublic(t)
	s := mustOpen(t, strings.Replace(a.admin, "//caphub@", "//"+a.role+"@", 1))
	for _, privilege := range []string{
		"UPDATE ON owners", "INSERT ON revisions", "DELETE ON revisions", "UPDATE ON specs",
		"DELETE ON closed_endpoints", "INSERT ON audit_heads", "UPDATE ON audit_heads", "INSERT ON deliveries",
	} {
		a.run("REVOKE " + privilege + " FROM APP")
		require.Equal(t, NotPermitted, OutageOf(s.tryWrite()), privilege)
		a.run("GRANT " + privilege + " TO APP")
	}

	require.NoError(t, s.CheckWritable(t.Context()))
	a.run("REVOKE UPDATE ON specs FROM APP")
	require.Error(t, storeGrant(t, s.Tree("did:example:alice"), "profile"))
	require.Equal(t, NotPermitted, OutageOf(s.CheckWritable(t.Context())), "the last trial is forgotten")
	a.run("GRANT UPDATE ON specs TO APP")

	locker, err := pgx.Connect(t.Context(), a.admin)
	require.NoError(t, err)
	defer locker.Close(t.Context())
	_, err = locker.Exec(t.Context(), "BEGIN; LOCK specs IN SHARE MODE")
	require.NoError(t, err)
	require.Equal(t, TimedOut, OutageOf(wrap("trying a write", s.tryWrite())))
}
