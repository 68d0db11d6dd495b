package main

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAProcessIsKilledOnlyAboveItsMemoryLimit(t *testing.T) {
	ready := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer ready.Close()
	p, err := start(t.Context(), exec.CommandContext(t.Context(), "sleep", "60"), ready.URL)
	require.NoError(t, err)
	require.Positive(t, p.limitMemory(memoryLimit)())
	require.False(t, p.hasExited())

	const tiny = 0.001
	require.Greater(t, p.limitMemory(tiny)(), tiny)
	require.True(t, p.hasExited())
}
