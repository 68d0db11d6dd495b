package api_test

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

// sealed packs entries with their digest, as docs/archives.md says.
func sealed(t *testing.T, entries ...hubtest.Entry) string {
	var sums, out bytes.Buffer
	for _, entry := range entries {
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256([]byte(entry.Content)), entry.Name)
	}
	digest := hubtest.Entry{Name: "sha256.txt", Content: fmt.Sprintf("%x\n", sha256.Sum256(sums.Bytes()))}
	writer := tar.NewWriter(&out)
	for _, entry := range append(slices.Clone(entries), digest) {
		require.NoError(t, writer.WriteHeader(&tar.Header{Name: entry.Name, Size: int64(len(entry.Content))}))
		_, err := writer.Write([]byte(entry.Content))
		require.NoError(t, err)
	}
	require.NoError(t, writer.Close())
	return out.String()
}

// unsealed returns the entries of an archive without its digest.
func unsealed(t *testing.T, saved []byte) []hubtest.Entry {
	entries := hubtest.Untar(t, saved)
	return entries[:len(entries)-1]
}

func requireEmptyTree(t *testing.T, owner *hubtest.Caller) {
	t.Helper()
	require.Len(t, hubtest.Untar(t, owner.Do("GET", "archive", "").Is(200).Body), 2)
}

func TestABadArchiveLoadsNothingAndSaysWhy(t *testing.T) {
	h, owner, kim := start(t)
	owner.StoreOneOfEach(kim, owner.NewCaller())
	saved := owner.Do("GET", "archive", "").Is(200).Body
	entries := unsealed(t, saved)
	// edited replaces the first match in the first entry of a folder.
	edited := func(folder, pattern, replacement string) string {
		changed := slices.Clone(entries)
		at := slices.IndexFunc(changed, func(e hubtest.Entry) bool { return strings.HasPrefix(e.Name, folder) })
		text, expression := changed[at].Content, regexp.MustCompile(pattern)
		match := expression.FindStringSubmatchIndex(text)
		require.NotNil(t, match, pattern)
		changed[at].Content = text[:match[0]] + string(expression.ExpandString(nil, replacement, text, match)) + text[match[1]:]
		return sealed(t, changed...)
	}
	with := func(at int, name string) string {
		return sealed(t, slices.Insert(slices.Clone(entries), at, hubtest.Entry{Name: name})...)
	}
	const firstLine, twice = `.*\n`, "$0$0"
	end := len(entries)
	heir := h.NewOwner()
	for _, c := range []struct {
		archive string
		status  int
		why     string
	}{
		{"", 422, "is empty"},
		{string(saved[:len(saved)/2]), 422, "cut off"},
		{string(saved[:len(saved)-1]), 422, "cut off"},
		{strings.Replace(string(saved), "8 bytes.", "8 bites.", 1), 422, "altered"},
		{string(saved) + string(saved), 422, "goes on"},
		{edited("caphub", `"format":1`, `"format":2,"more":1`), 422, "format 2"},
		{edited("caphub", `"revision":\d+`, `"revision":9223372036854775807`), 422, "/revision"},
		{with(0, "./"+entries[0].Name), 422, "packed again"},
		{with(1, "../../etc/passwd"), 422, "unknown"},
		{with(2, entries[1].Name), 422, "repeated"},
		{with(end, "members/000002.jsonl"), 422, "out of order"},
		{with(end-1, "content/extra~9"), 422, "belongs"},
		{sealed(t, entries[:end-1]...), 422, "belongs"},
		{edited("specs", firstLine, strings.Repeat(" ", 2<<20)+"$0"), 413, "the limit is"},

		{edited("specs", firstLine, twice), 422, "specs/000001.jsonl, line 2"},
		{edited("specs", `"position"`, `"only_on_sundays":true,"position"`), 422, "only_on_sundays"},
		{edited("specs", `"secret":"[^"]+"`, `"secret":"AA=="`), 422, "a secret has"},
		{edited("specs", `"spec":{`, `"spec":{"x":"`+strings.Repeat("x", 128<<10)+`",`), 413, "/spec"},
		{edited("specs", `"spec":{("cap_id":("[^"]+"))`, `"spec":{"parent":$2,$1`), 422, "does not come before"},
		{edited("specs", firstLine, ""), 422, "but not that spec"},
		{edited("specs", `"source":"sources/ops"`, `"source":"nowhere"`), 422, "/spec/source"},
		{edited("specs", `"tags":"open"`, `"tags":{}`), 422, "not a scalar"},
		{edited("spent-ids", hubtest.SpentID, hubtest.SubscriptionID), 422, "of another"},
		{edited("members", `"user:max"`, `"team:eng"`), 422, "do not nest"},
		{edited("members", firstLine, twice), 422, "repeated"},
		{edited("names", `Kim`, `\u001b[2J`), 422, "control character"},
		{edited("names", firstLine, `$0{"did":"did:web:z.test","name":"kim ö"}`), 422, "of another"},
		{edited("hold-records", `"record":.*`, `"record":"{"}`), 422, "/record"},
		{edited("hold-records", `"kind":"captain"`, `"kind":"cook"`), 422, "/kind"},
		{edited("hold-syncs", `168h0m0s`, `1ms`), 422, "/every"},
		{edited("closed-endpoints", `http`, `\u0000`), 422, "NUL"},
		{edited("objects", `record/101`, `.hub/capabilities`), 422, "/path"},
		{edited("objects", `"open"`, `{"a":1}`), 422, "nested"},
		{edited("objects", firstLine, twice), 422, "of another"},
		{edited("assets", `"collections/A"`, `"collections/../A"`), 422, `".." segment`},
		{edited("assets", `"collections/A"`, `"elsewhere/A"`), 422, "holds assets only"},
		{edited("assets", `"collections/A"`, `"collections/a"`), 422, "of another"},
		{edited("assets", `"version":1`, `"version":0`), 422, "/version"},
		{edited("assets", `"created_at":"\d+`, `"created_at":"0000`), 422, "created_at"},
		{edited("assets", `image/png`, `a/b\r\nSet-Cookie: x`), 422, "/content_type"},
		{edited("assets", `"tags"`, `"author"`), 422, "/keys"},
		{edited("assets", `"size":2`, `"size":1`), 422, "altered"},
		{edited("assets", `"size":2`, `"size":16777217`), 413, "/size"},
		{edited("assets", `"file":"content`, `"file":"content/..`), 422, "cannot be the name"},
	} {
		got := heir.Do("PUT", "archive", c.archive)
		require.Contains(t, got.Get("detail"), c.why)
		require.Contains(t, got.Is(c.status).Get("detail"), "nothing was loaded")
	}
	requireEmptyTree(t, heir)
	require.Empty(t, heir.List("audit?kind=archive", "kind"))
	heir.Do("PUT", "archive", sealed(t, entries...)).Is(200)
}

func TestALoadKeepsToTheOwnersLimits(t *testing.T) {
	h, owner, _ := start(t)
	for _, path := range []string{"collections/a", "collections/b"} {
		owner.Do("PUT", path, strings.Repeat("x", 1000)).Is(201)
	}
	owner.Do("POST", "capabilities", "["+strings.Repeat(aSpec+",", 50)+aSpec+"]").Is(201)
	saved := string(owner.Do("GET", "archive", "").Is(200).Body)

	for flag, limit := range map[string]func(*node.Config){
		"--owner-bytes": func(c *node.Config) { c.OwnerBytes = 3000 },
		"--owner-rules": func(c *node.Config) { c.OwnerRules = 10_000 },
	} {
		heir := h.Another(limit).NewOwner()
		require.Contains(t, heir.Do("PUT", "archive", saved).Fails(403, "quota_exceeded").Get("detail"), flag)
		requireEmptyTree(t, heir)
	}

	heir := h.Another(func(c *node.Config) { c.OwnerBytes = 4000 }).NewOwner()
	heir.Do("PUT", "collections/big", strings.Repeat("x", 4000)).Fails(403, "quota_exceeded") // It starts a count.
	heir.Do("PUT", "archive", saved).Is(200)
	heir.Do("PUT", "collections/c", strings.Repeat("x", 1000)).Fails(403, "quota_exceeded")
	heir.Do("PUT", "collections/c", "x").Is(201)
}
