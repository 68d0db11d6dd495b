package identity

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

const pds = "https://pds.example.com"

func TestAccountStates(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("Alice.Example.com", "https://PDS.example.com:443/")
	after := func(d time.Duration, want capspec.Account) {
		t.Helper()
		f.advance(d)
		require.Equal(t, want, f.accounts.Lookup(t.Context(), alice.DID))
		cached, ok := f.accounts.Cached(alice.DID)
		require.True(t, ok)
		require.Equal(t, want, cached)
	}
	old := []string{"alice.example.com"}
	verified := capspec.Account{Handle: old[0], PDS: pds}
	_, ok := f.accounts.Cached(alice.DID)
	require.False(t, ok)
	after(0, verified)

	f.dir.FailHandles(true)
	after(10*time.Minute-1, verified)
	after(1, capspec.Account{Claimed: old, HandleUnknown: true, PDS: pds})

	f.dir.FailDocuments(true)
	f.accounts.accounts.entries.InvalidateAll()
	after(24*time.Hour, capspec.Account{Claimed: old, HandleUnknown: true, PDS: pds, PDSUnknown: true})

	f.dir.FailDocuments(false)
	f.dir.FailHandles(false)
	after(failureTTL, verified)

	f.dir.Create("bob.example.com", "")
	alice.ClaimHandle("bob.example.com")
	after(accountTTL, capspec.Account{Claimed: []string{"bob.example.com", old[0]}, PDS: pds})

	alice.SetHandle("new.example.com")
	after(accountTTL, capspec.Account{Handle: "new.example.com", PDS: pds})

	alice.SetHandle("")
	alice.SetPDS("")
	after(accountTTL, capspec.Account{Claimed: []string{"new.example.com"}})

	alice.Delete()
	after(accountTTL, capspec.Account{Claimed: []string{"new.example.com"}})
}

func TestCacheAgesDoNotAddUp(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("alice.example.com", pds)
	f.expect(nil, f.token(alice))
	alice.SetPDS("")
	f.advance(4 * time.Minute)
	require.Equal(t, pds, f.accounts.Lookup(t.Context(), alice.DID).PDS)
	f.advance(6 * time.Minute)
	require.Empty(t, f.accounts.Lookup(t.Context(), alice.DID).PDS)
}

func TestAbsentWithoutAskingForAHandle(t *testing.T) {
	f := newFixture(t)
	for _, did := range []capspec.DID{"", "did:key:z6Mk", "did:jwk:e30"} {
		account, ok := f.accounts.Cached(did)
		require.True(t, ok)
		require.Zero(t, account)
		require.Zero(t, f.accounts.Lookup(t.Context(), did))
	}
	require.Zero(t, f.dir.DocumentLookups())
	for _, did := range []capspec.DID{
		"did:plc:nobody", "did:sov:a", f.dir.Create("", "").DID, f.dir.Create("handle.invalid", "junk").DID,
	} {
		require.Zero(t, f.accounts.Lookup(t.Context(), did), did)
	}
	require.Zero(t, f.dir.HandleLookups())
}

func TestLookupsAreSharedAndNotPoisoned(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("alice.example.com", pds)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	require.Equal(t, capspec.Account{HandleUnknown: true, PDSUnknown: true}, f.accounts.Lookup(cancelled, alice.DID))

	found := make([]capspec.Account, 20)
	var wg sync.WaitGroup
	for i := range found {
		wg.Go(func() { found[i] = f.accounts.Lookup(t.Context(), alice.DID) })
	}
	wg.Wait()
	for _, account := range found {
		require.Equal(t, "alice.example.com", account.Handle)
	}
	require.Equal(t, 1, f.dir.DocumentLookups())
	require.Equal(t, 1, f.dir.HandleLookups())
}

func TestResolveHandle(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("alice.example.com", pds)
	expect := func(want error, handle string) {
		t.Helper()
		did, err := f.accounts.ResolveHandle(t.Context(), handle)
		requireKind(t, want, err)
		require.Equal(t, want == nil, did == alice.DID)
	}
	expect(nil, "ALICE.example.com")
	expect(nil, "alice.example.com")
	expect(ErrNotFound, "alice.example.com&x=1")
	require.Equal(t, 1, f.dir.HandleLookups())

	alice.SetHandle("new.example.com")
	expect(nil, "new.example.com")

	expect(ErrNotFound, "nobody.example.com")
	for handle, did := range map[string]capspec.DID{
		"a.example.com": alice.DID, "b.example.com": "did:plc:nobody", "c.example.com": "did:key:z6Mk",
	} {
		f.dir.PointHandle(handle, did)
		expect(ErrNotFound, handle)
	}

	f.advance(accountTTL)
	expect(ErrNotFound, "alice.example.com")
	f.dir.FailHandles(true)
	expect(ErrUnavailable, "new.example.com")
	f.dir.FailHandles(false)
	f.dir.FailDocuments(true)
	f.advance(failureTTL)
	expect(ErrUnavailable, "new.example.com")
}

func TestPDS(t *testing.T) {
	f := newFixture(t)
	url, err := f.accounts.PDS(t.Context(), f.dir.Create("alice.example.com", pds+"/").DID)
	require.NoError(t, err)
	require.Equal(t, pds, url)
	require.Zero(t, f.dir.HandleLookups())

	_, err = f.accounts.PDS(t.Context(), f.dir.Create("", "").DID)
	requireKind(t, ErrNotFound, err)
	f.dir.FailDocuments(true)
	_, err = f.accounts.PDS(t.Context(), f.dir.Create("", pds).DID)
	requireKind(t, ErrUnavailable, err)
}
