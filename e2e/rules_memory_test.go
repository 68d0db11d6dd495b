//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFortyPostsOfLargeSpecsStayUnder512MiB(t *testing.T) {
	s := startCapped(t)
	spec := fmt.Sprintf(`{"did":"*","path":"a","allow":1,"object_filters":{"k":%q}}`, strings.Repeat("x", 63<<10))
	specs := "[" + strings.Repeat(spec+",", 249) + spec + "]"
	post := func() int { return s.send("POST /capabilities", strings.NewReader(specs)) }

	stored := 0
	for ; post() == http.StatusCreated; stored++ {
		require.Less(t, stored, 6, "96 MiB of rules are the most under this cap")
	}
	require.Positive(t, stored)
	statuses := sendAtOnce(40, post)
	statuses = append(statuses, post())
	require.Contains(t, statuses, http.StatusForbidden)
	require.Subset(t, []int{http.StatusForbidden, http.StatusServiceUnavailable}, statuses)
	t.Logf("%d were stored, and the peak is %d MiB", stored, s.peakMiB())
	s.requireWithinCap()
}
