//go:build linux

package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// TestARegistryWorksThroughARotationOfItsKey has two nodes, and registries that were started
// with the bundles from before, during and after the overlap.
func TestARegistryWorksThroughARotationOfItsKey(t *testing.T) {
	t.Parallel()
	stale := startRegistry(t)
	first := stale.hub
	second := newServer(t, first.flags...)
	start(second)
	rotate := func(args ...string) {
		succeeds(t, first.caphub(append(append([]string{"rotate-keys", "registry"}, first.flags...), args...)...))
	}
	// awaitBundle waits until both nodes serve one bundle, other than the last, and returns it.
	awaitBundle := func(last string) (bundle string) {
		hubtest.Eventually(t, "both nodes serve a new bundle", func() bool {
			bundle = first.certificates()
			return bundle != last && bundle == second.certificates()
		})
		return bundle
	}
	owner := func(r *dockerRegistry) authFile { return r.credentials(`{"credHelpers":{%q:"caphub"}}`, r.address) }
	before := first.certificates()

	rotate()
	waiting := awaitBundle(before)
	require.Equal(t, 2, strings.Count(waiting, "BEGIN CERTIFICATE"))
	succeeds(t, stale.push(owner(stale), pushed))
	updated := stale.another()
	succeeds(t, updated.push(owner(updated), pushed))

	rotate("--after", "0")
	switched := awaitBundle(waiting)
	updated.requirePull(owner(updated))
	fails(t, stale.pull(owner(stale), t.TempDir()), unauthorized)

	rotate("--leaked")
	require.NotContains(t, switched, awaitBundle(switched))
	fails(t, updated.pull(owner(updated), t.TempDir()), unauthorized)
	mended := updated.another()
	succeeds(t, mended.push(owner(mended), pushed))
}

// certificates returns the bundle that the node serves for a registry.
func (s *server) certificates() string {
	resp, err := s.http.Get(s.url() + "/auth/cert.pem")
	require.NoError(s.t, err)
	defer resp.Body.Close()
	require.Equal(s.t, http.StatusOK, resp.StatusCode)
	bundle, err := io.ReadAll(resp.Body)
	require.NoError(s.t, err)
	return string(bundle)
}
