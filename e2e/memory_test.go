//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

// cappedServer is a server that takes itself to have 512 MiB. Its peak of resident memory stands in
// for a cap, which a test may not have the right to set.
type cappedServer struct {
	*server
	owner capspec.DID
	token string
}

func startCapped(t *testing.T) *cappedServer {
	s := newServer(t, "--database-url", pgtest.URL(t))
	s.env = append(s.env, "GOMEMLIMIT=384MiB") // what the server makes of such a cap
	start(s)
	owner := s.localOwner()
	token, err := owner.Tokens.Token(t.Context(), s.url())
	require.NoError(t, err)
	return &cappedServer{server: s, owner: owner.Owner, token: token}
}

// send makes a request as the owner, and returns its status. A route is a method and a path below the owner.
func (s *cappedServer) send(route string, body io.Reader) int {
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.url()+"/.identity/"+string(s.owner)+path, body)
	require.NoError(s.t, err)
	req.Header.Set("Authorization", "Bearer "+s.token)
	resp, err := s.http.Do(req)
	if err != nil { // the server may hang up on a sender whom it has refused
		return http.StatusServiceUnavailable
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body)
	return resp.StatusCode
}

func (s *cappedServer) peakMiB() int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	require.NoError(s.t, err)
	kib, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	require.NoError(s.t, err)
	return kib >> 10
}

func (s *cappedServer) requireWithinCap() {
	s.t.Helper()
	require.Less(s.t, s.peakMiB(), 512)
	require.Equal(s.t, http.StatusOK, s.readiness())
}

// sendAtOnce makes a request n times at once, and returns the statuses.
func sendAtOnce(n int, send func() int) []int {
	statuses := make([]int, n)
	var senders sync.WaitGroup
	for i := range statuses {
		senders.Go(func() { statuses[i] = send() })
	}
	senders.Wait()
	return statuses
}

func TestFiftyLargeRequestsAtOnceStayUnder512MiB(t *testing.T) {
	s := startCapped(t)
	const limit = 16 << 20
	repeated := func(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }
	members := func(size int) string {
		var object strings.Builder
		for i := 0; object.Len() < size-20; i++ {
			fmt.Fprintf(&object, `"%x":0,`, i)
		}
		return "{" + object.String() + `"z":0}`
	}
	dense := members(limit - 100)
	largeSpecs := repeated(`{"did":"*","path":"a","allow":1,"object_filters":`+members(63<<10)+"}", 250)
	for _, c := range []struct {
		route, body string
		chunked     bool
		want        []int
	}{
		{"PUT /profile", strings.Repeat("x", limit+1), false, []int{413}},
		{"PUT /profile", strings.Repeat("x", limit+1), true, []int{413}},
		{"PUT /profile", dense, false, []int{200, 201}},
		{"GET /profile", "", false, []int{200}},
		{"PATCH /profile", dense, false, []int{200}},
		{"POST ", `{"operation":"U","path":"profile","object":` + dense + "}", false, []int{413}},
		{"POST /capabilities", repeated(`{"did":"*","path":"a","allow":1}`, 10_001), false, []int{413}},
		{"POST /capabilities", repeated("0", limit/2-1), false, []int{413}},
		{"POST /capabilities", strings.Repeat("[", limit), false, []int{422}},
		{"POST /capabilities", strings.TrimSuffix(largeSpecs, "]") + ",{}]", false, []int{422}},
		{"POST /check", repeated(`{"operation":"R","path":"a"}`, 1001), false, []int{413}},
		{"POST /check", `{"operation":"R","path":"a","object":` + members(1<<20-100) + "}", false, []int{200, 413}},
	} {
		send := func() int {
			if c.chunked {
				return s.send(c.route, io.MultiReader(strings.NewReader(c.body)))
			}
			return s.send(c.route, strings.NewReader(c.body))
		}
		require.Contains(t, c.want, send(), "%s alone", c.route)
		require.Subset(t, append(c.want, http.StatusServiceUnavailable), sendAtOnce(50, send), c.route)
		t.Logf("%s, %.40s: the peak so far is %d MiB", c.route, c.body, s.peakMiB())
	}
	s.requireWithinCap()
}
