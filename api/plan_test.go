package api_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/proptest"
)

func TestAPlanIsAskedForLikeACheck(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"user:kim","path":"docs/*","allow":"R","object_filters":{"":null}`)
	ask := func(members string) *hubtest.Response {
		return owner.Do("POST", "access/plan", `{"path":"docs/",`+members+`}`)
	}
	const kim = `"subject":{"user":"kim"},`
	require.JSONEq(t, `{"kind":"all"}`, string(ask(`"operation":"R"`).Is(200).Body))
	require.JSONEq(t, `{"kind":"none"}`, string(ask(kim+`"operation":"U"`).Is(200).Body))
	require.JSONEq(t, `{"kind":"conditional","condition":{"op":"key_equals","key":"","value":null}}`,
		string(ask(kim+`"operation":"R"`).Is(200).Body))

	ask(`"operation":"R","user":"kim"`).Invalid("/user")
	owner.Do("POST", "access/plan", `{"operation":"R","path":"docs/*"}`).Invalid("/path")
	ask(kim + `"operation":"C"`).Invalid("/operation")
	ask(kim + `"operation":"U","object":{}`).Invalid("/object")
	ask(kim + `"operation":"U","data":{}`).Invalid("/data")
}

// The resources and the parts of specs that plans are tried on. Each name has near misses.
var (
	plannedNames = []string{
		"a", "ab", "a/b", "a/b/c", "a0", "a%", "a%/b", "a_", "a_/b", `a\`, `a\/b`, "a.b", "axb", "a*", "(a|b)+", "[a]$",
		"é", "éé", "日本/é", "\U0010FFFF", "\U0010FFFFa", "é.b", "a.b/c", "a.bb", "a.a.b", "a-é",
	}
	plannedPatterns = []string{
		"*", "*", "*", "*", "a", "a/*", "a%/*", "a_/*", "a_", `a\\/*`, `a\\*`, "a.?", `a\*`, "(a|b)*", "[a]?", "?", "é*",
		"*/b", "*/*", "日本/?", "\U0010FFFF*", "a*", "*.b", "*.b", "*b", "*.b/*", "?.a.b", "*-é", "*/*/c",
	}
	plannedKeys = []string{
		`{}`,
		`{"team":"red","tags":["x","y"],"level":5,"open":true}`,
		`{"team":"5.0","tags":["5e0",null],"level":5.0,"open":false}`,
		`{"team":"true","tags":[],"level":9007199254740993}`,
		`{"team":"r%","tags":["y"],"level":9007199254740992,"any":[5,"true"]}`,
		`{"any":"5.00","open":true}`,
	}
	plannedFilters = []string{
		``, ``, ``, ``, ``, `"team":"red"`, `"team":"r%"`, `"team":5`, `"team":true`, `"tags":"y"`, `"tags":5`, `"tags":null`,
		`"level":5e0`, `"level":"5"`, `"level":9007199254740993`, `"open":true`, `"open":"false"`, `"any":5`,
		`"any":true`, `"team":"red","tags":"x"`, `"team":"\u0000"`, `"level":1e300`,
	}
)

// planWorld is a hub and an application's table that hold the same resources.
type planWorld struct {
	t      *testing.T
	owner  *hubtest.Caller
	people []*hubtest.Caller
	db     *pgx.Conn
	// paths and keys are those of the rows, whose ids are their indexes.
	paths   []capspec.Path
	keys    []capspec.Values
	reached map[string]int
}

const plannedFolder = "collections/p_"

func newPlanWorld(t *testing.T) *planWorld {
	h := hubtest.Start(t)
	owner := h.NewOwner()
	w := &planWorld{t: t, owner: owner, db: connect(t, h), reached: map[string]int{}}
	w.people = []*hubtest.Caller{owner.NewCaller(), owner.As(h.Directory.Create("lee.test", "")), owner.NewCaller()}
	_, err := w.db.Exec(t.Context(), `CREATE TEMPORARY TABLE documents
		(id int, path text, keys jsonb, team text, tags text[], level bigint, open boolean)`)
	require.NoError(t, err)
	var rows pgx.Batch
	for i, name := range plannedNames {
		for _, text := range plannedKeys {
			var keys capspec.Values
			require.NoError(t, keys.UnmarshalJSON([]byte(text)))
			rows.Queue(`INSERT INTO documents SELECT $1, $2, nullif(k, '{}'), k->>'team',
					CASE WHEN k ? 'tags' THEN ARRAY(SELECT jsonb_array_elements_text(k->'tags')) END,
					(k->'level')::numeric, (k->'open')::boolean
				FROM (SELECT $3::text::jsonb) AS given (k)`, len(w.paths), plannedFolder+"/"+name, text)
			w.paths = append(w.paths, path(t, plannedFolder+"/"+name))
			w.keys = append(w.keys, keys)
		}
		segments := strings.ReplaceAll(url.PathEscape(name), "%2F", "/")
		owner.Do("PUT", plannedFolder+"/"+segments, "{}", "Hub-Object: "+plannedKeys[i%len(plannedKeys)]).Is(201)
	}
	// No plan may select these.
	rows.Queue(`INSERT INTO documents (id, path) VALUES (-1, NULL), (-2, 'collections/px/a'), (-3, $1)`, plannedFolder)
	require.NoError(t, w.db.SendBatch(t.Context(), &rows).Close())
	return w
}

func oneOf[T any](r *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(r, "choice") }

// drawRules stores specs for the first of the people, and a chain of delegations to it from the others.
func (w *planWorld) drawRules(r *rapid.T) (ids []string) {
	restrictions := func(field string) string {
		pattern, _ := json.Marshal(oneOf(r, plannedFolder, "*/p?") + "/" + oneOf(r, plannedPatterns...) + field)
		return fmt.Sprintf(`"path":%s,"object_filters":{%s}%s`, pattern, oneOf(r, plannedFilters...),
			oneOf(r, "", "", "", "", "", `,"argument_filters":{"why":"audit"}`))
	}
	kim, lee, sam := w.people[0], w.people[1], w.people[2]
	root := w.owner.Store(`"did":%q,"path":"collections/*","allow":"RUDX","delegable":true`, sam.DID)
	middle := sam.Store(`"did":%q,"parent":%q,"allow":"RUDX","delegable":true,%s`, lee.DID, root,
		oneOf(r, `"path":"collections/*"`, restrictions("")))
	ids = append(ids, root, lee.Store(`"did":%q,"parent":%q,"allow":"RUDX",%s`, kim.DID, middle, restrictions("")))
	for range oneOf(r, 0, 1, 2, 3) {
		ids = append(ids, w.owner.Store(`"did":%q,"allow":%q,%s`,
			oneOf(r, string(kim.DID), "*", "handle:*.test"), oneOf(r, "RUDX", "RUDX", "R"), restrictions("")))
	}
	for range oneOf(r, 1, 2, 3, 0) {
		ids = append(ids, w.owner.Store(`"did":%q,"deny":%q,%s`,
			oneOf(r, string(kim.DID), string(sam.DID), "handle:lee.test", "*"), oneOf(r, "RUDX", "RUDX", "D"),
			restrictions(oneOf(r, "", "", "", "#pin"))))
	}
	return ids
}

// count notes each test of a condition.
func (w *planWorld) count(c *client.Condition, negated bool) {
	w.reached[fmt.Sprint(c.Op, " ", negated)]++
	for _, special := range []string{"%", "_/", `\`, "é", "("} {
		if strings.Contains(strings.TrimPrefix(c.Path+c.Prefix, plannedFolder)+"/", special) {
			w.reached[special]++
		}
	}
	for i := range c.Operands {
		w.count(&c.Operands[i], negated || c.Op == capspec.OpNot)
	}
}

// comparePlan requires that a plan selects the rows that checks allow.
func (w *planWorld) comparePlan(r *rapid.T, e capspec.Envelope) {
	ctx := w.t.Context()
	plan, err := w.owner.Plan(ctx, e)
	require.NoError(r, err)
	w.reached[string(plan.Kind)]++
	if plan.Condition != nil {
		w.count(plan.Condition, false)
	}
	checks := slices.Repeat([]capspec.Envelope{e}, len(w.paths))
	for i := range checks {
		checks[i].Path = w.paths[i]
		// With a key of the hub, an update's object too stands in for that of the stored asset.
		checks[i].Object = new(w.keys[i].With("version", capspec.Int(1)))
	}
	decisions, err := w.owner.CheckAll(ctx, checks...)
	require.NoError(r, err)
	want := []int{}
	for i, d := range decisions {
		w.reached[string(d.Reason)]++
		if d.Allowed {
			want = append(want, i)
		}
	}
	if len(want) > 0 && !e.Capability.IsZero() {
		w.reached["through a delegation"]++
	}
	for _, keys := range []map[string]client.Column{nil, {
		"team": {SQL: "team", Type: client.TextColumn}, "tags": {SQL: "tags", Type: client.TextArrayColumn},
		"level": {SQL: "level", Type: client.NumberColumn}, "open": {SQL: "open", Type: client.BooleanColumn},
	}} {
		condition, args, err := plan.SQL(client.Columns{Path: "path", Object: "keys", Keys: keys, FirstParameter: 2})
		require.NoError(r, err)
		// A row for which the condition is NULL would be selected too.
		rows, _ := w.db.Query(ctx, `SELECT id FROM documents WHERE id > $1 AND `+condition+` IS NOT FALSE ORDER BY id`,
			append([]any{-10}, args...)...)
		got, err := pgx.CollectRows(rows, pgx.RowTo[int])
		require.NoError(r, err, condition)
		require.Equal(r, want, got, "%s %q", condition, args)
	}
}

// compareListing requires that a listing and a search find the stored assets that checks allow.
func (w *planWorld) compareListing(r *rapid.T, reader *hubtest.Caller) {
	want := []string{}
	var checks []capspec.Envelope
	for _, name := range slices.Sorted(slices.Values(plannedNames)) {
		checks = append(checks, capspec.Envelope{Operation: crudx.Read, Path: path(w.t, plannedFolder+"/"+name)})
	}
	decisions, err := reader.CheckAll(w.t.Context(), checks...)
	require.NoError(r, err)
	var ids []string
	for i, d := range decisions {
		if d.Allowed {
			want = append(want, checks[i].Path.String())
			ids = append(ids, strings.TrimPrefix(checks[i].Path.String(), plannedFolder+"/"))
			w.reached["listed"]++
		}
	}
	if len(want) > 0 && w.allowsByEnding(r, reader) {
		w.reached["listed by an ending"]++
	}
	require.Equal(r, want, reader.List(plannedFolder+"/?limit="+oneOf(r, "2", "5"), "path"))
	require.Equal(r, ids, searchResources(w.owner, reader, plannedFolder))
}

// allowsByEnding reports whether a reader's plan allows by a pattern with a literal ending, such as "*.b".
func (w *planWorld) allowsByEnding(r *rapid.T, reader *hubtest.Caller) bool {
	plan, err := w.owner.Plan(w.t.Context(), capspec.Envelope{
		Operation: crudx.Read, Path: path(w.t, plannedFolder), Subject: &capspec.Caller{DID: reader.DID},
	})
	require.NoError(r, err)
	var hasEnding func(c client.Condition) bool
	hasEnding = func(c client.Condition) bool {
		return c.Op != capspec.OpNot && slices.ContainsFunc(c.Operands, hasEnding) || literalEnding.MatchString(c.Regex)
	}
	return plan.Condition != nil && hasEnding(*plan.Condition)
}

var literalEnding = regexp.MustCompile(`[-./]\pL+\$$`)

// searchResources returns the first page of a search for the resources that someone may read.
func searchResources(owner, reader *hubtest.Caller, folder string) (ids []string) {
	page := owner.Do("POST", "access/v1/search/resource", fmt.Sprintf(
		`{"subject":{"type":"did","id":%q},%s,"resource":{"type":%q}}`, reader.DID, aboutRead, folder)).Is(200)
	for _, result := range page.Body.Member("results").Elements() {
		ids = append(ids, result.Member("id").Text())
	}
	return ids
}

func TestPlansAsSQLSelectTheRowsThatCheckAllows(t *testing.T) {
	w := newPlanWorld(t)
	proptest.Check(t, 60, func(r *rapid.T) {
		ids := w.drawRules(r)
		defer func() {
			for _, id := range slices.Delete(slices.Clone(ids), 1, 2) { // The delegations go with their root.
				w.owner.Do("DELETE", "capabilities/"+id, "").Is(204)
			}
		}()
		for _, person := range w.people[:2] {
			e := capspec.Envelope{
				Operation: oneOf(r, crudx.Read, crudx.Delete, crudx.Update, crudx.Execute),
				Path:      path(w.t, plannedFolder), Subject: &capspec.Caller{DID: person.DID},
				Arguments: capspec.Values{}.With("why", capspec.Text(oneOf(r, "audit", "fun"))),
			}
			if person == w.people[0] && oneOf(r, false, true) {
				e.Capability, _ = capspec.ParseCapability(ids[1] + oneOf(r, "", "#RD"))
			}
			w.comparePlan(r, e)
		}
		w.compareListing(r, oneOf(r, w.people[:2]...))
	})
	for _, wanted := range []string{
		"all", "none", "conditional", "granted", "denied", "exceeds_capability", "through a delegation", "listed",
		"listed by an ending",
		"or false", "or true", "and true", "path_equals false", "path_equals true", "path_below false", "path_below true",
		"path_matches false", "path_matches true", "key_equals false", "key_resembles true", "%", "_/", `\`, "é", "(",
	} {
		require.NotZero(t, w.reached[wanted], "%q was not reached: %v", wanted, w.reached)
	}
}
