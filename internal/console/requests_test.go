package console_test

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func decideRequests(t *testing.T, s scene) {
	alice := s.owner.NewCaller()
	ask := func(path string) string {
		return alice.Do("POST", "requests", `{"allow":"CR","path":"`+path+`"}`).Is(202).Get("id")
	}
	ask("collections/*")
	admin := ask(".hub/*")
	ask("stores/a/*")
	ask("stores/b/*")
	s.signIn(s.owner)
	s.visit("requests")

	s.click("td button", "Approve")
	s.enter("path", "collections/notes/*")
	s.click("[name=allow][value=C]", "")
	s.submit("Request approved")
	require.Equal(t, "granted", alice.Reason("R", "collections/notes/1"))
	require.Equal(t, "no_grant", alice.Reason("C", "collections/notes/1"))
	require.Equal(t, "no_grant", alice.Reason("R", "collections/other"))

	s.see("td .warn", "can grant anything")
	s.click("td input", "")
	s.click("button", "Reject selected")
	s.enter("reason", "Too much")
	s.submit("1 request rejected")
	require.Equal(t, "Too much", alice.Do("GET", "requests/"+admin, "").Is(200).Get("reason"))

	s.click("label", "Select all")
	s.click("button", "Approve selected")
	s.submit("2 requests approved")
	s.see(".empty", "No request is waiting")
	require.Equal(t, "granted", alice.Reason("C", "stores/b/1"))
}
