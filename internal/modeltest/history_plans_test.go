package modeltest

import (
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// condition is a part of a plan.
type condition struct {
	Op, Path, Regex, Key string
	Operands             []condition
	Value                any
}

func (c condition) holds(path string, control keys) bool {
	holds := func(operand condition) bool { return operand.holds(path, control) }
	switch c.Op {
	case "and":
		return len(where(c.Operands, holds)) == len(c.Operands)
	case "or":
		return slices.ContainsFunc(c.Operands, holds)
	case "not":
		return !holds(c.Operands[0])
	case "path_equals":
		return path == c.Path
	case "path_below":
		return strings.HasPrefix(path, c.Path+"/")
	case "path_matches":
		return regexp.MustCompile(c.Regex).MatchString(path)
	case "key_equals", "key_resembles": // They differ in no value that is drawn.
		return control.satisfy(keys{c.Key: c.Value})
	}
	panic("the reference does not know the condition " + c.Op)
}

// comparePlan requires that a plan allows just what the reference does, for each asset's path and some objects.
func (h *history) comparePlan() {
	folder := pick(h.dice, "collections", "stores/box")
	if h.focus != "profile" {
		folder = folderOf(h.focus)
	}
	op := pick(h.dice, read, read, update, remove)
	caller := h.likelyCaller(op, h.focus).asSubject()
	if op == read && h.chance(15) {
		caller = h.cast.uma
	}
	q := request{caller: caller, op: op, path: folder, arguments: h.arguments(), capability: h.capability(caller)}
	e := q.envelope()
	e.Subject = caller.subject()
	response := h.ask(h.owner, "POST", "access/plan", encode(e)).Is(200)
	plan := decode[struct {
		Kind      string
		Condition condition
	}](h.t, response.Body)
	h.reached.count("plan: %s", plan.Kind)

	for _, q.path = range where(assetPaths, func(path string) bool { return strings.HasPrefix(path, folder) }) {
		for _, control := range h.someControls() {
			v := h.ref.checkUnheld(q, control)
			planned := plan.Kind == "all" || plan.Kind == "conditional" && plan.Condition.holds(q.path, control)
			require.Equal(h.t, v.allowed(), planned, "the plan for %s with %s: %s", q, encode(control), response.Body)
			h.reached.countIf(v.isThroughTeam(), "plan: through a team")
		}
	}
}

// compareSubjects requires that an AuthZEN search finds all whom a spec of their own lets read, and nobody who may not.
func (h *history) compareSubjects() {
	path := h.focus
	if path == "profile" {
		path = hold + "/app" // A resource has a type and an id.
	}
	kind := pick(h.dice, "did", "did", "user")
	search := request{caller: h.owner, op: read, path: path}.evaluation()
	search.Subject = entity{Type: kind}
	response := h.ask(h.owner, "POST", "access/v1/search/subject", encode(search)).Is(200)
	found := decode[[]entity](h.t, response.Body.Member("results"))

	for _, p := range h.cast.everyone() {
		if grantee(p.id()).kind() != kind {
			continue
		}
		named := *p.asSubject()
		named.groups = nil // A search does not know them.
		q := request{caller: &named, op: read, path: path}
		v := h.ref.check(q)
		isFound := slices.ContainsFunc(found, func(e entity) bool { return e.ID == q.evaluation().Subject.ID })
		own := where(v.ways, func(w way) bool { return w.specs[0].Grantee == grantee(p.id()) })
		const failure = "a search for the readers of %s %s %s: %s"
		require.False(h.t, isFound && !v.allowed(), failure, path, "finds", p.name, response.Body)
		require.False(h.t, !isFound && len(own) > 0, failure, path, "lacks", p.name, response.Body)
		h.reached.countIf(isFound && v.isThroughTeam(), "subject search: finds a member")
	}
}
