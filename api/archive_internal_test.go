package api

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAStreamIsNotBlamedForTheHubsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p streamPace
		require.Equal(t, maxLag, time.Until(p.resume()))
		time.Sleep(5 * time.Second) // The other side is silent.
		p.pause(0)
		time.Sleep(time.Hour) // The hub works.
		require.Equal(t, maxLag-5*time.Second, time.Until(p.resume()))
		p.pause(1 << 30)
		require.Equal(t, maxLag, time.Until(p.resume()))
	})
}
