package console_test

import (
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
)

const storedToken = `JSON.parse(sessionStorage.caphub).token`

func signInByLink(t *testing.T, s scene) {
	link := s.signIn(s.owner)
	require.Equal(t, s.hub.PublicURL+"/console/", s.eval("location.href"))
	for _, entry := range run(s.tab, chromedp.NavigationEntries()).Entries {
		require.NotContains(t, entry.URL, "code=")
	}
	require.Equal(t, "0,", s.eval("[localStorage.length, document.cookie]"))

	run(s.tab, chromedp.Reload())
	s.click("button", "Sign out")
	s.see("main", "caphub console")
	require.Equal(t, "0", s.eval("sessionStorage.length"))

	s.expectStatus(404)
	s.eval("location.href = %q", link)
	s.see("[role=alert]", "used already")
	require.Empty(t, s.eval("location.hash"))
}

func signInByToken(t *testing.T, s scene) {
	paste := func(audience string, life time.Duration) {
		token, err := s.owner.Tokens.(*client.Key).Sign(audience, life)
		require.NoError(t, err)
		s.enter("owner", string(s.owner.DID))
		s.enter("token", token)
		s.click("button", "Sign in")
	}
	s.expectStatus(401)
	run(s.tab, chromedp.Navigate(s.hub.PublicURL+"/console"))
	paste("https://other.example", time.Hour)
	s.seeError("token", "aud")

	// The hub's leeway still admits this token, so it is the console that sees it expire.
	paste(s.hub.PublicURL, time.Second)
	s.see("[role=alert]", "expired")

	paste(s.hub.PublicURL, time.Hour)
	s.see(".account", string(s.owner.DID))
	token := s.eval(storedToken)
	unsigned := token[:strings.LastIndex(token, ".")] + ".AAAA"
	s.eval("sessionStorage.caphub = sessionStorage.caphub.replace(%q, %q)", token, unsigned)
	s.click("nav a", "Audit")
	s.see("[role=alert]", "no longer accepts")
	require.Equal(t, "0", s.eval("sessionStorage.length"))
}

func uploadedPage(t *testing.T, s scene) {
	s.owner.Store(`"did":"anyone","path":"stores/site/*","allow":"R"`)
	s.owner.Do("PUT", "stores/site/page.html", `<p>untouched</p><script>document.body.textContent = sessionStorage.caphub</script>`, "Content-Type: text/html").Is(201)
	s.signIn(s.owner)
	token := s.eval(storedToken)

	run(s.tab, chromedp.Navigate(s.hub.PublicURL+"/.identity/"+string(s.owner.DID)+"/stores/site/page.html"))
	s.awaitError("Blocked script execution")
	require.Equal(t, "untouched", s.eval("document.body.innerText"))
	// Even a script that did run there would have no origin, and so no storage.
	require.Equal(t, "SecurityError", s.eval("(() => { try { return sessionStorage.caphub } catch (error) { return error.name } })()"))

	run(s.tab, chromedp.Navigate(s.hub.PublicURL+"/console/"))
	require.Equal(t, token, s.eval(storedToken), "the token was in this tab all along")
}
