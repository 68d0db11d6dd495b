package store

import (
	"context"
	"log/slog"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) {
	pgtest.Distribute = func(ctx context.Context, url string) error {
		_, err := Distribute(ctx, url, slog.New(slog.DiscardHandler))
		return err
	}
	os.Exit(pgtest.Main(m))
}

// open returns a store that is closed when the test ends.
func open(t *testing.T, url string) (*Store, error) {
	s, err := Open(t.Context(), url, slog.New(slog.NewTextHandler(t.Output(), nil)))
	if err == nil {
		t.Cleanup(s.Close)
	}
	return s, err
}

func mustOpen(t *testing.T, url string) *Store {
	s, err := open(t, url)
	require.NoError(t, err)
	return s
}

func TestABadURLIsNotQuoted(t *testing.T) {
	t.Parallel()
	_, err := open(t, "postgres://caphub:swordfish@127.0.0.1:port/caphub")
	require.ErrorContains(t, err, "the database URL cannot be read")
	require.NotContains(t, err.Error(), "swordfish")
}

func TestAnErrorNamesItsOperationAndKeepsItsCause(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	_, err := s.pool.Exec(t.Context(), `ALTER TABLE handoffs RENAME TO elsewhere`)
	require.NoError(t, err)

	_, err = s.Tree("did:example:alice").TakeHandoff(t.Context(), []byte("id"))
	require.ErrorContains(t, err, "taking a handoff: ")
	require.Equal(t, NoOutage, OutageOf(err), "a missing table does not pass by itself")
}
