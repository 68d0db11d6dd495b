package migrations_test

import (
	"encoding/hex"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/registry"
	"github.com/caphub/caphub/internal/store"
)

var dumpedKey = regexp.MustCompile(`hub_keys VALUES \('(\w+)', '\\x([0-9a-f]+)'\)`)

func TestKeysFromBeforeRotationStayInUse(t *testing.T) {
	const dump = "testdata/v2.sql"
	script, err := os.ReadFile(dump)
	require.NoError(t, err)
	dumped := map[hubkeys.Name][]byte{}
	for _, match := range dumpedKey.FindAllStringSubmatch(string(script), -1) {
		dumped[hubkeys.Name(match[1])], err = hex.DecodeString(match[2])
		require.NoError(t, err)
	}
	h := open(t, dump)
	anyone := h.NewOwner()

	identity, err := keys.ParsePrivate(dumped[hubkeys.Identity])
	require.NoError(t, err)
	document := anyone.Do("GET", "/.well-known/did.json", "").Is(200)
	require.Equal(t, string(h.DID)+"#key", document.Get("verificationMethod/0/id"))
	require.Equal(t, identity.Public().Multibase(), document.Get("verificationMethod/0/publicKeyMultibase"))

	signer, err := registry.ParseKey(dumped[hubkeys.Registry])
	require.NoError(t, err)
	require.Equal(t, string(signer.Certificate()), string(anyone.Do("GET", "/auth/cert.pem", "").Is(200).Body))

	db, err := store.Attach(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	defer db.Close()
	stored, err := db.HubKeys(t.Context())
	require.NoError(t, err)
	cursors := hubkeys.Schedule(stored, hubkeys.Cursor)
	require.Len(t, cursors, 1)
	require.Equal(t, dumped[hubkeys.Cursor], cursors[0].Material)
}
