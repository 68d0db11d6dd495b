package console_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

// foreignPage is an application on another origin. Each attempt leaves its outcome in results.
const foreignPage = `<!doctype html><link rel="icon" href="data:,"><script>
let results
async function use(owner, token) {
  results = undefined
  const attempt = (run) => run().catch((error) => error.name)
  const auth = { Authorization: "Bearer " + token }
  results = [
    await attempt(async () => {
      const headers = { ...auth, "Hub-Object": '{"by":"page"}', "If-None-Match": "*" }
      const response = await fetch(owner + "/collections/note", { method: "PUT", headers, body: "hello" })
      return response.status + " " + response.headers.get("ETag")
    }),
    await attempt(async () => {
      const response = await fetch(owner + "/collections/note", { headers: { ...auth, Range: "bytes=1-" } })
      return await response.text() + " " + JSON.parse(response.headers.get("Hub-Object")).by
    }),
    await attempt(async () => (await fetch(owner + "/profile")).text()),
    await attempt(async () => (await fetch(owner + "/collections", { method: "POST", mode: "no-cors", body: "x" })).type),
  ]
}
</script>`

func TestAPageOnAnotherOriginReadsAndWritesOnlyIfItIsAdmitted(t *testing.T) {
	b := newTab(startBrowser(t), t)
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, foreignPage)
	}))
	defer site.Close()
	closed := hubtest.Start(t)
	open := closed.Another(func(c *node.Config) { c.CORSOrigins = []string{site.URL} })
	owner := closed.NewOwner()
	owner.Do("PUT", "profile", "public").Is(201)
	owner.Store(`"did":"anyone","path":"profile","allow":"R"`)
	owner.Store(`"did":"anyone","path":"collections/*","allow":"C"`)
	b.expected = append(b.expected, "CORS policy", "Failed to load resource")
	run(b, chromedp.Navigate(site.URL))
	use := func(h *hubtest.Hub) string {
		token, err := owner.Tokens.Token(t.Context(), h.PublicURL)
		require.NoError(t, err)
		b.eval("void use(%q, %q)", h.PublicURL+"/.identity/"+string(owner.DID), token)
		b.until("results")
		return b.eval("results")
	}

	require.Equal(t, "TypeError,TypeError,TypeError,opaque", use(closed))
	require.Empty(t, owner.List("collections", "path"), "not even the POST that needs no preflight")
	require.Equal(t, `201 "1",ello page,public,opaque`, use(open))
	require.Len(t, owner.List("collections", "path"), 2)
}
