package console_test

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func manageCrew(t *testing.T, s scene) {
	alice := s.owner.NewCaller()
	s.expectStatus(404) // the hold has no captain record at first
	s.signIn(s.owner)
	s.visit("crews")
	s.enter("hold", "images")
	s.click("form button", "Open")

	s.expectStatus(422)
	s.click("button", "Add member")
	s.enter("member", "regex:.*")
	s.click("dialog button", "Save")
	s.seeError("member", "not supported")
	s.enter("member", string(alice.DID))
	s.submit("Member added")
	require.Equal(t, "granted", alice.Reason("U", "holds/images/app"))

	s.click("button", "Add member")
	s.enter("member", string(alice.DID))
	s.enter("role", "read")
	s.submit("Record replaced")
	require.Equal(t, "no_grant", alice.Reason("U", "holds/images/app"))

	s.click("button", "Bar someone")
	s.enter("member", string(alice.DID))
	s.submit("Barred")
	require.Equal(t, "denied", alice.Reason("R", "holds/images/app"))
	s.click("td button", "Lift")
	s.submit("Bar lifted")
	require.Equal(t, "granted", alice.Reason("R", "holds/images/app"))

	s.click("button", "Change")
	s.click("[name=public]", "")
	s.submit("Captain record saved")
	require.Equal(t, "granted", s.owner.Anonymous().Reason("R", "holds/images/app"))

	s.click("button", "Schedule")
	s.enter("every", "2h")
	s.submit("Schedule saved")
	s.see("dd", "Every 2h")

	s.expectStatus(502) // a did:key has no PDS
	s.click("button", "Sync now")
	s.click("dialog button", "Sync")
	s.see("dialog [role=alert]", "Nothing was changed")

	s.visit("grants?search=holds/images/crew")
	s.see("td a", "holds/images/crew/")
	require.Equal(t, "View", s.eval(`document.querySelector("td.controls").textContent`), "a derived spec has no Edit or Revoke")
}
