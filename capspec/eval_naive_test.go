package capspec_test

import (
	"encoding/json"
	"fmt"
	"maps"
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

// The model restates the rules as plainly as it can: no index, no shared code.

type modelSpec struct {
	id, parent           int
	grantee, path, field string
	allow, deny          crudx.Set
	tag, ward            string
	expired              bool
}

type modelRequest struct {
	did, group  string
	path        string
	op          crudx.Set
	tag, newTag string // "" is an unknown object, or no update
	ward        string
	capability  int
	fragment    crudx.Set
}

var accounts = map[capspec.DID]capspec.Account{
	"did:web:a.corp.test": {Handle: "a.corp.test", PDS: "https://pds.test"},
	"did:web:b.corp.test": {Claimed: []string{"b.corp.test"}},
	"did:plc:c":           {HandleUnknown: true, PDS: "https://pds.test"},
	"did:plc:d":           {Handle: "d.other.test"},
}

func (s modelSpec) covers(did, group string, deny bool) bool {
	account := accounts[capspec.DID(did)]
	kind, name, _ := strings.Cut(s.grantee, ":")
	switch kind {
	case "anyone":
		return true
	case "*":
		return deny || did != "" || group != ""
	case "group":
		return name == group
	case "pds":
		return name == account.PDS
	case "handle":
		matches := func(handle string) bool { return naiveMatch(name, handle, "/") }
		return matches(account.Handle) || deny && slices.ContainsFunc(account.Claimed, matches)
	}
	return naiveMatch(s.grantee, did, ":")
}

func (s modelSpec) deniesObject(tag string) bool { return s.tag == "" || tag == "" || s.tag == tag }

// denial says whether the spec refuses the request, and whether it hides a field.
func (s modelSpec) denial(r modelRequest) (refuses, hides bool) {
	if s.deny == 0 || s.expired || !naiveMatch(s.path, r.path, "/") {
		return false, false
	}
	before, after := s.deniesObject(r.tag), r.newTag != "" && s.deniesObject(r.newTag)
	if r.newTag != "" && before && !after {
		return true, false
	}
	applies := (before || after) && (s.ward == "" || s.ward == r.ward)
	return applies && s.field == "" && s.deny.Has(r.op), applies && s.field != "" && s.deny.Has(crudx.Read)
}

type model map[int]modelSpec

func (m model) denied(did, group string, r modelRequest) bool {
	for _, s := range m {
		if refuses, _ := s.denial(r); refuses && s.covers(did, group, true) {
			return did != string(owner)
		}
	}
	return false
}

func (m model) allows(s modelSpec, r modelRequest, tag string) bool {
	administrative := strings.HasPrefix(r.path, ".hub")
	if s.expired || !s.allow.Has(r.op) || !naiveMatch(s.path, r.path, "/") || administrative && !strings.HasPrefix(s.path, ".hub") ||
		s.tag != "" && s.tag != tag || s.ward != "" && s.ward != r.ward {
		return false
	}
	parent, ok := m[s.parent]
	return s.parent == 0 || ok && strings.HasPrefix(parent.grantee, "did:") && !strings.Contains(parent.grantee, "*") &&
		!administrative && !m.denied(parent.grantee, "", r) && m.allows(parent, r, tag)
}

// allowing returns the specs that allow the request for an object with the tag.
func (m model) allowing(r modelRequest, tag string) (specs []modelSpec) {
	doubt := false
	for _, s := range m {
		refuses, _ := s.denial(r)
		doubt = doubt || refuses && strings.HasPrefix(s.grantee, "handle:") && accounts[capspec.DID(r.did)].HandleUnknown
	}
	for _, s := range m {
		if r.capability != 0 && (s.id != r.capability || !m.invokes(s, r)) {
			continue
		}
		if s.covers(r.did, r.group, false) && (!doubt || s.grantee == r.did) && m.allows(s, r, tag) {
			specs = append(specs, s)
		}
	}
	return specs
}

func (m model) allowed(r modelRequest) bool {
	if r.did == string(owner) {
		return true
	}
	some := func(tag string) bool { return len(m.allowing(r, tag)) > 0 }
	return !m.denied(r.did, r.group, r) && some(r.tag) && (r.newTag == "" || some(r.newTag))
}

func (m model) invokes(s modelSpec, r modelRequest) bool {
	return r.fragment == 0 || r.fragment.Has(r.op) && s.allow.Has(r.fragment) && (s.parent == 0 || m.invokes(m[s.parent], r))
}

func (s modelSpec) compile(t require.TestingT) *capspec.Spec {
	members := fmt.Sprintf(`"did":%q,"path":%q,"allow":%d,"deny":%d`, s.grantee, strings.TrimSuffix(s.path+"#"+s.field, "#"), s.allow, s.deny)
	add := func(when bool, format string, value fmt.Stringer) {
		if when {
			members += "," + fmt.Sprintf(format, value)
		}
	}
	add(s.tag != "", `"object_filters":{"tags":%q}`, capspec.Text(s.tag))
	add(s.ward != "", `"argument_filters":{"ward":%q}`, capspec.Text(s.ward))
	add(s.expired, `"expires_at":%q`, capspec.Text("2030-01-01T00:00:00Z"))
	compiled := spec(t, s.id, members)
	compiled.Delegable = true
	if s.parent != 0 {
		compiled.Parent = id(s.parent)
	}
	return compiled
}

func (r modelRequest) compile(t require.TestingT) *capspec.Request {
	object := func(tag string) *capspec.Object {
		if tag == "" {
			return nil
		}
		var o capspec.Object
		require.NoError(t, json.Unmarshal(fmt.Appendf(nil, `{"tags":["other",%q]}`, tag), &o.Control))
		return &o
	}
	members := fmt.Sprintf(`"operation":%q,"path":%q,"ward":%q`, r.op.Name(), r.path, r.ward)
	if r.capability != 0 {
		members += fmt.Sprintf(`,"capability":%q`, strings.TrimSuffix(fmt.Sprintf("%s#%d", id(r.capability), r.fragment), "#0"))
	}
	compiled := request(t, members)
	compiled.Caller.DID, compiled.Caller.Groups = capspec.DID(r.did), strings.Fields(r.group)
	compiled.Object, compiled.Updated, compiled.Accounts = object(r.tag), object(r.newTag), accounts
	return compiled
}

func pick[T any](t *rapid.T, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, label)
}

var modelDIDs = []string{"did:web:a.corp.test", "did:web:b.corp.test", "did:plc:c", "did:plc:d"}

func drawSpec(t *rapid.T, n int) modelSpec {
	s := modelSpec{
		id: n,
		grantee: pick(t, "grantee", append(slices.Repeat(modelDIDs, 2), "*", "anyone", "did:web:*.corp.test", "did:plc:*", "group:g",
			"handle:*.corp.test", "handle:b.corp.test", "handle:d*", "pds:https://pds.test")...),
		path:    pick(t, "path", "*", "a/*", "a/*", "a/b", "a", "*/b", "a/b*", "?/*/c", ".hub/*", "*/check"),
		tag:     pick(t, "tag", "", "", "", "red", "blue"),
		ward:    pick(t, "ward", "", "", "", "", "east"),
		expired: pick(t, "expired", false, false, false, false, false, true),
	}
	levels := pick(t, "levels", crudx.All, crudx.Read|crudx.Update, crudx.Read, crudx.Update)
	switch pick(t, "effect", "allow", "allow", "allow", "delegate", "delegate", "deny", "field", "both") {
	case "allow":
		s.allow = levels
	case "delegate":
		s.allow, s.parent = levels, rapid.IntRange(max(0, n-2), n-1).Draw(t, "parent")
	case "deny":
		s.deny = levels
	case "field":
		s.deny, s.field = levels, pick(t, "field", "x", "/y/z")
	case "both":
		s.allow, s.deny = crudx.All, crudx.Update
	}
	return s
}

func drawRequest(t *rapid.T) modelRequest {
	r := modelRequest{
		did:   pick(t, "did", append(slices.Repeat(modelDIDs, 3), "", string(owner))...),
		group: pick(t, "group", "", "", "g"),
		path:  pick(t, "path", "a/b", "a/b", "a", "a/bb", "a/b/c", "x/b", ".hub/check"),
		op:    pick(t, "op", crudx.Read, crudx.Update, crudx.Execute),
		tag:   pick(t, "tag", "red", "blue", ""),
		ward:  pick(t, "ward", "east", "west"),
	}
	if r.op == crudx.Update && r.tag != "" {
		r.newTag = pick(t, "new tag", "red", "blue")
	}
	if pick(t, "named", false, false, true) {
		r.capability, r.fragment = rapid.IntRange(1, 8).Draw(t, "capability"), pick(t, "fragment", 0, crudx.Read, crudx.Read|crudx.Update)
	}
	return r
}

func (m model) index(t require.TestingT) *capspec.Index {
	var specs []*capspec.Spec
	for _, s := range m {
		specs = append(specs, s.compile(t))
	}
	return capspec.NewIndex(owner, specs...)
}

func TestIndexAgreesWithTheModel(t *testing.T) {
	reasons := map[capspec.Reason]int{}
	proptest.Check(t, 400, func(t *rapid.T) {
		type version struct {
			model model
			index *capspec.Index
		}
		versions := []version{{model{}, capspec.NewIndex(owner)}}
		for range 4 {
			last := versions[len(versions)-1]
			m, gone := maps.Clone(last.model), rapid.IntRange(1, 8).Draw(t, "removed")
			delete(m, gone)
			var put []*capspec.Spec
			for _, n := range rapid.SliceOfN(rapid.IntRange(1, 8), 1, 5).Draw(t, "stored") {
				m[n] = drawSpec(t, n)
				put = append(put, m[n].compile(t))
			}
			versions = append(versions, version{m, last.index.With(put, []uuid.UUID{id(gone)})})
		}
		// Old versions are asked after the new ones were made from them.
		for _, v := range versions[1:] {
			require.Equal(t, len(v.model), v.index.Len())
			reordered := v.model.index(t)
			for range 10 {
				r := drawRequest(t)
				req := r.compile(t)
				got := v.index.Decide(req)
				reasons[got.Reason]++
				require.Equal(t, v.model.allowed(r), got.Allowed, "%+v\n%+v\n%+v", v.model, r, got)
				require.Equal(t, got, reordered.Decide(req), "the order of storing counted")
				requireOmits(t, v.model, r, got)
				requireMissingIsComplete(t, v.index, req, got)
			}
		}
	})
	for _, reason := range []capspec.Reason{"owner", "granted", "denied", "unknown_capability", "expired", "exceeds_capability", "out_of_scope", "no_grant"} {
		require.Greater(t, reasons[reason], 30, "too few requests came to %s", reason)
	}
}

// hiddenFrom returns the fields that denies hide from one party.
func (m model) hiddenFrom(did, group string, r modelRequest) map[string]bool {
	hidden := map[string]bool{}
	unknownHandle := accounts[capspec.DID(did)].HandleUnknown
	for _, s := range m {
		_, hides := s.denial(r)
		if hides && (s.covers(did, group, true) || unknownHandle && strings.HasPrefix(s.grantee, "handle:")) {
			hidden[s.field] = true
		}
	}
	return hidden
}

// hiddenBy reports whether a spec carries a field deny of someone who passed it on.
func (m model) hiddenBy(s modelSpec, r modelRequest, field string) bool {
	return s.parent != 0 && (m.hiddenFrom(m[s.parent].grantee, "", r)[field] || m.hiddenBy(m[s.parent], r, field))
}

// requireOmits wants exactly the caller's own hidden fields, and those that every allowing spec carries.
func requireOmits(t *rapid.T, m model, r modelRequest, got capspec.Decision) {
	var want []capspec.Field
	for _, field := range []string{"/y/z", "x"} {
		byAll := func(tag string) bool {
			return !slices.ContainsFunc(m.allowing(r, tag), func(s modelSpec) bool { return !m.hiddenBy(s, r, field) })
		}
		hidden := m.hiddenFrom(r.did, r.group, r)[field] || byAll(r.tag) || r.newTag != "" && byAll(r.newTag)
		if hidden && got.Reason == capspec.ReasonGranted {
			want = append(want, capspec.Field(field))
		}
	}
	require.Equal(t, want, got.Omit(), "%+v\n%+v", m, r)
}

// requireMissingIsComplete starts with no facts, and supplies only those asked for.
func requireMissingIsComplete(t *rapid.T, index *capspec.Index, full *capspec.Request, want capspec.Decision) {
	lazy := *full
	lazy.Accounts = map[capspec.DID]capspec.Account{}
	if lazy.Updated == nil {
		lazy.Object = nil
	}
	for {
		got := index.Decide(&lazy)
		if got.Missing.Object && lazy.Object != full.Object {
			lazy.Object = full.Object
			continue
		}
		for _, did := range got.Missing.Accounts {
			lazy.Accounts[did] = accounts[did]
		}
		if len(got.Missing.Accounts) == 0 {
			require.Equal(t, want.Reason, got.Reason)
			return
		}
	}
}

func TestNoChainAllowsMoreThanItsIssuersMay(t *testing.T) {
	delegated := 0
	proptest.Check(t, 600, func(t *rapid.T) {
		m := model{}
		length := rapid.IntRange(2, 5).Draw(t, "length")
		for n := 1; n <= length; n++ {
			m[n] = modelSpec{
				id: n, parent: n - 1, grantee: pick(t, "grantee", modelDIDs...), path: pick(t, "path", "*", "*", "a/*", "*/b"),
				allow: pick(t, "allow", crudx.All, crudx.All, crudx.Read), tag: pick(t, "tag", "", "", "", "red"),
			}
		}
		for n := 6; n <= 7; n++ {
			s := drawSpec(t, n)
			s.allow, s.parent = 0, 0
			m[n] = s
		}
		index := m.index(t)
		for range 10 {
			r := drawRequest(t)
			r.did, r.capability, r.fragment = m[length].grantee, length, 0
			leaf := index.Decide(r.compile(t))
			if !leaf.Allowed {
				continue
			}
			delegated++
			for n := 1; n < length; n++ {
				r.did, r.group, r.capability = m[n].grantee, "", n
				issuer := index.Decide(r.compile(t))
				require.True(t, issuer.Allowed, "the holder of spec %d is refused: %s", n, issuer.Reason)
				require.Subset(t, leaf.Omit(), issuer.Omit())
			}
		}
	})
	require.Greater(t, delegated, 300)
}

func TestIndexSurvivesManyChanges(t *testing.T) {
	const n = 5000
	var specs []*capspec.Spec
	var odd []uuid.UUID
	template := spec(t, 0, `"did":"anyone","path":"n","allow":"R"`)
	for i := 1; i <= n; i++ {
		s := *template
		s.ID, s.Path = id(i), pattern(t, fmt.Sprintf("n/%d", i%1000))
		specs = append(specs, &s)
		if i%2 == 1 {
			odd = append(odd, s.ID)
		}
	}
	full := capspec.NewIndex(owner, specs...)
	half := full.With(nil, odd)
	require.Len(t, slices.Collect(half.All()), n/2)
	for i := range 1000 {
		req := request(t, fmt.Sprintf(`"operation":"R","path":"n/%d"`, i))
		require.True(t, full.Decide(req).Allowed)
		require.Equal(t, i%2 == 0, half.Decide(req).Allowed)
	}
}
