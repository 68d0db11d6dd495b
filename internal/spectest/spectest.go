// Package spectest tests code outside capspec that handles a spec's members one by
// one, such as a description or a request body. A member that such code forgets is a
// restriction that is dropped in silence. [Check] makes that a failing test.
//
// A new member needs a sample in samples.go. Each test that calls Check then fails
// until its code handles the member, or it says why the member is left out.
package spectest

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

// Member is a member of a spec, with two specs that differ in it.
type Member struct {
	// Name has dots for nesting, as in "path", "ext.max_size" and "ext.callbacks.uri".
	// "ext" by itself stands for the members of ext that the hub does not read.
	Name string
	// Without lacks the member, or has another value if the member is required. Both
	// specs allow something, and neither has expired.
	Without, With *capspec.Spec
}

// LeftOut lists the members that some code ignores on purpose, under the reason.
// Leaving out "ext.callbacks" leaves out the members of a callback too.
type LeftOut map[string][]string

// Check fails the test for each member that handles returns false for, unless it is
// left out. The failure quotes mend, which says what to change. Check also fails for
// a member that is left out but is handled or does not exist, so that the list stays true.
func Check(t *testing.T, mend string, leftOut LeftOut, handles func(Member) bool) {
	t.Helper()
	requireSamples(t)
	reasons := map[string]string{}
	for reason, names := range leftOut {
		for _, name := range names {
			require.Contains(t, slices.Collect(maps.Keys(samples)), name, "a member that is left out does not exist")
			reasons[name] = reason
		}
	}
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		if strings.HasPrefix(name, "ext.callbacks.") && reasons["ext.callbacks"] != "" {
			continue
		}
		reason, isLeftOut := reasons[name]
		isHandled := handles(member(t, name))
		switch {
		case !isHandled && !isLeftOut:
			t.Errorf("a spec's member %q is forgotten: %s. Or, in this test, leave it out with the reason.", name, mend)
		case isHandled && isLeftOut:
			t.Errorf("a spec's member %q is handled, but this test leaves it out (%s): mend one of the two.", name, reason)
		}
	}
}

// Differs returns a function for [Check] by which a member is handled if it changes what render returns.
func Differs(render func(*capspec.Spec) string) func(Member) bool {
	return func(m Member) bool { return render(m.With) != render(m.Without) }
}

func member(t *testing.T, name string) Member {
	t.Helper()
	sample := samples[name]
	return Member{Name: name, Without: build(t, sample.without), With: build(t, sample.with)}
}

// build returns the plain spec with the given JSON members laid over its own.
func build(t *testing.T, members string) *capspec.Spec {
	t.Helper()
	var object map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(plain), &object))
	require.NoError(t, json.Unmarshal([]byte("{"+members+"}"), &object), members)
	document, err := json.Marshal(object)
	require.NoError(t, err)
	spec := new(capspec.Spec)
	require.NoError(t, spec.UnmarshalJSON(document), members)
	return spec
}
