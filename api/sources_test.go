package api_test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"
	"github.com/oauth2-proxy/mockoidc"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/rulesfile"
)

func TestASourceReplacesOnlyItsOwnSpecs(t *testing.T) {
	_, owner, alice := start(t)
	byHand := owner.Allow(alice, "by-hand", "R")
	spec := func(path string) string { return `{"did":"*","path":"` + path + `","allow":"R"}` }
	apply := func(name string, specs ...string) *hubtest.Response {
		return owner.Do("PUT", "sources/"+name, "["+strings.Join(specs, ",")+"]")
	}
	apply("other", spec("a")).Is(200)
	kept := apply("team", spec("a"), spec("b")).Is(200).Get("added/0/cap_id")

	preview := apply("team?dry_run", spec("c"), spec("/a")).Is(200)
	require.Equal(t, []string{"c", "", "b", "1"}, []string{
		preview.Get("added/0/path"), preview.Get("added/0/cap_id"), preview.Get("removed/0/path"), preview.Get("unchanged"),
	})
	apply("team", spec("c"), spec("a//")).Invalid("/1/path")
	apply("team", `{"cap_id":"`+byHand+`",`+spec("c")[1:]).Fails(409, "conflict")
	require.Equal(t, []string{"by-hand", "a", "a", "b"}, owner.List("capabilities", "path"))

	apply("team", spec("c"), spec("/a")).Is(200)
	require.Equal(t, []string{"by-hand", "a", "a", "c"}, owner.List("capabilities", "path"))
	require.Equal(t, "sources/team", owner.Do("GET", "capabilities/"+kept, "").Is(200).Get("source"))
	trail := owner.List("audit", "seq")
	require.JSONEq(t, `{"added":[],"removed":[],"unchanged":2}`, string(apply("team", spec("c"), spec("a")).Is(200).Body))
	require.Equal(t, trail, owner.List("audit", "seq"), "applying twice changed something")

	root := uuid.NewString()
	child := delegation(alice, root, "d", "R")
	apply("chain", fmt.Sprintf(`{"cap_id":%q,"did":%q,"path":"d","allow":"R","delegable":true}`, root, alice.DID), child).Is(200)
	apply("chain", child).Invalid("/0/parent")
}

func TestASourceHasExactlyItsFilesSpecs(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	owner.Allow(alice, "a", "R")
	root := owner.Store(`"did":%q,"path":"b","allow":"R","delegable":true`, alice.DID)
	child := alice.Do("POST", "capabilities", delegation(bob, root, "b", "R")).Is(201).Get("cap_id")
	secret := owner.Do("GET", "capabilities/"+root+"/secret", "").Body
	exported, err := client.Collect(owner.Specs(t.Context(), client.SpecFilter{}))
	require.NoError(t, err)
	for _, specs := range [][]*capspec.Spec{exported, exported[1:]} {
		_, err = owner.Apply(t.Context(), "all", specs)
		require.NoError(t, err)
	}
	require.Equal(t, "no_grant granted", alice.Reason("R", "a")+" "+bob.Reason("R", "b"))
	require.Equal(t, secret, owner.Do("GET", "capabilities/"+root+"/secret", "").Body)

	deny := fmt.Sprintf(`[{"cap_id":%q,"did":"*","path":"c","deny":"R"}]`, uuid.NewString())
	owner.Do("PUT", "sources/A", deny).Is(200)
	require.Contains(t, owner.Do("PUT", "sources/B", deny).Fails(409, "conflict").Get("detail"), "belongs to sources/A")
	owner.Do("PUT", "holds/h/captain", `{"public":true}`).Is(201)
	require.Equal(t, []string{"A", "all"}, owner.List("sources?limit=1", "name"))
	require.Equal(t, []string{"1", "2"}, owner.List("sources", "specs"))

	alice.Do("DELETE", "capabilities/"+child, "").Is(204)
}

func TestAnExportKeepsTheKeyThatMadeADelegation(t *testing.T) {
	h, owner, bob := start(t)
	account := h.Directory.Create("", "")
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, account.DID)
	owner.As(account).Do("POST", "capabilities", delegation(bob, root, "a", "R")).Is(201)
	owner.Store(`"did":%q,"path":"a","deny":"R"`, account.Key().Public().DID())
	specs, err := client.Collect(owner.Specs(t.Context(), client.SpecFilter{IssuerKeys: true}))
	require.NoError(t, err)
	elsewhere := h.Another(func(c *node.Config) { c.DatabaseURL = pgtest.URL(t) })
	_, err = owner.At(elsewhere).Apply(t.Context(), "moved", specs)
	require.NoError(t, err)
	require.Equal(t, "denied", bob.At(elsewhere).Reason("R", "a"))
}

func TestAnExportGivesTheSameDecisionsElsewhere(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"a/*","allow":"RU","delegable":true`, alice.DID)
	child := alice.Do("POST", "capabilities", delegation(bob, root, "a/1", "RU")).Is(201).Get("cap_id")
	owner.Do("PUT", "capabilities/"+root, fmt.Sprintf(`{"did":%q,"path":"a/*","allow":"R","delegable":true}`, alice.DID)).Is(200)
	owner.Store(`"did":"*","path":"a/*#pin","deny":"R"`)
	owner.Do("PUT", "holds/team/captain", `{"public":true}`).Is(201)
	owner.Do("PUT", "holds/team/barred/bob", `{"member":"`+string(bob.DID)+`"}`).Is(201)
	var questions []string
	for _, subject := range []*hubtest.Caller{alice, bob} {
		for _, rest := range []string{`"path":"a/1"`, `"path":"a/2"`, `"path":"holds/team/x"`, `"path":"a/1","capability":"` + child + `"`} {
			for _, op := range "RU" {
				questions = append(questions, fmt.Sprintf(`{"subject":{"did":%q},"operation":"%c",%s}`, subject.DID, op, rest))
			}
		}
	}
	batch := "[" + strings.Join(questions, ",") + "]"
	want := owner.Do("POST", "check", batch).Is(200)
	require.Subset(t, want.Each("reason"), []string{"granted", "denied", "no_grant", "exceeds_capability"})

	specs, err := client.Collect(owner.Specs(t.Context(), client.SpecFilter{}))
	require.NoError(t, err)
	for _, asTOML := range []bool{false, true} {
		text, err := rulesfile.Export("", specs, nil, asTOML)
		require.NoError(t, err)
		file, err := rulesfile.Parse("-", text, owner.DID)
		require.NoError(t, err)
		moved := owner.At(hubtest.Start(t))
		for _, added := range []int{len(specs), 0} {
			diff, err := moved.Apply(t.Context(), "moved", file.Specs)
			require.NoError(t, err)
			require.Len(t, diff.Added, added)
		}
		require.Equal(t, string(want.Body), string(moved.Do("POST", "check", batch).Body))
	}
}

// The use cases of Bindle's "How do we handle authorization?", with tokens of a real provider.
func TestBindleUseCases(t *testing.T) {
	t.Parallel()
	provider, err := mockoidc.NewServer(nil)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, provider.Start(listener, nil))
	t.Cleanup(func() { require.NoError(t, provider.Shutdown()) })
	owner := hubtest.Start(t, func(c *node.Config) { c.OIDCIssuer, c.OIDCAudience = provider.Issuer(), "bindle" }).NewOwner()
	signIn := func(audience, sub string, groups ...string) *hubtest.Caller {
		token, err := provider.Keypair.SignJWT(jwt.MapClaims{
			"iss": provider.Issuer(), "aud": audience, "sub": sub, "groups": groups,
			"exp": time.Now().Add(time.Hour).Unix(),
		})
		require.NoError(t, err)
		return owner.With("", client.Token(token))
	}
	apply := func(text string) {
		file, err := rulesfile.Parse("rules.toml", []byte(text), owner.DID)
		require.NoError(t, err)
		_, err = owner.Apply(t.Context(), "bindle", file.Specs)
		require.NoError(t, err)
	}
	const rules = `rules = [
		{users = ["kim"], verbs = ["get", "create", "yank"], path = "example.com/foo"},
		{groups = ["cats"], verbs = ["get", "create", "yank"], path = "example.com/catblog", type = "subpath"},
		{groups = ["readers"], verbs = ["get"], path = "example.com", type = "subpath"}]`
	apply(rules)
	callers := map[string]*hubtest.Caller{
		"kim": signIn("bindle", "kim"), "cat": signIn("bindle", "lee", "dogs", "cats"), "reader": signIn("bindle", "max", "readers"),
		"poser": signIn("bindle", string(owner.DID)), "nobody": owner.Anonymous(),
	}
	allowed := func(who, name string) (verbs string) {
		for _, op := range "RCD" {
			envelope := fmt.Sprintf(`{"operation":"%c","path":%q,"version":"1.0.0"}`, op, name)
			if callers[who].Do("POST", "check", envelope).Is(200).Get("allowed") == "true" {
				verbs += string(op)
			}
		}
		return verbs
	}
	for question, want := range map[[2]string]string{
		{"kim", "example.com/foo"}: "RCD", {"kim", "example.com/foo/bar"}: "", {"kim", "example.com/foobar"}: "",
		{"cat", "example.com/catblog/foo/bar"}: "RCD", {"cat", "example.com/catblog"}: "", {"cat", "example.com/catblogs/foo"}: "",
		{"reader", "example.com/catblog/foo"}: "R", {"reader", "example.community/foo"}: "",
		{"poser", "example.com/foo"}: "", {"nobody", "example.com/foo"}: "",
	} {
		require.Equal(t, want, allowed(question[0], question[1]), question)
	}
	apply("anonymous_read = true\n" + rules)
	require.Equal(t, "R", allowed("nobody", "example.com/foo"))
	require.Empty(t, allowed("nobody", ".hub/capabilities"))

	signIn("bindle", "").Do("GET", "grants", "").Fails(401, "invalid_token")
	signIn("another service", "kim").Do("GET", "grants", "").Fails(401, "invalid_token")
	require.Equal(t, []string{"user:kim"}, callers["kim"].List("grants", "did"))
	require.Equal(t, "user:kim", ask(callers["kim"], `"path":"x","role":"write"`).Is(202).Get("spec/did"))
}
