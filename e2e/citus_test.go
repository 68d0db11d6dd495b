//go:build linux

package e2e

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestFreshOnCitusWhileAShardMoves(t *testing.T) {
	t.Parallel()
	database := pgtest.EmptyCitusURL(t)
	distribute := func() string { return succeeds(t, command(t, binary, "distribute", "--database-url", database)) }
	require.Contains(t, distribute(), "Distributed by owner: owners, assets, ")
	require.Contains(t, distribute(), "Nothing to do")
	pgtest.RequireSingleShards(t, database)

	tr := startTraffic(t, binary, database)
	tr.awaitProgress(tr.nodes)
	for _, transfer := range []pgtest.Transfer{pgtest.Logical, pgtest.Blocking, pgtest.Logical} {
		require.NoError(t, pgtest.MoveShard(t.Context(), database, transfer))
		tr.awaitProgress(tr.nodes)
	}
	tr.requireLinearizable()
	requireAssetsAndWebhooks(t, tr.nodes)
}

func TestTheAPIOnCitus(t *testing.T) {
	t.Parallel()
	pgtest.SkipWithoutCitus(t)
	for _, args := range [][]string{{"../internal/store", "-citus"}, {"../api", "-citus-moves"}} {
		run := exec.CommandContext(t.Context(), "go", append([]string{"test", "-timeout=1h", "-parallel=4"}, args...)...)
		output, err := run.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
}
