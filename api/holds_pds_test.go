package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// throttle has a PDS refuse its next requests with a status and a header, and returns how many it has refused.
func throttle(pds *hubtest.PDS, requests int32, status int, header, value string) *atomic.Int32 {
	var refused atomic.Int32
	pds.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		if refused.Load() == requests {
			return false
		}
		refused.Add(1)
		w.Header().Set(header, value)
		http.Error(w, `{"error":"RateLimitExceeded","message":"Rate Limit Exceeded"}`, status)
		return true
	})
	return &refused
}

func TestASyncWaitsWhenThePDSAsks(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	pds.Put(crewType, "alice", member(alice, "write"))
	sync := func() *hubtest.Response { return owner.Do("POST", "holds/team/sync", "") }

	refused := throttle(pds, 100, 429, "Retry-After", "0")
	require.Contains(t, sync().Fails(502, "upstream_failed").Get("detail"), "429 to the last of 5 tries")
	require.EqualValues(t, 5, refused.Load())
	refused = throttle(pds, 100, 429, "Retry-After", "600")
	require.Contains(t, sync().Fails(502, "upstream_failed").Get("detail"), "a pause of 10m0s")
	require.EqualValues(t, 1, refused.Load())
	require.Equal(t, "no_grant", alice.Reason("C", image))

	throttle(pds, 1, 429, "Retry-After", "1")
	require.Equal(t, "1", sync().Is(200).Get("added"))
	require.Equal(t, "granted", alice.Reason("C", image))
	throttle(pds, 1, 429, "RateLimit-Reset", "1700000000")
	sync().Is(200)
	throttle(pds, 2, 503, "Retry-After", "0")
	sync().Is(200)
}

func TestADeeplyNestedRecordIsOnlyMalformed(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	bob := owner.NewCaller()
	nested := func(c *hubtest.Caller, depth int) string {
		lists := strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1)
		return fmt.Sprintf(`{"member":%q,"role":"read","x":%s}`, c.DID, lists)
	}
	pds.Put(crewType, "as-deep-as-may-be", nested(alice, 64))
	pds.Put(crewType, "too-deep", nested(bob, 65))
	synced := owner.Do("POST", "holds/team/sync", "").Is(200)
	require.Contains(t, remarksOf(synced), "crew/too-deep skipped: the JSON is nested")
	require.Equal(t, "granted no_grant", alice.Reason("R", image)+" "+bob.Reason("R", image))

	pds.Put(barredType, "too-deep", nested(alice, 1000))
	require.Contains(t, remarksOf(owner.Do("POST", "holds/team/sync", "").Is(200)), "barred/too-deep applied")
	require.Equal(t, "denied", alice.Reason("R", image))
}

func TestASyncReadsPagesOfEveryShape(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	pds.Put(crewType, "alice", member(alice, "write"))
	syncWithBars := func(page string) *hubtest.Response {
		pds.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
			isBars := r.URL.Query().Get("collection") == barredType
			if isBars {
				fmt.Fprint(w, page)
			}
			return isBars
		})
		return owner.Do("POST", "holds/team/sync", "")
	}
	for page, why := range map[string]string{
		`{"records":[],"cursor":"again"}`: `the cursor "again" twice`,
		`{"records":[],"cursor":100}`:     "not a string",
		`{"records":[],"records":[]}`:     "is repeated",
	} {
		require.Contains(t, syncWithBars(page).Fails(502, "upstream_failed").Get("detail"), why)
	}
	require.Equal(t, "no_grant", alice.Reason("C", image))
	for _, page := range []string{`{"records":null}`, `{"records":[],"cursor":null}`, `{"records":[],"cursor":""}`} {
		syncWithBars(page).Is(200)
	}

	// A hundred of these are more than a page may be.
	pds.Intercept(nil)
	for i := range 30 {
		pds.Put(crewType, fmt.Sprint("large", i), `{"x":"`+strings.Repeat("x", 150_000)+`"}`)
	}
	synced := owner.Do("POST", "holds/team/sync", "").Is(200)
	require.Equal(t, "1", synced.Get("unchanged"))
	require.Equal(t, 30, synced.Body.Member("remarks").Len())
}

// remarksOf returns the remarks of a sync, a line for each.
func remarksOf(synced *hubtest.Response) string {
	var lines strings.Builder
	for _, r := range synced.Body.Member("remarks").Elements() {
		fmt.Fprintf(&lines, "%s/%s %s\n", r.Member("kind").Text(), r.Member("rkey").Text(), r.Member("detail").Text())
	}
	return lines.String()
}
