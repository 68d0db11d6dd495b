package jsondoc

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWhatPassesAsPlainAlsoPassesTheFullCheck(t *testing.T) {
	sample := []byte(`{"a":"b c","b":"","":"{:,}"}`)
	require.True(t, isPlainObject(sample))
	check := func(text []byte) {
		if !isPlainObject(text) {
			return
		}
		decoded, repeated, err := read(text, MaxDepth, strictly)
		require.NoError(t, err, "%q", text)
		require.Zero(t, repeated, "%q", text)
		require.Equal(t, text, decoded)
	}
	for at := range len(sample) + 1 {
		check(sample[:at])
		next := min(at+1, len(sample))
		check(slices.Concat(sample[:at], sample[next:]))
		for c := range 256 {
			check(slices.Concat(sample[:at], []byte{byte(c)}, sample[at:]))
			check(slices.Concat(sample[:at], []byte{byte(c)}, sample[next:]))
		}
	}
}
