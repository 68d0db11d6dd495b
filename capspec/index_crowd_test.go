package capspec_test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/proptest"
)

// A crowd draws specs from a small part of each vocabulary, so that many agree in most of their terms.
type crowd struct {
	*rand.Rand
	grantees, patterns, paths, keys, arguments, values, levels, roles []string
	objectFilters, argumentFilters                                    []int
}

const (
	crowdSize    = 90
	crowdIssuers = 12
	crowdKey     = "did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"
)

var (
	crowdGrantees = []string{
		"anyone", "anyone", "anyone", "*", "did:web:a.corp.test", "did:web:a.corp.test", "did:plc:c", "group:g", "user:u",
		"did:web:*.corp.test", "did:web:a*", "did:*:*corp*", "did:plc:i?", "did:plc:*", "handle:*.corp.test",
		"handle:a*t", "handle:b.corp.test", "pds:https://pds.test", crowdKey,
	}
	// Each row is some patterns, and then some paths that come near them.
	crowdPlaces = [][2]string{
		{"*", "d/x-1.pdf d .hub/check"},
		{"* d/* d d/x-1.pdf .hub/*", "d/x-1.pdf d e/f .hub/check"},
		{"d/*-1.pdf d/*-2.pdf d/*-11.pdf d/x-* d/?-1.* d/*", "d/x-1.pdf d/y-2.pdf d/-11.pdf d/x-1.pdf/more"},
		{"*/1 */2 */*/1 d/*/x-1 d/*/x-2 */1/*", "d/1 e/2 d/1/1 d/1/x-1 .hub/1"},
		{`d/*1* d/*11* d/*a*1* d/*a?1 d/*\** d/*e\` + "\u0301*", "d/111 d/a11 d/1a d/a*1 d/\u00e9"},
	}
	crowdValues = []string{
		`"red"`, `"blue"`, `"read"`, `"update"`, `"go"`, `""`, `1`, `1.0`, `10e-1`, `"1"`, `"1.0"`, `10`, `1e1`, `0`, `-0.0`,
		`0.5`, `5E-1`, `2`, `true`, `"true"`, `null`,
	}
)

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func someOf[T any](r *rand.Rand, most int, choices ...T) (some []T) {
	for range 1 + r.IntN(most) {
		some = append(some, oneOf(r, choices...))
	}
	return some
}

func newCrowd(seed uint64) *crowd {
	r := rand.New(rand.NewPCG(seed, 1))
	place := oneOf(r, crowdPlaces...)
	return &crowd{
		Rand: r, grantees: someOf(r, 3, crowdGrantees...), values: someOf(r, 9, crowdValues...),
		patterns: someOf(r, 6, strings.Fields(place[0])...), paths: strings.Fields(place[1]),
		keys:      someOf(r, 3, "a", "tags", "ward", "version", "size", "updated_by"),
		arguments: someOf(r, 2, "ward", "zone", "action"), levels: someOf(r, 2, "CRUDX", "CRUDX", "RU", "R", "CX"),
		objectFilters: someOf(r, 2, 0, 1, 1, 2), argumentFilters: someOf(r, 2, 0, 0, 1, 2),
		roles: someOf(r, 5, "allow", "allow", "delegate", "delegate", "delegate", "deny", "field", "subscribe"),
	}
}

func (c *crowd) members(n int, names []string, value func() string) string {
	members := map[string]string{}
	for range n {
		name := oneOf(c.Rand, names...)
		members[name] = fmt.Sprintf("%q:%s", name, value())
	}
	return "{" + strings.Join(slices.Sorted(maps.Values(members)), ",") + "}"
}

func (c *crowd) scalar() string { return oneOf(c.Rand, c.values...) }

// value draws what a request has: mostly one of the crowd's values, or else any other, or a list.
func (c *crowd) value() string {
	return oneOf(c.Rand, c.scalar(), c.scalar(), oneOf(c.Rand, crowdValues...), "["+c.scalar()+","+c.scalar()+"]")
}

func (c *crowd) sometimes(oneIn int, members string) string {
	if c.IntN(oneIn) > 0 {
		return ""
	}
	return members
}

func crowdIssuer(n int) string { return fmt.Sprintf("did:plc:i%d", n) }

// spec draws the spec with the id n. The first ids are those of issuers, and the last those of their denies.
func (c *crowd) spec(t require.TestingT, n int) *capspec.Spec {
	grantee, pattern := oneOf(c.Rand, c.grantees...), oneOf(c.Rand, c.patterns...)
	levels := oneOf(c.Rand, c.levels...)
	filters := fmt.Sprintf(`,"object_filters":%s,"argument_filters":%s`,
		c.members(oneOf(c.Rand, c.objectFilters...), c.keys, c.scalar),
		c.members(oneOf(c.Rand, c.argumentFilters...), c.arguments, c.scalar))
	parent := fmt.Sprintf(`,"parent":%q`, id(1+c.IntN(crowdIssuers)))
	does := fmt.Sprintf(`"allow":%q`, levels)
	role := oneOf(c.Rand, c.roles...)
	switch {
	case n <= crowdIssuers:
		grantee, pattern, filters = crowdIssuer(n), oneOf(c.Rand, pattern, "*"), c.sometimes(4, filters)
		does += c.sometimes(4, parent) + fmt.Sprintf(`,"delegable":%t`, c.IntN(12) > 0)
	case n > crowdSize-2:
		issuer := crowdIssuer(1 + c.IntN(crowdIssuers))
		grantee = oneOf(c.Rand, issuer, issuer, issuer, "did:plc:i1*", "handle:*.other.test", crowdKey, "group:g")
		pattern, filters = oneOf(c.Rand, pattern, "*")+c.sometimes(3, "#x"), c.sometimes(3, filters)
		does = fmt.Sprintf(`"deny":%q`, levels)
	case role == "delegate":
		does += parent + c.sometimes(8, `,"issuer_key":"`+crowdKey+`"`)
	case role == "deny":
		does = fmt.Sprintf(`"deny":%q`, levels)
	case role == "field":
		does, pattern = fmt.Sprintf(`"deny":%q`, levels), pattern+oneOf(c.Rand, "#x", "#y")
	case role == "subscribe":
		does = `"ext":{"callbacks":[{"events":"CRUD","uri":"https://hook.test/"}]}`
	default:
		does += c.sometimes(6, `,"ext":{"max_size":5}`)
	}
	document := fmt.Sprintf(`{"cap_id":%q,"did":%q,"path":%q,%s%s%s}`, id(n), grantee, pattern, does, filters,
		c.sometimes(8, `,"expires_at":"2029-01-01T00:00:00Z"`))
	drawn := new(capspec.Spec)
	require.NoError(t, drawn.UnmarshalJSON([]byte(document)), document)
	return drawn
}

func (c *crowd) drawValues(t require.TestingT, names []string) (values capspec.Values) {
	require.NoError(t, values.UnmarshalJSON([]byte(c.members(c.IntN(6), names, c.value))))
	return values
}

func (c *crowd) request(t require.TestingT) *capspec.Request {
	req := &capspec.Request{
		Caller: capspec.Caller{
			DID: oneOf[capspec.DID](c.Rand, "did:web:a.corp.test", "did:web:a.corp.test", "did:web:b.corp.test", "did:plc:c", ""),
			Key: capspec.DID(c.sometimes(4, crowdKey)), User: c.sometimes(3, "u"), Groups: strings.Fields(c.sometimes(3, "g")),
		},
		Operation: oneOf(c.Rand, crudx.Create, crudx.Read, crudx.Read, crudx.Update, crudx.Update, crudx.Execute),
		Path:      path(t, oneOf(c.Rand, c.paths...)), Arguments: c.drawValues(t, c.arguments), Now: now,
		Stored: c.IntN(2) == 0, Accounts: oneOf(c.Rand, accounts, nil), StoreBytes: oneOf(c.Rand, nil, new(int64(9))),
	}
	if req.Operation == crudx.Execute {
		req.Action = oneOf(c.Rand, "", "go", "1")
	}
	if c.IntN(4) > 0 {
		req.Object = &capspec.Object{Control: c.drawValues(t, c.keys), Opaque: c.IntN(10) == 0}
	}
	if req.Operation == crudx.Update && c.IntN(3) > 0 {
		req.Updated = &capspec.Object{Control: c.drawValues(t, c.keys)}
	}
	if c.IntN(3) == 0 {
		req.Touches = func(f capspec.FieldDeny) bool { return f.Field == "x" }
	}
	return req
}

// versions returns an index that is loaded whole, and others that are each made from the one before.
func (c *crowd) versions(t require.TestingT) []*capspec.Index {
	var specs []*capspec.Spec
	for n := 1; n <= crowdSize; n++ {
		specs = append(specs, c.spec(t, n))
	}
	versions := []*capspec.Index{capspec.NewIndex(owner, specs...)}
	for range 3 {
		var put []*capspec.Spec
		var remove []uuid.UUID
		for range oneOf(c.Rand, 1, 5, 40) {
			put = append(put, c.spec(t, 1+c.IntN(crowdSize)))
		}
		for range oneOf(c.Rand, 0, 5, 100) {
			remove = append(remove, id(1+c.IntN(crowdSize)))
		}
		versions = append(versions, versions[len(versions)-1].With(put, remove))
	}
	return versions
}

func byID(a, b *capspec.Spec) int { return slices.Compare(a.ID[:], b.ID[:]) }

// decide returns a decision without the order of its missing accounts, which says nothing.
func decide(index *capspec.Index, req *capspec.Request) capspec.Decision {
	d := index.Decide(req)
	slices.Sort(d.Missing.Accounts)
	return d
}

func TestTermsAndPilesChangeNoAnswer(t *testing.T) {
	reached := map[string]int{}
	proptest.Check(t, 150, func(t *rapid.T) {
		c := newCrowd(rapid.Uint64().Draw(t, "seed"))
		for _, index := range c.versions(t) {
			loaded := capspec.NewIndex(owner, slices.Collect(index.All())...)
			require.Equal(t, loaded.Footprint(), index.Footprint())
			require.Equal(t, loaded.Len(), index.Len())
			flat := loaded.Flat()
			for range 15 {
				req := c.request(t)
				var got, want capspec.Decision
				visits := index.Visits(func(ix *capspec.Index) { got = decide(ix, req) })
				allVisits := flat.Visits(func(ix *capspec.Index) { want = decide(ix, req) })
				require.Equal(t, want, got, "%+v", req)
				require.Equal(t, flat.MayAllow(req), index.MayAllow(req))
				if visits < allVisits {
					reached[string(got.Reason)]++
					reached[fmt.Sprint("object ", got.Missing.Object)]++
					reached[fmt.Sprint("version ", got.Missing.Version)]++
					reached[fmt.Sprint("touches ", got.Missing.Touches)]++
					reached[fmt.Sprint("accounts ", got.Missing.Accounts != nil)]++
				}
			}
			requireSameQueries(t, flat, index, c.request(t), c.spec(t, 1))
		}
	})
	require.Len(t, reached, 12, "too few kinds of decision passed over a spec: %v", reached)
}

func requireSameQueries(t *rapid.T, flat, index *capspec.Index, req *capspec.Request, wanted *capspec.Spec) {
	same := func(query string, ask func(*capspec.Index) any) {
		require.Equal(t, ask(flat), ask(index), "%s %+v", query, req)
	}
	same("Held", func(ix *capspec.Index) any {
		held, unsure := ix.Held(req)
		return [][]*capspec.Spec{held, slices.SortedFunc(slices.Values(unsure), byID)}
	})
	same("Reaching", func(ix *capspec.Index) any {
		allows, denies := ix.Reaching(req)
		return [][]*capspec.Spec{allows, denies, ix.Allowing(req), ix.Restricting(req)}
	})
	same("Subscriptions", func(ix *capspec.Index) any {
		return slices.SortedFunc(slices.Values(ix.Subscriptions(req)), byID)
	})
	same("Explain", func(ix *capspec.Index) any {
		x := ix.Explain(req)
		return []any{x.Steps, x.Omitted}
	})
	same("Covering", func(ix *capspec.Index) any { return ix.Covering(req, wanted).CapID })

	asked := capspec.Request{Operation: req.Operation, Path: req.Path, Object: req.Object, Now: now}
	allows, _ := flat.Reaching(req)
	for _, allow := range allows[:min(len(allows), 3)] {
		trial := *req
		trial.Caller = allow.Grantee.Callers()[0]
		want := flat.Exceptions(flat.Restricting(&asked), allow, allow.Grantee, &trial)
		require.Equal(t, want, index.ExceptionsTo(&asked, allow, allow.Grantee, &trial))
	}
}

// Flat keeps the buckets, so this holds what they find to a plain reading of all specs.
func TestHeldFindsEverySpecOfTheCaller(t *testing.T) {
	proptest.Check(t, 300, func(t *rapid.T) {
		m := model{}
		for n := 1; n <= 30; n++ {
			s := drawSpec(t, n)
			s.parent = 0
			m[n] = s
		}
		r := drawRequest(t)
		var want, got []uuid.UUID
		for _, n := range slices.Sorted(maps.Keys(m)) {
			if !m[n].expired && m[n].covers(r.did, r.group, m[n].deny != crudx.None) {
				want = append(want, id(n))
			}
		}
		held, _ := m.index(t).Held(r.compile(t))
		for _, s := range held {
			got = append(got, s.ID)
		}
		require.Equal(t, want, got)
	})
}

// The model of TestIndexAgreesWithTheModel, with enough specs of a few kinds to fill groups and piles.
func TestACrowdedIndexAgreesWithTheModel(t *testing.T) {
	reasons := map[capspec.Reason]int{}
	proptest.Check(t, 100, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 1))
		colours := []string{"red", "blue", "green", "grey", "pink", "teal"}
		kinds := []modelSpec{drawSpec(t, 5), drawSpec(t, 5), drawSpec(t, 5)}
		kinds[0].grantee, kinds[0].deny, kinds[0].field, kinds[0].allow = "anyone", 0, "", crudx.All
		m := model{}
		for n, did := range modelDIDs {
			m[n+1] = modelSpec{id: n + 1, grantee: did, path: oneOf(r, "*", "a/*", "*/*b"), allow: crudx.All}
		}
		for n := 5; n <= 50; n++ {
			s := oneOf(r, kinds...)
			s.id, s.expired = n, r.IntN(6) == 0
			s.path = oneOf(r, s.path, s.path, "a/*b", "a/*bb", "*/*b*")
			s.tag, s.ward = oneOf(r, colours[1:]...), oneOf(r, s.ward, s.ward, "north")
			if s.parent != 0 {
				s.parent = 1 + r.IntN(len(modelDIDs))
			}
			m[n] = s
		}
		index := m.index(t)
		for range 10 {
			asked := drawRequest(t)
			asked.tag = oneOf(r, asked.tag, oneOf(r, colours...))
			if asked.op == crudx.Update && asked.tag != "" {
				asked.newTag = cmp.Or(asked.newTag, asked.tag)
			}
			req := asked.compile(t)
			got := index.Decide(req)
			reasons[got.Reason]++
			require.Equal(t, m.allowed(asked), got.Allowed, "%+v\n%+v\n%+v", m, asked, got)
			requireOmits(t, m, asked, got)
			requireMissingIsComplete(t, index, req, got)
		}
	})
	for _, reason := range []capspec.Reason{"granted", "denied", "no_grant"} {
		require.Greater(t, reasons[reason], 10, "too few requests came to %s", reason)
	}
}

func TestADelegationThatIsPassedOverStillSaysWhatItsIssuersDenyMisses(t *testing.T) {
	many := list(`"did":"did:plc:p<N>","path":"*","allow":"CRU","delegable":true`,
		`"did":"anyone","path":"*","allow":"CRU","parent":"<ABOVE>"`)
	for _, c := range []struct {
		deny, operation string
		want            capspec.Missing
	}{
		{`"path":"*#x"`, "U", capspec.Missing{Touches: true, Object: true}},
		{`"path":"*#x"`, "C", capspec.Missing{Touches: true}},
		{`"path":"*","object_filters":{"tag":1}`, "R", capspec.Missing{Object: true}},
		{`"path":"*","object_filters":{"version":2}`, "C", capspec.Missing{Version: true}},
	} {
		index := grow(t, 20, list(`"did":"did:plc:p19","deny":"CRU",`+c.deny), many)
		got := index.Decide(request(t, fmt.Sprintf(`"operation":%q,"path":"a"`, c.operation)))
		require.Equal(t, capspec.Decision{Allowed: true, Reason: "granted", CapID: id(3), Missing: c.want}, got, c)
	}
}

func TestAnUpdateOfAnUnknownObjectMayEscapeAnyOfManyDenies(t *testing.T) {
	index := grow(t, 20, list(kim+everything), list(`"did":"*","path":"*","deny":"R"`+byTag))
	req := request(t, `"subject":{"did":"did:plc:kim"},"operation":"U","path":"a","object":{"tag":0}`)
	req.Object, req.Updated = nil, req.Object
	got := index.Decide(req)
	require.Equal(t, capspec.ReasonDenied, got.Reason)
	require.Equal(t, id(3), got.CapID, "the new object stays within the first deny, and leaves the second")
}
