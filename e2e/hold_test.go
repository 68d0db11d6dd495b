//go:build linux

package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestHoldFromTheEnvironment(t *testing.T) {
	t.Parallel()
	s := newServer(t, "--database-url", pgtest.URL(t))
	key, member, stranger := newKey(t), newKey(t), newKey(t)
	owner, holdOwner := s.client(key.DID(), key), "HOLD_OWNER="+string(key.DID())
	restart := func(env ...string) {
		s.stopCleanly()
		s.env = env
		start(s)
	}
	mayPush := func(caller *client.Key, hold string) bool {
		push := capspec.Envelope{Operation: crudx.Create, Path: pathOf("holds", hold, "app")}
		decision, err := s.client(key.DID(), caller).Check(t.Context(), push)
		require.NoError(t, err)
		return decision.Allowed
	}

	s.env = []string{holdOwner, "HOLD_NAME=team", "HOLD_ALLOW_ALL_CREW=true"}
	start(s)
	require.True(t, mayPush(stranger, "team"))
	require.False(t, mayPush(stranger, "shared"))
	token, err := key.Token(t.Context(), s.url())
	require.NoError(t, err)
	require.Contains(t, succeeds(t, s.caphub("crew", "list", "--owner", string(key.DID()), "--token", token)), "allow-all")
	require.NoError(t, owner.PutRecord(t.Context(), "team", client.Crew, "member",
		client.Record{Member: member.DID(), Role: crudx.RoleWrite}))

	restart(holdOwner, "HOLD_NAME=team", "HOLD_ALLOW_ALL_CREW=false")
	require.False(t, mayPush(stranger, "team"))
	require.True(t, mayPush(member, "team"))

	restart(holdOwner, "HOLD_ALLOW_ALL_CREW=true")
	require.True(t, mayPush(stranger, "shared"))
	require.False(t, mayPush(stranger, "team"))

	restart(holdOwner)
	require.False(t, mayPush(stranger, "shared"))
}

func TestBadHoldVariablesAreNamed(t *testing.T) {
	t.Parallel()
	s := newServer(t, "--database-url", pgtest.URL(t))
	owner := "HOLD_OWNER=" + string(newKey(t).DID())
	for words, env := range map[string][]string{
		"HOLD_ALLOW_ALL_CREW must be true or false": {owner, "HOLD_ALLOW_ALL_CREW=sometimes"},
		"HOLD_ALLOW_ALL_CREW needs HOLD_OWNER":      {"HOLD_ALLOW_ALL_CREW=true"},
		"HOLD_OWNER: ":                              {"HOLD_OWNER=did:"},
		"HOLD_NAME: ":                               {owner, "HOLD_NAME=a/b"},
	} {
		s.env = env
		fails(t, s.serve(), words)
	}
}
