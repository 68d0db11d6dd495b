package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestProgressIsOneLineThatGoesAway(t *testing.T) {
	var terminal strings.Builder
	p := &progress{verb: "sent", total: 4 << 20, terminal: &terminal}
	for _, size := range []int{1 << 20, 3 << 20} {
		_, err := p.Write(make([]byte, size))
		require.NoError(t, err)
	}
	p.end()
	require.Equal(t, []string{"", "sent 1.0 MiB of 4.0 MiB (25%)", "sent 4.0 MiB of 4.0 MiB (100%)", ""},
		strings.Split(terminal.String(), clearLine))
}
