package capspec

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/schemas"
)

// These tests hold everything that must know a member to specMembers. A new member
// starts with a row in one of the two tables below.

// restrictions has a value for each member that narrows a spec. It must keep a
// spec from applying to the request that [sampleRequest] returns.
var restrictions = map[string]string{
	"deny":             `"-R---"`,
	"object_filters":   `{"state":"final"}`,
	"argument_filters": `{"purpose":"care"}`,
	"not_before":       `"2031-01-01T00:00:00Z"`,
	"expires_at":       `"2029-01-01T00:00:00Z"`,
}

// otherMembers has a value for each of the others.
var otherMembers = map[string]string{
	"cap_id":     `"00000000-0000-0000-0000-000000000001"`,
	"did":        `"did:web:kim.test"`,
	"path":       `"a"`,
	"base":       `"docs"`,
	"allow":      `"CR---"`,
	"ext":        `{"callbacks":[{"events":["read"],"pull":true}],"min_size":1,"max_size":2,"note":"kept"}`,
	"delegable":  `true`,
	"parent":     `"00000000-0000-0000-0000-000000000002"`,
	"label":      `"for Kim"`,
	"created_at": `"2028-01-01T00:00:00Z"`,
	"issuer":     `"did:web:owner.test"`,
	"issuer_key": `"did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"`,
	"spares":     `".hub/holds/main"`,
	"source":     `"sources/team"`,
	"unreadable": `"it is cut off"`,
	"within":     `["docs/*"]`,
}

func sampleRequest(caller DID) *Request {
	return &Request{
		Caller: Caller{DID: caller}, Operation: crudx.Read, Path: Path{"docs/a"}, Object: &Object{},
		Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC),
	}
}

func memberNames(except ...string) (names []string) {
	for _, member := range specMembers {
		if !slices.Contains(except, member.name) {
			names = append(names, member.name)
		}
	}
	return names
}

func namesIn(object jsondoc.Value) (names []string) {
	for name := range object.Members() {
		names = append(names, string(name))
	}
	return names
}

func TestEveryMemberIsReadIntoAFieldAndWrittenBack(t *testing.T) {
	var document jsondoc.Builder
	for _, member := range specMembers {
		value, restricts := restrictions[member.name]
		if !restricts {
			value = otherMembers[member.name]
		}
		require.NotEmpty(t, value, "add %q to restrictions if it narrows a spec, and else to otherMembers", member.name)
		require.Equal(t, restricts, member.restricts, "%q: restricts in specMembers", member.name)
		document.Add(member.name, jsondoc.Value(value))
	}
	text := string(document.Value())
	var spec Spec
	require.NoError(t, spec.UnmarshalJSON([]byte(text)))
	require.Equal(t, text, string(spec.MarshalUnder(Path{"docs"})))
	require.Zero(t, spec.inert.unknown)
	require.ElementsMatch(t, append(slices.Clone(extMembers), "note"), namesIn(spec.Ext.json()), "extMembers")

	for _, value := range []reflect.Value{reflect.ValueOf(spec), reflect.ValueOf(spec.Ext)} {
		for field, content := range value.Fields() {
			assert.False(t, content.IsZero(), "no member sets %s.%s", value.Type(), field.Name)
		}
	}
}

func TestBothSchemasHaveEveryMember(t *testing.T) {
	schema, err := jsondoc.Read([]byte(schemas.Spec))
	require.NoError(t, err)
	input := schema.Member("properties")
	assert.ElementsMatch(t, memberNames("spares", "unreadable", "within"), namesIn(input),
		"schemas/spec.schema.json has all members but those that no user may send")
	assert.ElementsMatch(t, extMembers, namesIn(input.Member("ext").Member("properties")), "schemas/spec.schema.json")

	api, err := openapi3.NewLoader().LoadFromData([]byte(schemas.OpenAPI))
	require.NoError(t, err)
	properties := func(name string) []string {
		return slices.Collect(maps.Keys(api.Components.Schemas[name].Value.Properties))
	}
	assert.ElementsMatch(t, memberNames("spares"), properties("Spec"),
		"schemas/openapi.yaml has all members but those that the hub never shows")
	assert.ElementsMatch(t, extMembers, properties("Ext"), "schemas/openapi.yaml")
}

func TestARestrictionHoldsWhereverASpecIsUsed(t *testing.T) {
	const kim, lee = "did:web:kim.test", "did:web:lee.test"
	read := func(text string) *Spec {
		spec := new(Spec)
		require.NoError(t, spec.UnmarshalJSON([]byte(text)))
		spec.ID = uuid.New()
		return spec
	}
	plain := read(`{"did":"` + kim + `","path":"docs/*","allow":"R"}`)

	// uses says, for each use of a spec, whether it lets the sample request through.
	uses := func(members string) map[string]bool {
		spec := read(`{"did":"` + kim + `","path":"docs/*","allow":"R","delegable":true,` +
			`"ext":{"callbacks":[{"events":"R","pull":true}]}` + members + `}`)
		child := read(`{"did":"` + lee + `","path":"docs/*","allow":"R","parent":"` + spec.ID.String() + `"}`)
		ix := NewIndex("did:web:owner.test", spec, child)
		named := sampleRequest(kim)
		named.Capability = spec.Capability(crudx.Read)
		through := map[string]bool{
			"an allow (eval_match.go)":                ix.Decide(sampleRequest(kim)).Allowed,
			"a capability (eval_allow.go)":            ix.Decide(named).Allowed,
			"a delegation of it (eval_delegation.go)": ix.Decide(sampleRequest(lee)).Allowed,
			"a subscription (eval_subscription.go)":   ix.DecideDelivery(spec.ID, sampleRequest(""), nil).Allowed,
		}
		if spec.Deny != crudx.None {
			return through // The rest is about a spec's own conditions, and a deny is a rule by itself.
		}
		deny := read(`{"did":"` + kim + `","path":"docs/*","deny":"R"` + members + `}`)
		through["a deny (eval_deny.go)"] = !NewIndex("", plain, deny).Decide(sampleRequest(kim)).Allowed
		through["a request for access (query_covering.go)"] = spec.holdsAllOf(plain, sampleRequest(kim).Now)
		effective := ix.Effective(child)
		through["a delegation as it is shown (query_effective.go)"] = effective != nil && effective.SameRule(child)
		return through
	}

	for use, passes := range uses("") {
		require.True(t, passes, "with no restriction: %s", use)
	}
	withLaterMember := map[string]string{"of_a_later_version": "1"}
	maps.Copy(withLaterMember, restrictions)
	for name, value := range withLaterMember {
		for use, passes := range uses(fmt.Sprintf(",%q:%s", name, value)) {
			if name == "of_a_later_version" && use == "a deny (eval_deny.go)" {
				assert.True(t, passes, "a deny that is not fully understood still denies")
				continue
			}
			assert.False(t, passes, "%q is ignored in %s", name, use)
		}
	}
}

// A restriction that holds whatever is asked, such as a time, takes its spec out of the
// queries too. Each restriction also has words of its own in an explanation.
func TestQueriesAndExplanationsKnowEveryRestriction(t *testing.T) {
	const kim = "did:web:kim.test"
	turnsOnTheRequest := []string{"object_filters", "argument_filters"}
	explainedBy := map[string]string{}
	for name, value := range restrictions {
		if name == "deny" { // It is a rule by itself.
			continue
		}
		spec := ReadStored(uuid.New(), fmt.Appendf(nil, `{"did":%q,"path":"docs/*","allow":"R",%q:%s}`, kim, name, value))
		ix := NewIndex("", spec)
		req := sampleRequest(kim)

		step := ix.Explain(req).Steps[0]
		assert.Contains(t, nearness, step.Failed, "%q: add its Test to nearness (query_explain.go)", name)
		assert.Empty(t, explainedBy[string(step.Failed)], "%q needs a Test of its own (eval_match.go)", name)
		explainedBy[string(step.Failed)] = name
		assert.NotEqual(t, "it applies", step.Why(req), "%q needs words in Step.Why (query_sentence.go)", name)
		if slices.Contains(turnsOnTheRequest, name) {
			continue
		}
		held, _ := ix.Held(req)
		reaching, _ := ix.Reaching(req)
		for _, listed := range [][]*Spec{held, reaching, ix.Standing(req).Specs} {
			assert.Empty(t, listed, "%q is ignored in Index.inForce (query_scan.go)", name)
		}
		req.Capability = spec.Capability(crudx.Read)
		assert.NotEqual(t, ReasonOutOfScope, ix.Decide(req).Reason, "%q needs a Reason in findNamedAllow (eval_allow.go)", name)
	}
}

func TestAnInertSpecIsStillInertWhenItIsReadAgain(t *testing.T) {
	for _, member := range []string{`"within":[]`, `"within":"x"`, `"unreadable":""`, `"later":null`} {
		var first, again Spec
		require.NoError(t, first.UnmarshalJSON([]byte(`{"did":"*","path":"a","allow":"R",`+member+`}`)))
		require.NoError(t, again.UnmarshalJSON(first.MarshalUnder(Path{})))
		assert.NotNil(t, again.inert, member)
	}
}

func TestARestrictionIsRefusedInsideExt(t *testing.T) {
	for name, value := range restrictions {
		_, err := ParseSpec("", Path{}, fmt.Appendf(nil, `{"did":"*","path":"a","allow":"R","ext":{%q:%s}}`, name, value))
		assert.ErrorContains(t, err, fmt.Sprintf(`write %q beside it`, name))
	}
}
