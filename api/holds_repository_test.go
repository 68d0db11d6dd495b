package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestARoleOwnerCannotCutAHoldOffFromItsRepository(t *testing.T) {
	_, owner, captain := startWithPDS(t)
	owner.Do("PUT", "holds/team/crew/captain", member(captain, "owner")).Is(201)
	syncFrom(captain, owner.DID).Is(200) // No other repository is remembered yet.

	hold := newATCRHold(t, captain)
	syncFrom(owner, hold.DID).Is(200)
	require.Contains(t, syncFrom(captain, owner.DID).Fails(403, "no_grant").Get("detail"), ".hub/capabilities")
	scheduleFrom(captain, owner.DID).Fails(403, "no_grant")
	require.Equal(t, string(hold.DID), owner.Do("GET", "holds/team/sync", "").Get("from"))
	owner.Do("GET", "holds/team/captain", "").Is(200)
}

func TestEndingAScheduleDoesNotUndoAChangeOfRepository(t *testing.T) {
	_, owner, captain := start(t)
	old, next := newATCRHold(t, captain), newATCRHold(t, owner.NewCaller())
	next.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusInternalServerError)
		return true
	})
	syncFrom(owner, old.DID).Is(200)
	scheduleFrom(owner, next.DID).Is(200)

	captain.Do("DELETE", "holds/team/sync", "").Is(204)
	require.Equal(t, string(next.DID), captain.Do("PUT", "holds/team/sync", `{"every":"1h"}`).Is(200).Get("from"))
	syncFrom(captain, old.DID).Fails(403, "no_grant")
}

func TestABarThatBothRepositoriesHaveIsKept(t *testing.T) {
	_, owner, alice := start(t)
	captain := owner.NewCaller()
	old, next := hubtest.NewHoldPDS(t), hubtest.NewHoldPDS(t)
	for _, hold := range []*hubtest.PDS{old, next} {
		hold.Put(captainType, "self", atcrCaptain(captain, true, true))
		hold.Put(barredType, "alice", member(alice, ""))
	}
	syncFrom(owner, old.DID).Is(200)
	remarks := remarksOf(syncFrom(owner, next.DID).Is(200))
	require.Contains(t, remarks, "replace those of "+string(old.DID))
	require.Contains(t, remarks, "barred/alice kept as a record made here")

	next.Put(barredType, "alice", "")
	require.Equal(t, "1", syncFrom(owner, next.DID).Is(200).Get("removed"))
	require.Equal(t, "denied", alice.Reason("R", image))
}

func TestABarForAnotherHoldIsNamedUnlessItIsTheOwners(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	hold := newATCRHold(t, owner.NewCaller())
	bar := fmt.Sprintf(`{"member":%q,"hold":"at://%s/io.atcr.hold/self"}`, alice.DID, hold.DID)
	pds.Put(barredType, "alice", bar)
	require.NotContains(t, remarksOf(syncFrom(owner, owner.DID).Is(200)), "barred/")

	for i := range 23 {
		hold.Put(barredType, fmt.Sprintf("b%02d", i), bar)
	}
	remarks := remarksOf(syncFrom(owner, hold.DID).Is(200))
	require.Equal(t, 20, strings.Count(remarks, `skipped: it bars nobody here, since its "hold" is "at://`))
	require.Contains(t, remarks, "3 more barred records were skipped")
}

func TestASuccessfulSyncEndsTheSchedulesPause(t *testing.T) {
	h, owner, captain := start(t)
	hold := newATCRHold(t, captain)
	syncFrom(owner, hold.DID).Is(200)
	database := holdsDatabase(t, h)
	holds := func(condition string) (isTrue bool) {
		require.NoError(t, database.QueryRow(t.Context(), `SELECT `+condition+` FROM hold_syncs`).Scan(&isTrue))
		return isTrue
	}
	require.True(t, holds(`next_at IS NULL`), "a sync starts no schedule")

	throttle(hold, 1, 429, "Retry-After", "3000")
	owner.Do("PUT", "holds/team/sync", `{"every":"10m"}`).Is(200)
	hubtest.Eventually(t, "the sync has failed", func() bool { return holds(`last_error IS NOT NULL`) })
	require.True(t, holds(`next_at > last_at + every`))
	syncFrom(owner, hold.DID).Is(200)
	require.True(t, holds(`next_at = last_at + every`))
}
