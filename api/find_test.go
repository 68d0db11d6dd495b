package api_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/proptest"
)

func finding(folder, where string) string {
	return "find?" + url.Values{"path": {folder}, "where": {where}}.Encode()
}

// pagesOf follows a list's links, and returns the paths of each page.
func pagesOf(c *hubtest.Caller, path string) (pages [][]string) {
	for {
		page := c.Do("GET", path, "").Is(200)
		pages = append(pages, page.Each("path"))
		link, _, more := strings.Cut(page.Header.Get("Link"), ">")
		if !more {
			return pages
		}
		path = strings.TrimPrefix(link, "<"+c.URL)
	}
}

// filterListing returns the paths of those assets in a plain listing that have all the keys.
func filterListing(t *testing.T, c *hubtest.Caller, folder, where string) (paths []string) {
	var sought map[string]any
	require.NoError(t, json.Unmarshal([]byte(where), &sought))
	var listed []struct {
		Path   string
		Object map[string]any
	}
	require.NoError(t, json.Unmarshal(c.Do("GET", folder+"/?limit=1000", "").Is(200).Body, &listed))
	for _, asset := range listed {
		hasAll := true
		for name, value := range sought {
			key, has := asset.Object[name]
			list, _ := key.([]any)
			hasAll = hasAll && has && (key == value || slices.Contains(list, value))
		}
		if hasAll {
			paths = append(paths, asset.Path)
		}
	}
	return paths
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func TestFindGivesThePagesOfAFilteredListing(t *testing.T) {
	owner := hubtest.Start(t).NewOwner()
	writer := owner.NewCaller()
	owner.Allow(writer, "collections/*", "CU")
	random := rand.New(rand.NewPCG(1, 2))
	for range 70 {
		path := fmt.Sprint("collections/", pick(random, "a/", "a/b/", "ab/"), random.IntN(9), pick(random, "", ".pdf"))
		keys := fmt.Sprintf(`Hub-Object: {"tags":%s,"n":%s}`,
			pick(random, `"red"`, `["red","blue"]`, `"blue"`, `[null]`, `null`), pick(random, `1`, `1.0`, `"1"`, `[1,2]`, `true`))
		content := pick(random, `{}`, `{"pin":1}`)
		pick(random, owner, writer).Do("PUT", path, content, keys, pick(random, asJSON, "Content-Type: text/plain"))
	}
	keys := []string{
		`"tags":"red"`, `"tags":"blue"`, `"tags":null`, `"n":1`, `"n":10e-1`, `"n":"1"`, `"n":true`, `"size":9`, `"version":1`,
		`"content_type":"text/plain"`, `"content_type":"application/json"`,
		fmt.Sprintf(`"author":%q`, writer.DID), fmt.Sprintf(`"updated_by":%q`, writer.DID),
	}
	nameOf := func(key string) string { return strings.Split(key, ":")[0] }
	filters := func(most int) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfNDistinct(rapid.SampledFrom(keys), 0, most, nameOf), func(members []string) string {
			return "{" + strings.Join(members, ",") + "}"
		})
	}
	patterns := rapid.SampledFrom([]string{"collections/*", "collections/a/*", "collections/*.pdf", "collections/a/1"})

	severalPages := 0
	proptest.Check(t, 60, func(r *rapid.T) {
		reader := owner.NewCaller()
		var specs []string
		for range rapid.IntRange(1, 4).Draw(r, "specs") {
			effect := rapid.SampledFrom([]string{`","allow`, `","allow`, `","deny`, `#pin","deny`}).Draw(r, "effect")
			specs = append(specs, fmt.Sprintf(`{"did":%q,"path":"%s%s":"R","object_filters":%s}`,
				reader.DID, patterns.Draw(r, "pattern"), effect, filters(1).Draw(r, "filters")))
		}
		owner.Do("POST", "capabilities", "["+strings.Join(specs, ",")+"]").Is(201)
		for _, caller := range []*hubtest.Caller{reader, reader, reader, owner} {
			folder := rapid.SampledFrom([]string{"collections", "collections/a"}).Draw(r, "folder")
			where := filters(2).Draw(r, "where")
			limit := rapid.IntRange(3, 12).Draw(r, "limit")
			want := slices.Collect(slices.Chunk(filterListing(t, caller, folder, where), limit))
			if want == nil {
				want = [][]string{{}}
			}
			require.Equal(r, want, pagesOf(caller, fmt.Sprint(finding(folder, where), "&limit=", limit)))
			if caller == reader && len(want) > 1 {
				severalPages++
			}
		}
	})
	require.Greater(t, severalPages, 10)
}

func TestFindDoesNotMatchOnAHiddenSize(t *testing.T) {
	_, owner, alice := start(t)
	owner.Do("PUT", "collections/a", `{"pin":1234}`, asJSON).Is(201)
	owner.Allow(alice, "collections/*", "R")
	bySize := finding("collections", `{"size":12}`)
	require.Equal(t, []string{"collections/a"}, alice.List(bySize, "path"))
	owner.Store(`"did":%q,"path":"collections/*#pin","deny":"R"`, alice.DID)
	require.Empty(t, alice.List(bySize, "path"))
	require.Len(t, alice.List(finding("collections", `{"version":1}`), "path"), 1)
}

func TestFindsPagesAndCursorsDoNotTellOfHiddenAssets(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "collections/*", "R")
	owner.Store(`"did":%q,"path":"collections/*","deny":"R","object_filters":{"sealed":true}`, alice.DID)
	const sealed = `{"pin":1,"sealed":true}`
	for name, keys := range map[string]string{
		"a": sealed, "b": `{"pin":1}`, "c": `{}`, "d": sealed, "e": `{"pin":1}`, "f": sealed,
	} {
		owner.Do("PUT", "collections/"+name, "{}", "Hub-Object: "+keys).Is(201)
	}
	byPin := finding("collections", `{"pin":1}`) + "&limit=1"
	require.Equal(t, [][]string{{"collections/b"}, {"collections/e"}}, pagesOf(alice, byPin))
	require.Equal(t, [][]string{{}}, pagesOf(alice, finding("collections", sealed)+"&limit=1"))
	require.Equal(t, [][]string{{}}, pagesOf(owner.Anonymous(), byPin))

	_, cursor, _ := strings.Cut(alice.Do("GET", byPin, "").Header.Get("Link"), "cursor=")
	cursor, _, _ = strings.Cut(cursor, ">")
	require.Equal(t, []string{"collections/c", "collections/e"}, alice.List("collections?cursor="+cursor, "path"),
		"a cursor that had passed d would leave c out")
}

func TestFindGoesByArgumentsACapabilityAndAScope(t *testing.T) {
	_, owner, alice := start(t)
	for _, path := range []string{"collections/a/1", "collections/b/1", "collections/c/1"} {
		owner.Do("PUT", path, "{}", `Hub-Object: {"tags":"red"}`).Is(201)
	}
	onlyA := owner.Allow(alice, "collections/a/*", "R")
	owner.Allow(alice, "collections/b/*", "R")
	owner.Store(`"did":%q,"path":"collections/c/*","allow":"R","argument_filters":{"why":"audit"}`, alice.DID)
	red := finding("collections", `{"tags":"red"}`)
	require.Len(t, alice.List(red, "path"), 2)
	require.Equal(t, []string{"collections/a/1"}, alice.Do("GET", red, "", "Capability: "+onlyA).Is(200).Each("path"))

	folder, err := capspec.ParsePath(owner.DID, "collections")
	require.NoError(t, err)
	target := client.Target{Path: folder, Arguments: map[string]string{"why": "audit"}}
	found, err := client.Collect(alice.Find(t.Context(), target, capspec.Values{}.With("tags", capspec.Text("red"))))
	require.NoError(t, err)
	require.Len(t, found, 3)

	for _, caller := range []*hubtest.Caller{owner, alice} {
		require.Equal(t, []string{"collections/b/1"}, withScope(t, caller, "collections/b/*", crudx.Read).List(red, "path"))
	}
}

// withScope returns a caller whose tokens are good only for some levels on a pattern.
func withScope(t *testing.T, c *hubtest.Caller, pattern string, levels crudx.Set) *hubtest.Caller {
	path, err := capspec.ParseScopePath(c.Owner, pattern)
	require.NoError(t, err)
	return c.With(c.DID, c.Tokens.(*client.Key).Narrowed(capspec.ScopeEntry{Path: path, Allow: levels}))
}

func TestFindSaysWhatIsWrongWithItsQuery(t *testing.T) {
	_, owner, _ := start(t)
	var many []string
	for i := range 33 {
		many = append(many, fmt.Sprintf(`"k%d":1`, i))
	}
	owner.Do("GET", finding("stores", "{"+strings.Join(many[1:], ",")+"}"), "").Is(200)
	owner.Do("GET", finding("stores", `{"\u0000":"\u0000'","n":1e100000}`), "").Is(200)
	for query, why := range map[string]string{
		finding("stores", `["a"]`):                         "must be a JSON object",
		finding("stores", `tags=red`):                      "where cannot be read",
		finding("stores", `{"a":{"b":1}}`):                 `"a" is nested`,
		finding("stores", `{"a":[1]}`):                     `"a" is nested`,
		finding("stores", `{"a":1,"a":2}`):                 "repeated",
		finding("stores", "{"+strings.Join(many, ",")+"}"): "the limit is 32",
		finding("records", `{}`):                           "no folder of assets",
		finding("stores/../x", `{}`):                       "path cannot be read",
		"find?path=stores&were=%7B%7D":                     "needs the query parameters",
		"find?where=%7B%7D":                                "needs the query parameters",
	} {
		assert.Contains(t, owner.Do("GET", query, "").Fails(400, "malformed").Get("detail"), why)
	}
}

func TestFindReadsWhatItFinds(t *testing.T) {
	pgtest.SkipOnCitus(t, "the workers count the rows")
	h, owner, byFolder := start(t)
	byTag, byManySpecs := owner.NewCaller(), owner.NewCaller()
	owner.Allow(byFolder, "collections/*", "R")
	owner.Store(`"did":%q,"path":"*","allow":"R","object_filters":{"team":"all"}`, byTag.DID)
	var specs []string
	for i := range 510 { // more than one scan has probes for
		specs = append(specs, fmt.Sprintf(`{"did":%q,"path":"collections/%d/*","allow":"R"}`, byManySpecs.DID, i))
	}
	owner.Do("POST", "capabilities", "["+strings.Join(specs, ",")+"]").Is(201)
	for i := range 10 {
		owner.Do("PUT", fmt.Sprint("collections/0/sought-", i), "{}", `Hub-Object: {"tags":["red"],"team":"all"}`).Is(201)
	}
	owner.Do("PUT", "collections/0/other", "{}", `Hub-Object: {"team":"all"}`).Is(201)
	h.Stop()

	db := connect(t, h)
	_, err := db.Exec(t.Context(), `
		INSERT INTO assets SELECT owner, path || n, version, id, author, updated_by, created_at, updated_at,
			content_type, size, opaque, keys, content, terms,
			substr(sha256(concat_ws(E'\n', path || n, author, updated_by, content_type, keys)::bytea), 1, 8)
		FROM assets, generate_series(1, 2000) n WHERE path = 'collections/0/other';
		INSERT INTO control_keys SELECT owner, term, path || n
		FROM control_keys, generate_series(1, 2000) n WHERE path = 'collections/0/other'`)
	require.NoError(t, err)

	for by, reader := range map[string]*hubtest.Caller{
		"the owner": owner, "a folder": byFolder, "a common tag": byTag, "many specs": byManySpecs,
	} {
		before := rowsRead(t, db)
		node := h.Another()
		require.Len(t, reader.At(node).List(finding("collections", `{"tags":"red"}`)+"&limit=20", "path"), 10, by)
		require.Len(t, reader.At(node).List(finding("collections", `{"tags":"red","team":"all"}`)+"&limit=20", "path"), 10)
		node.Stop()
		assert.Less(t, rowsRead(t, db)-before, 200, "rows read for a reader by %s, where a scan reads 4,000", by)
	}
}

func TestFindTakesAFolderAndNoPattern(t *testing.T) {
	_, owner, _ := start(t)
	require.Contains(t, owner.Do("GET", "find?path=collections/*&where=%7B%7D", "").Is(400).Get("detail"), "not a pattern")
}
