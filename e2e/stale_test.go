//go:build linux

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

// faults is added to package rulecache, to show that the checker of freshness can fail.
// The variable FAULT chooses one.
const faults = `package rulecache

import (
	"context"
	"os"
	"sync/atomic"

	"github.com/caphub/caphub/capspec"
)

var (
	fault = os.Getenv("FAULT")
	calls atomic.Int64
)

// One call in four still reads. Otherwise no check would ever be allowed, and it would not
// take a checker to notice.
func (c *Cache) Fresh(ctx context.Context, owner capspec.DID) (*Snapshot, error) {
	if e := c.find(owner); fault == "no read" && e != nil && calls.Add(1)%4 != 0 {
		return e.snapshot.Load(), nil
	}
	return c.reallyFresh(ctx, owner)
}

func (c *Cache) Settle(ctx context.Context, owner capspec.DID) error {
	if fault == "no wait" {
		return nil
	}
	return c.reallySettle(ctx, owner)
}
`

// buildFaulty builds the program with [faults].
func buildFaulty(t *testing.T) string {
	folder, err := filepath.Abs("../internal/rulecache")
	require.NoError(t, err)
	dir := t.TempDir()
	replaced := map[string]string{}
	replace := func(name, source string) {
		replaced[filepath.Join(folder, name)] = filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(source), 0o600))
	}
	replace("faults.go", faults)
	for name, method := range map[string]string{"cache.go": "Fresh", "leases.go": "Settle"} {
		source, err := os.ReadFile(filepath.Join(folder, name))
		require.NoError(t, err)
		replace(name, strings.Replace(string(source), ") "+method+"(", ") really"+method+"(", 1))
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replaced})
	require.NoError(t, err)
	overlayFile := filepath.Join(dir, "overlay.json")
	require.NoError(t, os.WriteFile(overlayFile, overlay, 0o600))
	program := filepath.Join(dir, "caphub")
	require.NoError(t, build(program, "-overlay", overlayFile))
	return program
}

func TestCheckerCatchesAStaleNode(t *testing.T) {
	t.Parallel()
	pgtest.SkipIfShort(t)
	program := buildFaulty(t)
	const lease = 25 * time.Millisecond
	for fault, leases := range map[string][]time.Duration{"no read": {0, 0, 0}, "no wait": {0, lease, lease}} {
		t.Run(fault, func(t *testing.T) {
			tr := newTraffic(t, program, pgtest.URL(t), leases...)
			for _, n := range tr.nodes {
				n.env = []string{"FAULT=" + fault}
			}
			tr.start()
			tr.awaitProgress(tr.nodes)
			tr.stop()
			require.NotEmpty(t, tr.history.violation(t), "a hub that decides by old rules has passed")
		})
	}
}
