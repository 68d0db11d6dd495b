package main

import (
	"log/slog"
	"math"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/node"
)

func limitsFrom(t *testing.T, memoryLimit int64, args ...string) (config node.Config, err error) {
	var limits limitFlags
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	limits.bind(flags)
	require.NoError(t, flags.Parse(args))
	err = limits.complete(&config, flags.Changed, memoryLimit)
	return config, err
}

func TestTheMemoryForRulesFollowsTheMemoryLimit(t *testing.T) {
	defaults := map[int64]int{math.MaxInt64: 1024 << 20, 3 << 30: 1024 << 20, 384 << 20: 96 << 20, 1: 16 << 20}
	for limit, want := range defaults {
		config, err := limitsFrom(t, limit)
		require.NoError(t, err)
		require.Equal(t, node.Config{RulesMemory: want}, config)
	}
	config, err := limitsFrom(t, 384<<20, "--rules-memory=500", "--owner-rules=2", "--owner-bytes=5000")
	require.NoError(t, err)
	require.Equal(t, node.Config{RulesMemory: 500 << 20, OwnerRules: 2 << 20, OwnerBytes: 5000 << 20}, config)
}

func TestAnAbsurdLimitIsRefused(t *testing.T) {
	for _, flag := range []string{"--rules-memory", "--owner-rules", "--owner-bytes"} {
		for _, value := range []string{"-1", "0", "5368709120", "9223372036854775807"} {
			_, err := limitsFrom(t, math.MaxInt64, flag+"="+value)
			require.ErrorContains(t, err, flag+" is in MiB, and must be from 1 to")
		}
	}
}

func TestOwnersByPatternWithoutALimitGetAWarning(t *testing.T) {
	warns := func(owner string, ownerBytes int64) bool {
		grantee, err := capspec.ParseGrantee(owner)
		require.NoError(t, err)
		var log strings.Builder
		warnOfOpenDisk(&node.Config{
			Owners: []capspec.Grantee{grantee}, OwnerBytes: ownerBytes, Log: slog.New(slog.NewTextHandler(&log, nil)),
		})
		return strings.Contains(log.String(), "--owner-bytes")
	}
	require.True(t, warns("*", 0))
	require.True(t, warns("did:web:*.example.com", 0))
	require.False(t, warns("*", 1<<20))
	require.False(t, warns("did:web:example.com", 0))
}
