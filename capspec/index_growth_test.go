package capspec_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// grow stores each of once, and then each of many for every number up to size. In their
// members, <N> is that number, <FIRST> the id of the first spec and <ABOVE> that of the one before.
func grow(t testing.TB, size int, once, many []string) *capspec.Index {
	var specs []*capspec.Spec
	add := func(members string, n int) {
		members = strings.ReplaceAll(members, "<N>", strconv.Itoa(n))
		members = strings.ReplaceAll(members, "<FIRST>", id(1).String())
		members = strings.ReplaceAll(members, "<ABOVE>", id(len(specs)).String())
		stored := capspec.ReadStored(id(len(specs)+1), []byte("{"+members+"}"))
		require.Empty(t, stored.Unreadable())
		specs = append(specs, stored)
	}
	for _, members := range once {
		add(members, 0)
	}
	for n := range size {
		for _, members := range many {
			add(members, n)
		}
	}
	return capspec.NewIndex(owner, specs...)
}

// requireFlatCost wants a question to read less than three times the specs among ten times as many.
func requireFlatCost(t *testing.T, small, large *capspec.Index, question string, ask func(*capspec.Index)) {
	t.Helper()
	const few = 5 // Whether a handful share a group depends on the hashes.
	assert.Less(t, large.Visits(ask), 3*max(small.Visits(ask), few), question)
}

const (
	kim        = `"did":"did:plc:kim",`
	everything = `"path":"*","allow":"RU"`
	ownFolder  = `"did":"did:plc:p<N>","path":"c<N>/*","allow":"RU","delegable":true`
	allFolders = `"did":"did:plc:p<N>","path":"*","allow":"RU","delegable":true`
	oneRoot    = `"did":"did:plc:p0","path":"*","allow":"RU","delegable":true`
	toAnyone   = `"did":"anyone","path":"*","allow":"R","parent":"<ABOVE>"`
	fromFirst  = `"did":"anyone","path":"*","allow":"R","parent":"<FIRST>"`
	byTag      = `,"object_filters":{"tag":<N>}`
	byWard     = `,"argument_filters":{"ward":"w<N>"}`
)

// A growthCase has checks by kim, each as "OPERATION PATH MEMBERS REASON". Every object is a stored one.
type growthCase struct{ once, many, checks []string }

func list(items ...string) []string { return items }

func amongPatterns(pattern, match, miss string) growthCase {
	return growthCase{
		many:   list(kim + `"allow":"R","path":"` + pattern + `"`),
		checks: list("R "+match+" - granted", "R "+miss+" - no_grant"),
	}
}

func amongGrantees(pattern string) growthCase {
	return growthCase{many: list(`"did":"` + pattern + `",` + everything), checks: list("R a - granted", "D a - no_grant")}
}

var growthCases = map[string]growthCase{
	"allows by object filter": {
		many: list(kim + everything + byTag),
		checks: list(`R a "object":{"tag":7.0} granted`, `R a "object":{"tag":[3,4]} granted`, `R a "object":{} no_grant`,
			`R a - no_grant`, `D a - no_grant`, `U a "object":{"tag":7} granted`),
	},
	"allows by their second filter": {
		many:   list(kim + everything + `,"object_filters":{"org":"one","tag":<N>}`),
		checks: list(`R a "object":{"org":"one","tag":7} granted`, `R a "object":{"org":"one"} no_grant`),
	},
	"allows by the name of a filter": {
		many:   list(kim + everything + `,"object_filters":{"k<N>":true},"argument_filters":{"a<N>":1}`),
		checks: list(`R a "object":{"k7":true},"a7":1 granted`, `R a - no_grant`),
	},
	"allows by argument filter": {
		many: list(kim + everything + byWard), checks: list(`R a "ward":"w7" granted`, `R a - no_grant`),
	},
	"denies by object filter": {
		once: list(kim + everything), many: list(`"did":"*","path":"*","deny":"R"` + byTag),
		checks: list(`R a "object":{"tag":"7"} denied`, `R a "object":{"tag":"x"} granted`, `R a - denied`,
			`U a - granted`, `U a "object":{"tag":7} granted`),
	},
	"denies of a field by object filter": {
		once: list(kim + everything), many: list(`"did":"*","path":"*#ssn","deny":"R"` + byTag),
		checks: list(`R a "object":{"tag":7} granted`, `R a - granted`),
	},
	"denies by argument filter": {
		once: list(kim + everything), many: list(`"did":"*","path":"*","deny":"RU"` + byWard),
		checks: list(`R a "ward":["w7"] denied`, `R a - granted`, `U a "object":{} granted`),
	},
	"denies for other handles": {
		once: list(kim + everything), many: list(`"did":"handle:h<N>.test","path":"*","deny":"R"`),
		checks: list(`R a - granted`),
	},
	"the same allow many times": {many: list(kim + everything), checks: list(`R a - granted`, `D a - no_grant`)},

	"suffixes":               amongPatterns("docs/*-<N>.pdf", "docs/a-7.pdf", "docs/a-x.pdf"),
	"last segments":          amongPatterns("*/<N>", "docs/7", "docs/x"),
	"middle segments":        amongPatterns("*/<N>/notes", "docs/7/notes", "docs/x/notes"),
	"names below a wildcard": amongPatterns("docs/*/x-<N>", "docs/a/x-7", "docs/a/x-x"),
	"prefixes below one":     amongPatterns("docs/*/x-<N>-*", "docs/a/x-7-b", "docs/a/x-x-b"),
	"text in the middle":     amongPatterns("docs/*<N>*", "docs/a7b", "docs/axb"),
	"deep paths":             amongPatterns(strings.Repeat("a/", 20)+"<N>/*", strings.Repeat("a/", 20)+"7/b", "a/b"),

	"DID suffixes":    amongGrantees("did:plc:*<N>m"),
	"DID prefixes":    amongGrantees("did:plc:ki<N>*"),
	"handle suffixes": amongGrantees("handle:*-<N>.example.test"),
	"handle prefixes": amongGrantees("handle:kim-<N>*.example.test"),

	"delegations of their own folders": {
		many: list(ownFolder, toAnyone), checks: list(`R c7/a - granted`, `R other - no_grant`, `R .hub/check - no_grant`),
	},
	"delegations that all allow": {
		many: list(allFolders, toAnyone), checks: list(`R a - granted`, `U a - no_grant`, `R .hub/check - no_grant`),
	},
	"delegations of one issuer": {once: list(oneRoot), many: list(fromFirst), checks: list(`R a - granted`)},
	"delegations by filter": {
		many:   list(allFolders, toAnyone+byTag),
		checks: list(`R a "object":{"tag":7} granted`, `R a "object":{} no_grant`, `R a - no_grant`),
	},
	"delegations by their parents' filter": {
		many:   list(allFolders+byTag, toAnyone),
		checks: list(`R a "object":{"tag":7} granted`, `R a "object":{} no_grant`, `R a - no_grant`),
	},
	"delegations of one denied issuer": {
		once: list(oneRoot, `"did":"did:plc:p*","path":"*","deny":"R"`), many: list(fromFirst, fromFirst+byTag),
		checks: list(`R a - denied`, `R a "object":{} denied`),
	},
	"delegations by filter with one issuer denied": {
		once: list(`"did":"did:plc:p9","path":"*","deny":"R"`), many: list(allFolders, toAnyone+byTag),
		checks: list(`R a "object":{"tag":7} granted`, `R a "object":{"tag":9} denied`, `R a "object":{} denied`),
	},
	"delegations of own folders with all issuers denied": {
		many:   list(ownFolder, toAnyone, `"did":"did:plc:p<N>","path":"*","deny":"R"`),
		checks: list(`R c7/a - denied`, `R other - no_grant`),
	},
	"delegations with many issuers denied": {
		many:   list(allFolders, toAnyone, `"did":"did:plc:p<N>5","path":"*","deny":"R"`),
		checks: list(`R a - granted`),
	},
}

func TestACheckReadsAboutAsManySpecsAmongTenTimesAsMany(t *testing.T) {
	for name, c := range growthCases {
		t.Run(name, func(t *testing.T) {
			small, large := grow(t, 50, c.once, c.many), grow(t, 500, c.once, c.many)
			for _, check := range c.checks {
				words := strings.Fields(check)
				members := fmt.Sprintf(`"operation":%q,"path":%q,%s`, words[0], words[1], words[2])
				req := request(t, strings.TrimSuffix(members, ",-"))
				req.Caller = capspec.Caller{DID: "did:plc:kim"}
				if strings.HasPrefix(name, "DID") || strings.HasPrefix(name, "handle") {
					req.Caller = capspec.Caller{DID: "did:plc:ki7m", Handle: "kim-7.example.test"}
				}
				req.Stored = req.Object != nil
				if req.Operation == crudx.Update {
					req.Updated = req.Object
				}
				requireFlatCost(t, small, large, check, func(ix *capspec.Index) {
					assert.Equal(t, words[3], string(ix.Decide(req).Reason), check)
					ix.MayAllow(req)
				})
				assert.Equal(t, large.Flat().Decide(req), large.Decide(req), check)
			}
		})
	}
}

func TestOtherPeoplesPatternShapesCostACheckNothing(t *testing.T) {
	var specs []*capspec.Spec
	for n := 1; n <= 200; n++ {
		shape := strings.Repeat("a/", n%10) + strings.Repeat("b", 1+n/10) + "*"
		specs = append(specs,
			spec(t, n, fmt.Sprintf(`"did":"did:plc:p%d","path":%q,"allow":"R"`, n%7, shape)),
			spec(t, 1000+n, fmt.Sprintf(kim+`"path":"c%d/*","allow":"R"`, n)))
	}
	require.Equal(t, 1, capspec.NewIndex(owner, specs...).Branches("did:plc:kim"))
}

func TestAnEventReadsOnlyTheSubscriptionsThatItMayFire(t *testing.T) {
	const subscribes = `"did":"did:plc:p<N>","path":"*","ext":{"callbacks":[{"events":"C","uri":"https://hook.test/"}]}`
	many := list(subscribes+byTag, subscribes+byWard)
	event := request(t, `"operation":"C","path":"a","object":{"tag":[7,7]},"ward":"w8"`)
	requireFlatCost(t, grow(t, 50, nil, many), grow(t, 500, nil, many), "Subscriptions", func(ix *capspec.Index) {
		assert.Len(t, ix.Subscriptions(event), 2)
	})
}

func TestAQueryReadsAboutAsManySpecsAmongTenTimesAsMany(t *testing.T) {
	once := list(`"did":"did:plc:lee","path":"notes/*","allow":"R","delegable":true`,
		kim+`"path":"*","allow":"R","parent":"<FIRST>"`, kim+`"path":"notes/*","allow":"R"`,
		`"did":"did:plc:lee","path":"notes/secret","deny":"R"`)
	many := list(ownFolder, `"did":"group:g<N>","path":"*","allow":"R","parent":"<ABOVE>"`,
		`"did":"did:plc:p<N>","path":"c<N>/secret","deny":"R"`, `"did":"handle:h<N>.test","path":"c<N>/*","allow":"R"`)
	small, large := grow(t, 50, once, many), grow(t, 500, once, many)
	req := request(t, `"subject":{"did":"did:plc:kim"},"operation":"R","path":"notes/secret"`)
	req.Accounts = map[capspec.DID]capspec.Account{"did:plc:kim": {}}
	for name, ask := range map[string]func(*capspec.Index){
		"Held": func(ix *capspec.Index) {
			held, _ := ix.Held(req)
			assert.Len(t, held, 2)
		},
		"Standing": func(ix *capspec.Index) { assert.Len(t, ix.Standing(req).Specs, 3) },
		"Standing before a lookup": func(ix *capspec.Index) {
			assert.True(t, ix.Standing(&capspec.Request{Caller: req.Caller}).Unsure)
		},
		"Reaching": func(ix *capspec.Index) {
			allows, denies := ix.Reaching(req)
			assert.Equal(t, [2]int{3, 1}, [2]int{len(allows), len(denies)})
		},
		"Restricting": func(ix *capspec.Index) { assert.Len(t, ix.Restricting(req), 1) },
		"Covering":    func(ix *capspec.Index) { assert.True(t, ix.Covering(req, ix.Get(id(3))).Allowed) },
		"Explain":     func(ix *capspec.Index) { assert.Len(t, ix.Explain(req).Steps, 4) },
	} {
		requireFlatCost(t, small, large, name, ask)
	}
}

// These are the steps of the hub's "who" for one holder, whose page has at most so many.
func TestAHolderCostsTheSameAmongDeniesThatDifferByFilter(t *testing.T) {
	const allow, deny = `"did":"did:plc:p<N>","path":"*","allow":"R"`, `"did":"*","path":"*","deny":"R"`
	for name, c := range map[string]struct {
		many       []string
		object     *capspec.Object
		exceptions int
	}{
		"object filters":   {list(allow, deny+byTag), new(capspec.Object), 0},
		"argument filters": {list(allow+`,"argument_filters":{"ward":"open"}`, deny+byWard), nil, 0},
		"each its own":     {list(allow, `"did":"did:plc:p<N>","path":"*","deny":"R"`+byWard), nil, 1},
	} {
		asked := capspec.Request{Operation: crudx.Read, Path: path(t, "a"), Object: c.object, Now: now}
		requireFlatCost(t, grow(t, 50, nil, c.many), grow(t, 500, nil, c.many), name, func(ix *capspec.Index) {
			holder := ix.Get(id(1))
			trial := asked
			trial.Caller, trial.Arguments = holder.Grantee.Callers()[0], holder.ArgumentFilters
			assert.True(t, ix.Decide(&trial).Allowed, name)
			assert.Len(t, ix.ExceptionsTo(&asked, holder, holder.Grantee, &trial), c.exceptions, name)
		})
	}
	stored := request(t, `"operation":"U","path":"a","object":{"tag":7}`)
	many := list(`"did":"did:plc:p<N>",` + everything + byTag)
	requireFlatCost(t, grow(t, 50, nil, many), grow(t, 500, nil, many), "Allowing", func(ix *capspec.Index) {
		assert.Len(t, ix.Allowing(stored), 1)
	})
}

func TestAChangeAllocatesAboutTheSameAmongTenTimesAsManySpecs(t *testing.T) {
	for _, many := range []string{ownFolder, kim + everything, kim + everything + byTag} {
		allocated := func(size int) uint64 {
			index := grow(t, size, nil, list(many))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for n := 1; n <= 50; n++ {
				replacement := *index.Get(id(n))
				index.With([]*capspec.Spec{&replacement}, []uuid.UUID{id(size - n)})
			}
			runtime.ReadMemStats(&after)
			return after.TotalAlloc - before.TotalAlloc
		}
		assert.Less(t, allocated(3000), 3*allocated(300), many)
	}
}

func repeated(n int, format string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(items, ",")
}

func TestFootprintIsCloseToTheHeap(t *testing.T) {
	const person = `"did":"did:plc:p<N>",`
	sameFive := func(members string) []string { return list(members, members, members, members, members) }
	for name, c := range map[string]struct {
		size int
		many []string
	}{
		"plain":         {2000, list(ownFolder)},
		"delegations":   {1000, list(ownFolder, toAnyone)},
		"by filter":     {2000, list(kim + everything + byTag)},
		"denies":        {2000, list(`"did":"handle:*.h<N>.test","path":"*#x","deny":"R"` + byTag)},
		"64 kB":         {20, list(person + everything + `,"ext":{"note":"` + strings.Repeat("x", 64_000) + `"}`)},
		"33 kB":         {30, list(person + everything + `,"ext":{"note":"` + strings.Repeat("x", 33_000) + `"}`)},
		"many filters":  {20, list(person + everything + `,"object_filters":{` + repeated(1000, `"k%d":1`) + `}`)},
		"many members":  {20, list(person + everything + `,"ext":{` + repeated(1000, `"k%d":1`) + `}`)},
		"globs":         {500, list(person + `"allow":"R","path":"docs/*-<N>.pdf"`)},
		"many globs":    {50, list(person + `"allow":"R","path":"<N>/` + strings.Repeat("a*b/", 30) + `c"`)},
		"long globs":    {50, list(person + `"allow":"R","path":"<N>` + strings.Repeat(strings.Repeat("a", 60)+"?", 30) + `"`)},
		"many segments": {30, list(person + `"allow":"R","path":"*/` + strings.Repeat("a/", 900) + `<N>"`)},
		"many keys":     {30, list(`"did":` + documentWithKeys(t, 16) + `,"path":"c<N>/*","allow":"R","deny":"U"`)},
		"callbacks": {100, list(person + `"path":"*","ext":{"callbacks":[` +
			repeated(8, `{"events":"C","uri":"https://hook.test/%d","headers":{"a":1,"b":2}}`) + `]}`)},
		"deep groups":  {40, sameFive(person + `"allow":"R","path":"c<N>/*","argument_filters":{` + repeated(16, `"k%d":1`) + `}`)},
		"small groups": {400, sameFive(ownFolder)},
	} {
		before := heapBytes()
		index := grow(t, c.size, nil, c.many)
		heap := float64(heapBytes()) - float64(before)
		ratio := float64(index.Footprint()) / heap
		t.Logf("%s: %.0f bytes a spec, estimated at %.2f times that", name, heap/float64(index.Len()), ratio)
		assert.GreaterOrEqual(t, ratio, 0.9, name)
		assert.LessOrEqual(t, ratio, 2.5, name)
	}
}

func documentWithKeys(t *testing.T, n int) string {
	methods := make([]string, n)
	for i := range methods {
		public, _, err := ed25519.GenerateKey(nil)
		require.NoError(t, err)
		methods[i] = fmt.Sprintf(`{"type":"JsonWebKey2020","publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":%q}}`,
			base64.RawURLEncoding.EncodeToString(public))
	}
	return `{"verificationMethod":[` + strings.Join(methods, ",") + `]}`
}
