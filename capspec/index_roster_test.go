package capspec_test

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/proptest"
)

const (
	teamKey = "did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"
	// teamKeyAsJWK is another spelling of teamKey.
	teamKeyAsJWK = "did:jwk:eyJrdHkiOiJPS1AiLCJjcnYiOiJFZDI1NTE5IiwieCI6Ik8yb252TTYycEMxaW82alFLbThOYzJVeUZYY2Q0a09tT3NCSW9ZdFoyaWsifQ"
)

var teamsNow = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func membership(t require.TestingT, team capspec.Team, member string) *capspec.Membership {
	grantee, err := capspec.ParseMember(member)
	require.NoError(t, err)
	return &capspec.Membership{Team: team, Member: grantee}
}

func specOf(t require.TestingT, format string, args ...any) *capspec.Spec {
	spec, err := capspec.ParseSpec("", capspec.Path{}, fmt.Appendf(nil, "{"+format+"}", args...))
	require.NoError(t, err)
	spec.ID = uuid.New()
	return spec
}

// drawRoster changes an index's members a few times, and returns it with the members that it should have.
func drawRoster(r *rapid.T, ix *capspec.Index) (*capspec.Index, []*capspec.Membership) {
	one := rapid.Custom(func(r *rapid.T) *capspec.Membership {
		m := membership(r, rapid.SampledFrom([]capspec.Team{"a", "b"}).Draw(r, "team"), rapid.SampledFrom([]string{
			"did:web:kim.test", "did:web:lee.test", teamKey, teamKeyAsJWK, "user:kim", "group:kim", "group:did:web:kim.test",
		}).Draw(r, "member"))
		m.ExpiresAt = rapid.SampledFrom([]time.Time{{}, {}, teamsNow, teamsNow.Add(time.Hour)}).Draw(r, "end")
		return m
	})
	want := map[string]*capspec.Membership{}
	place := func(m *capspec.Membership) string { return string(m.Team) + " " + m.Member.String() }
	for range rapid.IntRange(1, 3).Draw(r, "changes") {
		put := rapid.SliceOfN(one, 0, 5).Draw(r, "put")
		remove := rapid.SliceOfN(one, 0, 3).Draw(r, "remove")
		before := slices.SortedFunc(ix.Memberships(), capspec.CompareMemberships)
		next := ix.WithMembers(put, remove)
		require.Equal(r, before, slices.SortedFunc(ix.Memberships(), capspec.CompareMemberships), "the old index has changed")
		ix = next
		for _, m := range remove {
			delete(want, place(m))
		}
		for _, m := range put {
			want[place(m)] = m
		}
	}
	return ix, slices.SortedFunc(maps.Values(want), capspec.CompareMemberships)
}

func TestARosterHoldsWhatWasLastPut(t *testing.T) {
	proptest.Check(t, 300, func(r *rapid.T) {
		empty := capspec.NewIndex("")
		ix, want := drawRoster(r, empty)
		require.Equal(r, want, slices.SortedFunc(ix.Memberships(), capspec.CompareMemberships))
		var teams []capspec.Team
		for _, m := range want {
			require.Same(r, m, ix.Membership(m.Team, m.Member))
			teams = append(teams, m.Team)
		}
		require.Equal(r, slices.Compact(teams), slices.Sorted(ix.Teams()))
		require.Equal(r, empty.Footprint(), ix.WithMembers(nil, want).Footprint())
	})
}

func TestATeamDecidesAsItsMembersOwnSpecsWould(t *testing.T) {
	require.Equal(t, []capspec.DID{teamKey}, membership(t, "a", teamKeyAsJWK).Member.Keys())
	callers := []capspec.Caller{
		{}, {DID: "did:web:kim.test"}, {DID: "did:web:lee.test", Key: teamKey}, {DID: teamKey}, {DID: teamKeyAsJWK},
		{User: "kim"}, {User: "lee", Groups: []string{"kim"}}, {DID: "did:web:kim.test", Groups: []string{"kim"}},
	}
	accounts := map[capspec.DID]capspec.Account{"did:web:kim.test": {HandleUnknown: true}, "did:web:lee.test": {}}
	reached := map[capspec.Reason]int{}
	proptest.Check(t, 1000, func(r *rapid.T) {
		root := specOf(r, `"did":"did:web:lee.test","path":"docs/*","allow":"R","delegable":true`)
		specs := []*capspec.Spec{root}
		for range rapid.IntRange(1, 8).Draw(r, "specs") {
			grantee := rapid.SampledFrom([]string{"team:a", "team:a", "team:b", "*", "handle:*.test"}).Draw(r, "grantee")
			specs = append(specs, specOf(r, `"did":%q,%s`, grantee, rapid.SampledFrom([]string{
				`"path":"docs/*","allow":"R"`, `"path":"docs/a","allow":"R"`, `"path":"docs/a","deny":"R"`,
				`"path":"docs/*#x","deny":"R"`, `"path":"docs/*","allow":"R","parent":"` + root.ID.String() + `"`,
			}).Draw(r, "rule")))
		}
		withTeams, members := drawRoster(r, capspec.NewIndex("", specs...))
		var own []*capspec.Spec
		for _, spec := range specs {
			if spec.Grantee.Team() == "" {
				own = append(own, spec)
			}
			for _, m := range members {
				if m.Team == spec.Grantee.Team() && !m.Expired(teamsNow) {
					copied := *spec
					copied.ID, copied.Grantee = uuid.New(), m.Member
					own = append(own, &copied)
				}
			}
		}
		expanded := capspec.NewIndex("", own...)
		for _, caller := range callers {
			for _, name := range []string{"docs/a", "docs/b"} {
				path, err := capspec.ParsePath("", name)
				require.NoError(r, err)
				req := capspec.Request{
					Caller: caller, Operation: crudx.Read, Path: path, Now: teamsNow, Object: &capspec.Object{}, Accounts: accounts,
				}
				want, got := expanded.Decide(&req), withTeams.Decide(&req)
				require.Equal(r, want.Reason, got.Reason, "%+v on %s", caller, path)
				require.Equal(r, want.Fields, got.Fields, "%+v on %s", caller, path)
				reached[got.Reason]++
			}
		}
	})
	for _, reason := range []capspec.Reason{capspec.ReasonGranted, capspec.ReasonDenied, capspec.ReasonNoGrant} {
		assert.Greater(t, reached[reason], 500, reason)
	}
}

func crowdedTeam(t testing.TB, size int) *capspec.Index {
	members := make([]*capspec.Membership, size)
	for i := range members {
		members[i] = membership(t, "eng", fmt.Sprintf("did:plc:%024d", i))
	}
	return capspec.NewIndex("", specOf(t, `"did":"team:eng","path":"*","allow":"R"`)).WithMembers(members, nil)
}

func TestALargeTeamCostsADecisionNothingAndANewMemberLittle(t *testing.T) {
	const size = 20_000
	before := heapBytes()
	ix := crowdedTeam(t, size)
	heap := float64(heapBytes()) - float64(before)
	assert.InDelta(t, 1.4, float64(ix.Footprint())/heap, 0.5, "%.0f bytes a member", heap/size)

	req := capspec.Request{
		Caller: capspec.Caller{DID: capspec.DID(fmt.Sprintf("did:plc:%024d", 7))}, Operation: crudx.Read,
		Path: capspec.Path{}.Below().Example(),
	}
	require.True(t, ix.Decide(&req).Allowed)
	assert.Zero(t, testing.AllocsPerRun(10, func() { ix.Decide(&req) }))

	var start, end runtime.MemStats
	one := []*capspec.Membership{membership(t, "eng", "user:new")}
	runtime.ReadMemStats(&start)
	ix.WithMembers(one, nil)
	runtime.ReadMemStats(&end)
	assert.Less(t, end.TotalAlloc-start.TotalAlloc, uint64(32<<10), "bytes for one more member")
}

func TestTeamsAreReadAsTheyAreWritten(t *testing.T) {
	const text = `{"eng":["user:kim",{"member":"group:a/b","expires_at":"2030-01-01T00:00:00Z"}],"ops":["user:kim"]}`
	members, err := capspec.ParseTeams([]byte(text))
	require.NoError(t, err)
	assert.Equal(t, text, string(capspec.MarshalTeams(members)))

	for text, want := range map[string]string{
		`[]`:                                   "a table",
		`{"a b":[]}`:                           "/a b: \"a b\" is not the name of a team",
		`{"a":"user:kim"}`:                     "/a: an array is needed",
		`{"a":["team:b"]}`:                     "/a/0: teams do not nest",
		`{"a":["*"]}`:                          "cannot be a member",
		`{"a":["did:web:*.test"]}`:             "cannot be a member",
		`{"a":["handle:kim.test"]}`:            "cannot be a member",
		`{"a":["kim"]}`:                        "cannot be a member",
		`{"a":["user:kim","user:kim"]}`:        "/a/1: \"user:kim\" is listed twice",
		`{"a":[{"member":"user:k","ends":1}]}`: "/a/0/ends",
		`{"a":[{"expires_at":"2030-01-01"}]}`:  `"member" is missing`,
	} {
		_, err := capspec.ParseTeams([]byte(text))
		assert.ErrorContains(t, err, want, text)
	}
}
