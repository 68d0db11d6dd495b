package identity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

func readLines(t *testing.T, name string) (lines []string) {
	t.Helper()
	dir := os.Getenv("CAPHUB_VECTORS")
	if dir == "" {
		t.Skip("set CAPHUB_VECTORS to the folder of public test vectors")
	}
	data, err := os.ReadFile(filepath.Join(dir, "atproto", name))
	require.NoError(t, err)
	for line := range strings.SplitSeq(string(data), "\n") {
		if line != "" && !strings.HasPrefix(line, "#") {
			lines = append(lines, line)
		}
	}
	require.NotEmpty(t, lines)
	return lines
}

func TestDIDSyntaxVectors(t *testing.T) {
	for _, line := range readLines(t, "did_syntax_valid.txt") {
		_, err := capspec.ParseDID(line)
		require.NoError(t, err)
	}
	for _, line := range readLines(t, "did_syntax_invalid.txt") {
		_, err := capspec.ParseDID(line)
		// W3C allows digits in a method, and atproto does not.
		require.Equal(t, line == "did:m123:val", err == nil, line)
	}
}

func TestHandleSyntaxVectors(t *testing.T) {
	for name, want := range map[string]bool{"handle_syntax_valid.txt": true, "handle_syntax_invalid.txt": false} {
		for _, line := range readLines(t, name) {
			_, ok := parseHandle(line)
			require.Equal(t, want, ok, line)
		}
	}
}
