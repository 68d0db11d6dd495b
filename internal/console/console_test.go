package console_test

import (
	"testing"

	"github.com/caphub/caphub/internal/hubtest"
)

// scene is what one scenario has to itself: a tab that is not signed in, and an owner.
type scene struct {
	*tab
	hub   *hubtest.Hub
	owner *hubtest.Caller
}

// The scenarios share a browser and a hub, since starting those takes most of the time.
func TestInABrowser(t *testing.T) {
	browser := startBrowser(t)
	hub := hubtest.Start(t)
	for _, scenario := range []struct {
		name string
		play func(*testing.T, scene)
	}{
		{"a link signs in once and leaves no secret in the URL", signInByLink},
		{"a pasted token lasts until it expires or is refused", signInByToken},
		{"a grant is made, edited, tried and revoked", grantLifecycle},
		{"an edit keeps what it does not touch and overwrites nobody", carefulEdit},
		{"grants are searched and paged", searchAndPage},
		{"who can shows limits and admits to more", whoCan},
		{"requests are narrowed, approved and rejected", decideRequests},
		{"a crew is managed", manageCrew},
		{"a crew is synced from a hold", syncFromAHold},
		{"every page advises when empty and names the grant it lacks", emptyAndRefused},
		{"markup is text on every page, which fits a phone", hostileText},
		{"a doubtful grant is stored with warnings", doubtfulGrant},
		{"an uploaded page cannot read the token", uploadedPage},
	} {
		t.Run(scenario.name, func(t *testing.T) {
			scenario.play(t, scene{newTab(browser, t), hub, hub.NewOwner().In(t)})
		})
	}
}
