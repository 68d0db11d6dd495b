package api_test

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestARecordThatCannotBeReadIsAFaultAndNoOutage(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t)
	owner := h.NewOwner()
	owner.Store(`"did":"anyone","path":"profile","allow":"R"`)
	conn, err := pgx.Connect(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), `UPDATE audit SET entry = left(entry, 20)`)
	require.NoError(t, err)

	owner.Do("GET", "audit", "").Fails(500, "internal")
	owner.Do("GET", "/readyz", "").Is(200)
}

func TestASearchFindsALetterOutsideASCIIInEitherCase(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t).NewOwner()
	id := owner.Store(`"did":"group:Ärzte","path":"profile","allow":"R"`)
	owner.Store(`"did":"group:Arzte","path":"profile","allow":"R"`)
	require.Equal(t, []string{id}, owner.List("capabilities?search=%C3%A4rzte", "cap_id"))
}
