package modeltest

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caphub/caphub/internal/proptest"
)

const (
	histories       = 36
	stepsPerHistory = 24
)

var assetPaths = []string{"profile", "collections/notes/a", "collections/notes/b2", "stores/box/a", "stores/box/b"}

// history is one run: a tree on the hub, and the reference that follows it.
type history struct {
	*tree
	dice
	cast    *cast
	ref     *reference
	reached reach

	// Most steps are about a few people and one asset, so that rules meet.
	regulars []*person
	focus    string

	ids        []string // of every spec that was made, revoked or not
	requests   []*accessRequest
	subscriber *subscriber
	expected   []delivery
}

func TestEveryAnswerAgreesWithTheReference(t *testing.T) {
	hub, people := start(t)
	endpoint := newSubscriber(t)
	reached := reach{}
	proptest.Check(t, histories, func(run *rapid.T) {
		h := &history{tree: newTree(trial{t, run}, hub), dice: dice{run}, cast: people, reached: reached, subscriber: endpoint}
		h.play()
	})
	reached.require(t, historyCases()...)
}

func (h *history) play() {
	defer h.logTranscript(h.cast.everyone())
	h.begin()
	for range stepsPerHistory {
		h.step()
		h.compareSpecs()
		h.compareChecks()
		h.compareAuthZEN()
		h.compareRead()
		h.compareListing()
		h.compareWho()
		h.compareWhat()
		h.compareDeliveries()
	}
}

func (h *history) begin() {
	h.ref = &reference{owner: h.owner, records: map[recordKey]record{}, assets: map[string]*asset{}}
	h.focus = pick(h.dice, "profile", "collections/notes/a", "stores/box/a", "stores/box/a")
	c := h.cast
	h.regulars = []*person{pick(h.dice, c.ann, c.patsKey), pick(h.dice, c.pat, c.pat, c.quinn), pick(h.dice, c.kim, c.lee)}
	h.store(h.owner, &spec{ID: h.newID(), Grantee: grantee(c.admin.did), Path: ".hub/*", Allow: "CRUDX"})
	h.carryOut(request{caller: h.owner, op: create, path: h.focus, keys: h.tags(), data: h.valueAt(root)}, byEnvelope)
}

// step changes the rules or an asset, or tries to.
func (h *history) step() {
	steps := []struct {
		weight int
		take   func()
	}{
		{22, h.writes}, {12, h.grant}, {5, h.deny}, {12, h.denyField}, {8, h.delegate}, {5, h.delegateTwice},
		{5, h.replace}, {4, h.revoke}, {7, h.apply}, {7, h.changeCrew}, {5, h.askForAccess}, {4, h.subscribe},
		{3, h.weighQuotaAgainstLock},
	}
	var weighted []func()
	for _, s := range steps {
		weighted = append(weighted, slices.Repeat([]func(){s.take}, s.weight)...)
	}
	pick(h.dice, weighted...)()
}

// note counts a verdict that the hub agreed with, and what took part in it.
func (h *history) note(q request, v verdict) {
	h.reached.count("reason: %s", v.reason)
	specs := slices.Clone(v.denies)
	hiddenOnWays := map[string]bool{}
	for _, w := range v.ways {
		specs = slices.Concat(specs, w.specs, w.fieldDenies)
		if len(issuers(w.specs)) > 0 {
			hiddenOnWays[encode(areaOf(w.denied("CRUD")))] = true
		}
	}
	h.reached.countIf(len(hiddenOnWays) > 1, "decided by: delegations with different field denies")

	cases := map[string]bool{}
	for _, s := range specs {
		effect := "allow"
		if s.Deny != "" {
			effect = "deny"
		}
		for name, applies := range map[string]bool{
			effect + " for " + s.Grantee.kind(): true,
			effect + " with object filters":     len(s.Object) > 0,
			effect + " with argument filters":   len(s.Arguments) > 0,
			effect + " of a crew record":        s.ID == "",
			"deny of a field":                   s.field() != "",
			"deny of a field in a list":         strings.HasPrefix(string(s.field()), "/phones/"),
			"deny of the key behind a did:plc":  s.Deny != "" && string(s.Grantee) == q.caller.key && q.caller.key != q.caller.did,
			"delegation":                        s.Parent != "",
			"delegation of a delegation":        len(h.ref.chain(s)) > 2,
			"allow with a quota":                s.Ext.MinSize != nil || s.Ext.MaxSize != nil,
		} {
			cases[name] = cases[name] || applies
		}
	}
	for name, applies := range cases {
		h.reached.countIf(applies, "decided by: "+name)
	}
}

// historyCases lists what the histories must reach.
func historyCases() []string {
	cases := []string{
		"decided by: deny of a field", "decided by: deny of a field in a list", "decided by: deny of the key behind a did:plc",
		"decided by: delegation", "decided by: delegation of a delegation", "decided by: delegations with different field denies",
		"decided by: allow with a quota",
		"PUT: 200", "PUT: 201", "PUT: 403", "PATCH: 200", "PATCH: 403", "DELETE: 204", "DELETE: 403",
		"envelope: 200", "envelope: 201", "envelope: 403",
		"update: keeps hidden values", "update: keeps a list with hidden fields", "update: by a writer who may not read",
		"write: one spec fails on a field, another on its quota",
		"store a spec: 403", "replace a spec: 200", "revoke: 204", "delegate: 201", "delegate: 403",
		"apply: 200", "apply: 409", "apply: takes a spec over", "ask: 202", "approve: 200",
		"store a record: 201", "delete a record: 204", "crew: refused for want of X",
		"read: with hidden fields", "listing: an asset", "delivery: delivered", "delivery: cancelled",
		"who: a holder with exceptions", "who: a holder with an object", "what: a delegation",
	}
	for _, effect := range []string{"allow", "deny"} {
		for _, kind := range granteeKinds {
			cases = append(cases, "decided by: "+effect+" for "+kind)
		}
		for _, detail := range []string{"with object filters", "with argument filters", "of a crew record"} {
			cases = append(cases, "decided by: "+effect+" "+detail)
		}
	}
	for _, route := range []string{"check", "check with a subject", "AuthZEN"} {
		cases = append(cases, route+": with omit", route+": with locked")
	}
	for _, reason := range []string{
		"owner", "granted", "denied", "no_grant", "unknown_capability", "expired",
		"exceeds_capability", "out_of_scope", "quota_exceeded",
	} {
		cases = append(cases, "reason: "+reason)
	}
	return cases
}
