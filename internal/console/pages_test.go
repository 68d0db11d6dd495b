package console_test

import (
	"fmt"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func emptyAndRefused(_ *testing.T, s scene) {
	s.signIn(s.owner)
	for route, advice := range map[string]string{
		"grants": "New grant", "try": "choose Try", "who": "Type the path", "requests": "caphub request",
		"crews": "Type a name", "deliveries": "callback", "audit": "Create a grant",
	} {
		s.visit(route)
		s.see(".empty p", advice)
	}

	s.expectStatus(403)
	run(s.tab, chromedp.Navigate("about:blank"))
	s.signIn(s.owner.NewCaller())
	for route, grant := range map[string]string{
		"grants": "R on .hub/capabilities", "who?path=profile": "R on .hub/capabilities", "requests": "U on .hub/requests",
		"crews?hold=images": "R on .hub/holds/images", "deliveries": "R on .hub/deliveries", "audit": "R on .hub/audit",
	} {
		s.visit(route)
		s.see("[role=alert]", grant)
	}
	s.visit("try")
	s.enter("path", "profile")
	s.click("form button", "Try")
	s.see("[role=alert]", "X on .hub/check")
}

func hostileText(t *testing.T, s scene) {
	const markup = "<img src=x onerror=alert(1)>"
	const path, prose = "collections/" + markup, markup + "\u202egnp.exe"
	subscriber := hubtest.NewSubscriber(t)
	alice := s.owner.NewCaller()
	s.owner.Store(`"did":%q,"path":%q,"allow":"R","ext":{"callbacks":[{"events":["created"],"uri":%q}]}`, alice.DID, path, subscriber.URL)
	s.owner.Do("PUT", "collections/"+url.PathEscape(markup), "{}").Is(201)
	alice.Do("POST", "requests", fmt.Sprintf(`{"path":"profile","allow":"R","message":%q}`, prose)).Is(202)
	s.owner.Do("PUT", "holds/images/barred/one", fmt.Sprintf(`{"member":%q,"reason":%q}`, alice.DID, prose+"\u2066")).Is(201)
	s.owner.Do("PUT", "holds/images/captain", "{}").Is(201)
	for range len(s.hub.Config.RetrySchedule) + 1 {
		subscriber.Next().Answer(500, markup)
	}
	awaitFailure := func() {
		hubtest.Eventually(t, "the delivery has failed", func() bool { return len(s.owner.List("deliveries?status=failed", "id")) == 1 })
	}
	awaitFailure()

	s.signIn(s.owner)
	run(s.tab, chromedp.EmulateViewport(375, 700))
	showsAsText := func(selector, text string) {
		t.Helper()
		s.see(selector, text)
		require.Equal(t, "null", s.eval(`document.querySelector("main img")`))
		require.NotContains(t, s.eval("document.body.textContent"), "\u202e")
		require.Equal(t, "true", s.eval("document.documentElement.scrollWidth <= document.documentElement.clientWidth"), "%s scrolls sideways", s.eval("location.hash"))
	}
	for _, page := range [][3]string{
		{"grants", "td code", path},
		{"who?path=" + url.QueryEscape(path), "td", string(alice.DID)},
		{"requests", "blockquote", markup + "U+202Egnp.exe"},
		{"crews?hold=images", "td", markup + "U+202Egnp.exeU+2066"},
		{"audit", "td code", path},
		{"deliveries?status=failed", "td pre", markup},
	} {
		s.visit(page[0])
		showsAsText(page[1], page[2])
	}

	s.click("td button", "Replay")
	s.submit("1 delivery queued")
	require.Equal(t, path, subscriber.Next().Answer(410, "").Get("data/path"))
	awaitFailure()
	s.click("button", "Replay all that failed")
	s.submit("1 delivery queued, 1 endpoint reopened")
	subscriber.Next().Answer(204, "")

	s.visit("try")
	s.enter("subject/did", string(alice.DID))
	s.enter("path", path)
	s.click("form button", "Try")
	showsAsText(".verdict", markup)
}
