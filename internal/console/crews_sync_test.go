package console_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func syncFromAHold(t *testing.T, s scene) {
	captain := s.owner.NewCaller()
	hold := hubtest.NewHoldPDS(t)
	hold.Put("io.atcr.hold.captain", "self", `{"owner":"`+string(captain.DID)+`","public":false}`)
	_, err := s.owner.SyncFrom(t.Context(), "images", hold.DID)
	require.NoError(t, err)

	s.signIn(s.owner)
	s.visit("crews?hold=images")
	s.see("p code", string(hold.DID))
	s.see("p code", string(captain.DID))
	s.click("button", "Sync now")
	s.see("dialog code", string(hold.DID))
	s.submit("1 unchanged")

	s.click("button", "Change")
	s.click("[name=public]", "")
	s.submit("Captain record saved")
	require.Empty(t, s.owner.Do("GET", "holds/images/captain", "").Is(200).Get("owner"))
	require.Equal(t, "granted", captain.Reason("X", "holds/images/app"))
}
