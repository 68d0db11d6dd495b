package modeltest

import (
	"slices"
	"strings"
)

// note counts a verdict that the hub agreed with, and what took part in it.
func (h *history) note(q request, v verdict) {
	h.reached.count("reason: %s", v.reason)
	h.reached.countIf(q.caller.is(h.owner) && v.reason == outsideScope, "reason: outside_token_scope, for the owner")
	h.noteIdle(q, v)
	isDespiteDoubt := v.isThroughTeam() && h.ref.couldBeStopped(q, []keys{{}})
	h.reached.countIf(isDespiteDoubt, "decided by: a team, for a member whose handle is unknown")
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
		if s.team != "" {
			effect = "team's " + effect
		}
		isOfIssuer := s.Deny != "" && !s.Grantee.covers(q.caller) && !q.caller.accountIsUnknown
		isOfKey := s.Deny != "" && string(s.Grantee) == q.caller.key && q.caller.key != q.caller.did
		for name, applies := range map[string]bool{
			effect + " for " + s.Grantee.kind():     true,
			effect + " with object filters":         len(s.Object) > 0,
			effect + " with argument filters":       len(s.Arguments) > 0,
			effect + " of a crew record":            s.ID == "",
			effect + " of a field":                  s.field() != "",
			effect + " that has started":            s.NotBefore != "",
			effect + " of an issuer":                isOfIssuer && s.field() == "",
			effect + " of an issuer's field":        isOfIssuer && s.field() != "",
			effect + " of the key behind a did:plc": isOfKey,
			"delegation to a team":                  s.Parent != "" && s.team != "",
			"deny of a field in a list":             strings.HasPrefix(string(s.field()), "/phones/"),
			"delegation":                            s.Parent != "",
			"delegation of a delegation":            len(h.ref.chain(s)) > 2,
			"allow with a quota":                    s.Ext.MinSize != nil || s.Ext.MaxSize != nil,
		} {
			cases[name] = cases[name] || applies
		}
	}
	for name, applies := range cases {
		h.reached.countIf(applies, "decided by: "+name)
	}
}

// noteIdle counts the specs that would have turned a verdict but for their start, or for a place that has ended.
func (h *history) noteIdle(q request, v verdict) {
	wouldTurn := func(s *spec, who grantee) bool {
		turns := v.reason == "granted" && s.Deny.has(q.op) || v.reason == "no_grant" && s.Allow.has(q.op)
		return turns && s.field() == "" && s.reaches(q.path) && h.ref.includes(who, q.caller)
	}
	for _, s := range h.ref.specs {
		h.reached.countIf(s.notYetValid() && wouldTurn(s, s.Grantee), v.reason+" despite: a spec that has not started")
		for _, m := range h.ref.members {
			hasLapsed := m.expired() && s.Grantee == teamGrantee(m.Team)
			h.reached.countIf(hasLapsed && wouldTurn(s, m.Member), v.reason+" despite: a place that has expired")
		}
	}
}

// historyCases lists what the histories must reach.
func historyCases() []string {
	cases := []string{
		"decided by: deny of a field", "decided by: deny of a field in a list",
		"decided by: deny of the key behind a did:plc",
		"decided by: delegation", "decided by: delegation of a delegation",
		"decided by: delegations with different field denies",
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
		"exceeds_capability", "out_of_scope", "quota_exceeded", "not_yet_valid", outsideScope,
	} {
		cases = append(cases, "reason: "+reason)
	}
	return slices.Concat(cases, teamCases(), startCases, scopeCases, nameCases, findCases, archiveCases)
}

func teamCases() []string {
	cases := []string{
		"decided by: team's deny of a field", "decided by: team's deny of the key behind a did:plc",
		"decided by: team's deny of an issuer", "decided by: team's deny of an issuer's field",
		"decided by: delegation to a team", "decided by: a team, for a member whose handle is unknown",
		"granted despite: a place that has expired", "no_grant despite: a place that has expired",
		"write: through a team", "listing: through a team", "plan: through a team", "subject search: finds a member",
		"who: a team", "who: a team with exceptions", "who: a team as an exception",
		"what: an allow of a team", "what: a deny of a team", "what: ends with the membership",
		"delivery to a team: delivered", "delivery to a team: cancelled", "delivery to a team: with hidden fields",
		"delivery to a team: some members are denied", "delivery: none to an empty team",
		"grants: of a team's member", "a member reads the secret: 403", "a member pulls: 403",
		"store a member: 200", "store a member: 201", "store a member: 409", "store a member: 422",
		"store a member: refused for want of C", "store a member: refused for want of U",
		"store a member: brings one back",
		"remove a member: 204", "remove a member: 403", "remove a member: 404", "remove a member: 409",
		"list teams: 200", "list members: 403", "list members: an expired one",
		"apply: adds a member", "apply: takes a member over", "apply: drops a member",
		"approve into a team: 200", "approve into a team: 403",
	}
	for _, kind := range memberKinds {
		cases = append(cases, "decided by: team's allow for "+kind, "decided by: team's deny for "+kind)
	}
	return cases
}

var (
	startCases = []string{
		"decided by: allow that has started", "decided by: deny that has started",
		"granted despite: a spec that has not started", "no_grant despite: a spec that has not started",
		"check: a capability that has ended and not started", "store a spec: 422",
	}
	scopeCases = []string{
		"reason: outside_token_scope, for the owner", "write: with a narrowed token",
		"listing: an asset outside the token's scope", "PUT: outside the token's scope",
		"store a spec: outside the token's scope", "delegate: outside the token's scope",
		"ask: outside the token's scope",
	}
	findCases = []string{
		"find: an asset", "find: through a team", "find: an asset with other keys",
		"find: an asset whose size is hidden", "find: an asset outside the token's scope",
	}
	archiveCases = []string{
		"save: 403", "load: 403", "erase: 403", "erase: outside the token's scope",
		"load: after an erase", "load: under a new DID", "load: with a secret", "load: with a crew", "load: with a name",
		"load: with a delegation", "store a spent id after a load: 409",
	}
	nameCases = []string{
		"search: finds a label", "relabel: 200", "list names: 200", "list names: 403",
		"store a name: 200", "store a name: 201", "store a name: 409", "store a name: 422", "delete a name: 204",
	}
)
