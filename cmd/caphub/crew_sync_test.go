package main

import (
	"fmt"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/caphub/caphub/internal/hubtest"
)

// atcrHold returns a command that runs a stand-in for an ATCR hold, and sets a variable
// to its DID: atcr-hold NAME CAPTAIN MEMBER. The member may read, and has an unknown permission.
// Another member has no permission at all.
func atcrHold(t *testing.T) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, _ bool, args []string) {
		hold := hubtest.NewHoldPDS(t)
		hold.Put("io.atcr.hold.captain", "self", fmt.Sprintf(`{"owner":%q,"public":false}`, args[1]))
		hold.Put("io.atcr.hold.crew", "first", fmt.Sprintf(`{"member":%q,"permissions":["blob:read","new"]}`, args[2]))
		hold.Put("io.atcr.hold.crew", "idle", `{"member":"did:web:idle.test","role":"owner","permissions":[]}`)
		ts.Setenv(args[0], string(hold.DID))
	}
}
