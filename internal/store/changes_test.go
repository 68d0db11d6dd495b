package store

import (
	"fmt"
	"log/slog"
	"runtime"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

// storeNumberedSpecs stores n specs, ten for each grantee, as revision 1. Each has padding bytes in "ext".
func storeNumberedSpecs(tb testing.TB, s *Store, owner capspec.DID, n, padding int) {
	_, err := s.pool.Exec(tb.Context(), `INSERT INTO owners (owner, did, revision) VALUES ($1, $2, 1)`,
		ownerKey(owner), owner)
	require.NoError(tb, err)
	_, err = s.pool.Exec(tb.Context(), `
		INSERT INTO specs (owner, cap_id, position, revision, document)
		SELECT $1, id, n, 1, format(
			'{"cap_id":"%s","did":"did:plc:%s","path":"collections/c%s/*","allow":"-R---",%s'
			'"created_at":"2030-01-01T10:20:30.123456Z","issuer":"%s"}',
			id, lpad((n / 10)::text, 24, '0'), n,
			CASE WHEN $4 > 0 THEN format('"ext":{"note":"%s"},', repeat('x', $4)) END, $2::text)
		FROM generate_series(1, $3) AS n, LATERAL (SELECT md5(n::text)::uuid AS id) AS made`,
		ownerKey(owner), owner, n, padding)
	require.NoError(tb, err)
}

// allocatedBy returns the bytes that fn allocates, and how many of them are still in use afterwards.
func allocatedBy(fn func()) (allocated, kept uint64) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	fn()
	runtime.GC()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, after.HeapAlloc - before.HeapAlloc
}

func TestALoadReadsEverySpecAndAllocatesLittleElse(t *testing.T) {
	s := mustOpen(t, pgtest.URL(t))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2)) // Each core has a buffer.
	for specs, padding := range map[int]int{10_000: 0, 300: 64_000} {
		owner := capspec.DID(fmt.Sprint("did:example:", specs))
		storeNumberedSpecs(t, s, owner, specs, padding)
		var changes Changes
		allocated, kept := allocatedBy(func() {
			var err error
			changes, err = s.Tree(owner).Changes(t.Context(), Version{})
			require.NoError(t, err)
		})
		require.Less(t, allocated, 2*kept)

		paths := map[string]uuid.UUID{}
		for _, spec := range changes.Put {
			require.Empty(t, spec.Unreadable())
			paths[spec.Path.String()] = spec.ID
		}
		require.Len(t, changes.Put, specs)
		require.Len(t, paths, specs)
		require.Equal(t, "c4ca4238-a0b9-2382-0dcc-509a6f75849b", paths["collections/c1/*"].String(), `the MD5 of "1"`)
	}
}

func BenchmarkLoad(b *testing.B) {
	const owner, specs = "did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK", 100_000
	s, err := Open(b.Context(), pgtest.URL(b), slog.New(slog.DiscardHandler))
	require.NoError(b, err)
	defer s.Close()
	storeNumberedSpecs(b, s, owner, specs, 0)
	b.ReportAllocs()
	for b.Loop() {
		changes, err := s.Tree(owner).Changes(b.Context(), Version{})
		require.NoError(b, err)
		require.Equal(b, specs, len(changes.Put))
	}
}
