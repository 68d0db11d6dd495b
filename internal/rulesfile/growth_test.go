package rulesfile_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/rulesfile"
)

func TestLintingSpecsThatDifferOnlyByFilterIsLinear(t *testing.T) {
	allocations := func(specs int) float64 {
		var text []byte
		for i := range specs + 1 {
			text = append(text, "[[specs]]\ndid = 'user:kim'\npath = 'a/*'\nallow = 'R'\n"...)
			text = fmt.Appendf(text, "object_filters.n = %d\n", i%specs)
		}
		return testing.AllocsPerRun(1, func() {
			file, err := rulesfile.Parse("rules.toml", text, "did:example:alice")
			require.NoError(t, err)
			index, lines := file.Index()
			findings := rulesfile.Lint(index, lines, time.Now())
			require.Len(t, findings, 1)
			require.Equal(t, 5*specs+1, findings[0].Line)
			require.Contains(t, findings[0].Detail, "says the same as the spec at line 1,")
		})
	}
	require.Less(t, allocations(300), 12*allocations(30))
}
