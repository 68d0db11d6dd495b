package console_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// storeReaders lets did:web:reader-000.example and so on read collections/shared.
func storeReaders(owner *hubtest.Caller, n int) {
	specs := make([]string, n)
	for i := range specs {
		specs[i] = fmt.Sprintf(`{"did":"did:web:reader-%03d.example","path":"collections/shared/*","allow":"R"}`, i)
	}
	owner.Do("POST", "capabilities", "["+strings.Join(specs, ",")+"]").Is(201)
}

func grantLifecycle(t *testing.T, s scene) {
	alice := s.owner.NewCaller()
	s.signIn(s.owner)

	s.expectStatus(422)
	s.click("button", "New grant")
	s.enter("did", string(alice.DID))
	s.enter("path", "collections/../photos")
	s.click("[name=allow][value=R]", "")
	s.click("dialog button", "Create")
	s.seeError("path", "..")
	s.enter("path", "collections/photos/*")
	s.submit("Grant created")
	s.see(`td [aria-label="allow read"]`, "R")
	require.Equal(t, "granted", alice.Reason("R", "collections/photos/1"))

	s.click("td button", "Edit")
	s.click("[name=deny][value=D]", "")
	s.submit("Grant saved")
	s.see(`td [aria-label="deny delete"]`, "D")
	require.Equal(t, "Edit", s.eval("document.activeElement.textContent"), "the focus is back on the redrawn row")

	s.visit("try")
	s.enter("subject/did", string(alice.DID))
	s.enter("path", "collections/photos/1")
	for operation, verdict := range map[string][2]string{
		"R": {"Allowed", "applies"}, "U": {"no_grant", "fails on operation"}, "D": {"denied", "applies"},
	} {
		s.enter("operation", operation)
		s.click("form button", "Try")
		s.see(".verdict", verdict[0])
		s.see("td", verdict[1])
	}

	s.visit("audit?kind=spec.updated")
	s.click("td button", "Details")
	s.see("dialog [data-label=After] .changed", "---D-")

	// From here on, by keyboard alone.
	s.visit("grants")
	s.tabTo("Revoke")
	s.press(kb.Enter)
	s.see("dialog", "Revoke this grant?")
	s.press(kb.Escape)
	s.until(`!document.querySelector("dialog") && document.activeElement.textContent === "Revoke"`)
	require.Equal(t, "granted", alice.Reason("R", "collections/photos/1"))
	s.press(kb.Enter)
	s.see("dialog", "Revoke this grant?")
	s.tabTo("Revoke")
	s.press(kb.Enter)
	s.see(".empty", "No grants yet")
	require.Equal(t, "true", s.eval(`document.activeElement.matches(".panel")`))
	require.Equal(t, "no_grant", alice.Reason("R", "collections/photos/1"))
}

func carefulEdit(t *testing.T, s scene) {
	alice := s.owner.NewCaller()
	parent := s.owner.Store(`"did":%q,"path":"collections/*","allow":"CRUD","delegable":true`, alice.DID)
	id := alice.Store(`"did":"did:web:bob.example","path":"collections/a/*","allow":"R","parent":%q,"expires_at":"2999-01-02T03:04:05.678901Z",
		"object_filters":{"serial":9007199254740993},"ext":{"note":{"ratio":0.10000000000000000001}}`, parent)
	stored := func() string { return string(s.owner.Do("GET", "capabilities/"+id, "").Is(200).Body) }
	before := stored()

	s.signIn(s.owner)
	s.visit("grants?search=bob.example")
	s.see("td", "serial = 9007199254740993")
	s.click("td button", "Edit")
	s.click("[name=allow][value=U]", "")
	s.enter("argument_filters", `{"batch": 18446744073709551615`)
	s.click("dialog button", "Save")
	s.seeError("argument_filters", "not a JSON object")
	s.enter("argument_filters", `{"batch": 18446744073709551615}`)
	s.submit("Grant saved")
	after := strings.NewReplacer(`"-R---"`, `"-RU--"`, `"ext"`, `"argument_filters":{"batch":18446744073709551615},"ext"`).Replace(before)
	require.Equal(t, after, stored())

	s.expectStatus(412)
	s.click("td button", "Edit")
	s.enter("path", "collections/b/*")
	s.owner.Do("PUT", "capabilities/"+id, before).Is(200)
	s.click("dialog button", "Save")
	s.see("dialog [role=alert]", "changed this grant")
	require.Equal(t, before, stored())
}

func searchAndPage(t *testing.T, s scene) {
	storeReaders(s.owner, 60)
	s.signIn(s.owner)
	require.Equal(t, "50", s.rows())
	s.click("button", "Next")
	s.see("tbody tr:first-child", "reader-050")
	require.Equal(t, "10", s.rows())
	s.click("button", "Previous")
	s.see("tbody tr:first-child", "reader-000")

	s.enter("search", "READER-057")
	s.see("tbody tr:only-child", "reader-057")

	s.click("button", "New grant")
	s.enter("did", "anyone")
	s.enter("path", "profile")
	s.click("[name=allow][value=R]", "")
	s.submit("Grant created")
	s.see("tbody tr:only-child", "profile")
}

func whoCan(t *testing.T, s scene) {
	storeReaders(s.owner, 120)
	s.owner.Store(`"did":"*","path":"collections/*","allow":"U","argument_filters":{"ward":"east"}`)
	s.owner.Store(`"did":"did:web:mallory.example","path":"*","deny":"U"`)
	marks := func(grantee string) string {
		return s.eval(`[...%s.querySelectorAll(".mark")].map((mark) => mark.textContent).join(" ")`, find("tbody tr", grantee))
	}
	s.signIn(s.owner)
	s.visit("who")
	s.enter("path", "collections/shared/1")
	s.click("form button", "Show")
	s.see(".notice", "not everyone")
	s.see("td", `U if argument ward = "east"; except did:web:mallory.example`)
	require.Equal(t, "– ? ✓* – –", marks("any caller with a token"))

	s.click("button", "Show more")
	s.see("td", "reader-119")
	require.Equal(t, "– – ✓* – –", marks("any caller with a token"))
	require.Equal(t, "– ✓ – – –", marks("reader-119"))
	require.NotContains(t, s.eval("document.body.innerText"), "not everyone")
}

func doubtfulGrant(t *testing.T, s scene) {
	s.signIn(s.owner)
	s.click("button", "New grant")
	s.enter("did", "user:a,user:b")
	s.enter("path", "secret/")
	s.click("[name=deny][value=R]", "")
	s.click("dialog button", "Create")
	s.see("dialog .warn", `write "secret/*"`)
	s.see("dialog .warn", "one spec for each user")
	require.Len(t, s.owner.List("capabilities", "cap_id"), 1)
}
