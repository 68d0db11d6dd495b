//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestFortyPostsOfLargeSpecsStayUnder512MiB(t *testing.T) {
	s := newServer(t, "--database-url", pgtest.URL(t))
	s.env = append(s.env, "GOMEMLIMIT=384MiB") // what the server makes of such a cap
	start(s)
	owner := s.localOwner()
	token, err := owner.Tokens.Token(t.Context(), s.url())
	require.NoError(t, err)
	spec := fmt.Sprintf(`{"did":"*","path":"a","allow":1,"object_filters":{"k":%q}}`, strings.Repeat("x", 63<<10))
	specs := "[" + strings.Repeat(spec+",", 249) + spec + "]"
	post := func() int {
		url := s.url() + "/.identity/" + string(owner.Owner) + "/capabilities"
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(specs))
		require.NoError(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
		resp, err := s.http.Do(req)
		if err != nil { // the server may hang up on a sender whom it has refused
			return http.StatusServiceUnavailable
		}
		defer resp.Body.Close()
		_, _ = io.Copy(io.Discard, resp.Body)
		return resp.StatusCode
	}

	stored := 0
	for ; post() == http.StatusCreated; stored++ {
		require.Less(t, stored, 6, "96 MiB of rules are the most under this cap")
	}
	require.Positive(t, stored)
	statuses := make([]int, 40)
	var senders sync.WaitGroup
	for i := range statuses {
		senders.Go(func() { statuses[i] = post() })
	}
	senders.Wait()
	statuses = append(statuses, post())
	require.Contains(t, statuses, http.StatusForbidden)
	require.Subset(t, []int{http.StatusForbidden, http.StatusServiceUnavailable}, statuses)
	t.Logf("%d were stored, and the peak is %d MiB", stored, peakMiB(t, s))
	require.Less(t, peakMiB(t, s), 512)
	require.Equal(t, http.StatusOK, s.readiness())
}
