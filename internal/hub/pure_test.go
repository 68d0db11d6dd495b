package hub

import (
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// These tests need no database. The use cases are tested through package api.

func pathOf(t *testing.T, text string) capspec.Path {
	t.Helper()
	path, err := capspec.ParsePath("", text)
	require.NoError(t, err)
	return path
}

func specOf(t *testing.T, text string) *capspec.Spec {
	t.Helper()
	spec, err := capspec.ParseSpec("", capspec.Path{}, []byte(text))
	require.NoError(t, err)
	spec.ID = uuid.New()
	return spec
}

func valuesOf(t *testing.T, text string) (values capspec.Values) {
	t.Helper()
	require.NoError(t, values.UnmarshalJSON([]byte(text)))
	return values
}

func TestAWriteCreatesOrUpdates(t *testing.T) {
	const c, u = crudx.Create, crudx.Update
	for name, row := range map[string]struct {
		write            Write
		absent, existing crudx.Set
	}{
		"by what is stored": {Write{}, c, u},
		"as it says":        {Write{Operation: u}, u, u},
		"If-None-Match: *":  {Write{Target: Target{Conditions: Conditions{IfNoneMatch: []string{"*"}}}}, c, c},
		"If-None-Match: 3":  {Write{Target: Target{Conditions: Conditions{IfNoneMatch: []string{"3"}}}}, c, u},
		"If-Match":          {Write{Target: Target{Conditions: Conditions{IfMatch: []string{"3"}}}}, u, u},
		"action=create":     {Write{Target: Target{Action: "create"}}, c, c},
		"action=update":     {Write{Target: Target{Action: "update"}}, u, u},
	} {
		assert.Equal(t, row.absent, row.write.operation(false), name)
		assert.Equal(t, row.existing, row.write.operation(true), name)
	}
}

func TestConditionsGoByTheVersion(t *testing.T) {
	for _, row := range []struct {
		ifMatch, ifNoneMatch []string
		version              string
		holds                bool
	}{
		{nil, nil, "", true},
		{[]string{"3"}, nil, "3", true},
		{[]string{"2", "3-0a1b2c3d"}, nil, "3", true},
		{[]string{"3"}, nil, "31", false},
		{[]string{"*"}, nil, "3", true},
		{[]string{"*"}, nil, "", false},
		{[]string{""}, nil, "", false},
		{nil, []string{"*"}, "", true},
		{nil, []string{"*"}, "3", false},
		{nil, []string{"2"}, "3", true},
		{[]string{"3"}, []string{"3"}, "3", false},
	} {
		err := Conditions{IfMatch: row.ifMatch, IfNoneMatch: row.ifNoneMatch}.check(row.version)
		assert.Equal(t, row.holds, err == nil, "%+v", row)
		assert.Equal(t, !row.holds, problem.CodeOf(err) == problem.PreconditionFailed, "%+v", row)
	}
}

func TestWhereAssetsAreHeldAndCounted(t *testing.T) {
	for text, want := range map[string]struct {
		held  bool
		store string
	}{
		"profile": {held: true}, "profile/a": {}, "collections": {}, "collections/a": {held: true},
		"stores/photos": {true, "photos"}, "stores/photos/a/b": {true, "photos"}, "storesx/a": {},
		"extensions/a": {held: true}, "docs/plan": {}, ".hub/capabilities": {},
	} {
		path := pathOf(t, text)
		assert.Equal(t, want.held, checkAssetPath(path) == nil, text)
		name, counted := storeOf(path)
		assert.Equal(t, want.store != "", counted, text)
		if counted {
			assert.Equal(t, want.store, name, text)
		}
	}
}

func TestWritersSetOnlyFlatKeysOfTheirOwn(t *testing.T) {
	for keys, want := range map[string]problem.Code{
		`{"state":"draft","tags":["a",1],"gone":null}`: "",
		`{"author":"me"}`:    problem.Invalid,
		`{"version":null}`:   problem.Invalid,
		`{"a":{"b":1}}`:      problem.Invalid,
		`{"a":[["nested"]]}`: problem.Invalid,
		`{"a":"` + strings.Repeat("x", maxKeysBytes) + `"}`: problem.TooLarge,
	} {
		assert.Equal(t, want, problem.CodeOf(checkWriterKeys(valuesOf(t, keys))), "%.50s", keys)
	}
}

func TestAHiddenFieldHidesTheSizeAndChangesTheTag(t *testing.T) {
	asset := &store.Asset{Version: 3, Size: 20}
	under := func(denies ...capspec.FieldDeny) *Asset { return present(asset, &capspec.Decision{Fields: denies}) }
	whole := under(capspec.FieldDeny{Field: "pin", Levels: crudx.Update})
	noPin := under(capspec.FieldDeny{Field: "pin", Levels: crudx.Read})
	noName := under(capspec.FieldDeny{Field: "name", Levels: crudx.Read})

	assert.Equal(t, "3", whole.ETag)
	assert.Equal(t, "20", whole.Control.Get(sizeKey).String())
	assert.True(t, noPin.Control.Get(sizeKey).IsZero())
	assert.NotEqual(t, noPin.ETag, noName.ETag)
	assert.True(t, matchesVersion([]string{noPin.ETag}, "3"))
}

func TestTheTrailKeepsOnlyTheOriginOfACallback(t *testing.T) {
	for uri, want := range map[string]string{
		"HTTPS://hooks.test:8443/T0/secret": "https://hooks.test:8443",
		"https://hooks.test?key=secret":     "https://hooks.test",
		"https://hooks.test#secret":         "https://hooks.test",
	} {
		spec := specOf(t, `{"did":"*","path":"a","ext":{"callbacks":[{"events":"C","uri":"`+uri+`","headers":{"K":"secret"}}]}}`)
		entry := string(withoutSecrets(spec))
		assert.Contains(t, entry, `"uri":"`+want+`"`)
		assert.NotContains(t, entry, "secret")
		assert.Equal(t, uri, spec.Ext.Callbacks[0].URI, "the spec itself was changed")
	}
}

func TestACursorHidesItsPlaceAndOpensOnlyWithItsKey(t *testing.T) {
	ours, err := newSealer(make([]byte, 32))
	require.NoError(t, err)
	theirs, err := newSealer([]byte(strings.Repeat("k", 32)))
	require.NoError(t, err)
	cursor := ours.seal("collections/secret")

	place, err := ours.open(cursor)
	require.NoError(t, err)
	assert.Equal(t, "collections/secret", place)
	assert.Len(t, ours.seal("a"), len(cursor))
	for _, bad := range []string{theirs.seal("a"), cursor[1:], "not base64!"} {
		_, err := ours.open(bad)
		assert.ErrorIs(t, err, errBadCursor)
	}
}

func TestPendingRequestsAreLimited(t *testing.T) {
	for want, pending := range map[string]store.PendingRequests{
		"you have 20":          {OfRequester: pendingPerRequester},
		"your address has 250": {OfNetwork: pendingPerNetwork},
		"there are 1000":       {OfOwner: pendingPerOwner},
	} {
		assert.ErrorContains(t, checkPending(pending), want)
	}
	assert.NoError(t, checkPending(store.PendingRequests{OfRequester: 19, OfNetwork: 249, OfOwner: 999}))
}

func TestADeliveryIsCancelledWithItsReason(t *testing.T) {
	const callback = `"path":"a","ext":{"callbacks":[{"events":"C","uri":"https://hooks.test/a"}]}}`
	spec := specOf(t, `{"did":"user:kim",`+callback)
	d := &store.Delivery{}
	d.Subscriber = subscriberDigest(spec)
	d.Target = "https://hooks.test/a"
	d.Operation = crudx.Create
	allowed := capspec.Decision{Allowed: true, Reason: capspec.ReasonGranted}

	permission := permissionFrom(&allowed, spec, d)
	assert.Empty(t, permission.Refusal)
	assert.Equal(t, d.Target, permission.Callback.URI)
	for want, row := range map[string]struct {
		decision capspec.Decision
		spec     *capspec.Spec
	}{
		"was revoked":           {capspec.Decision{Reason: capspec.ReasonUnknownCapability}, nil},
		"has expired":           {capspec.Decision{Reason: capspec.ReasonExpired}, spec},
		"denies the subscriber": {capspec.Decision{Reason: capspec.ReasonDenied}, spec},
		"for the asset":         {capspec.Decision{Reason: capspec.ReasonOutOfScope}, spec},
		"another grantee":       {allowed, specOf(t, `{"did":"user:lee",`+callback)},
		"no longer has":         {allowed, specOf(t, `{"did":"user:kim","path":"a","allow":"R"}`)},
	} {
		assert.Contains(t, permissionFrom(&row.decision, row.spec, d).Refusal, want)
	}
}

func TestAnEditThatEndsDelegationsIsNoted(t *testing.T) {
	old := specOf(t, `{"did":"did:web:kim.test","path":"a/*","allow":"R","delegable":true}`)
	edited := specOf(t, `{"did":"did:web:kim.test","path":"a/*","allow":"RU","delegable":true}`)
	unrelated := specOf(t, `{"did":"did:web:lee.test","path":"a/*","allow":"RU","delegable":true}`)
	notes := func(added *capspec.Spec, dryRun bool) string {
		diff := Difference{Added: []*capspec.Spec{added}, Removed: []*capspec.Spec{old}}
		return strings.Join(replacements(diff, dryRun), "\n")
	}
	assert.Contains(t, notes(edited, true), old.ID.String())
	assert.Contains(t, notes(edited, false), edited.ID.String())
	assert.Empty(t, notes(unrelated, false))
	assert.Empty(t, notes(old, false), "a spec that keeps its id keeps its delegations")
}
