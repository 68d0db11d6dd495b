package outbound

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests ask the guard about addresses and dial none of them.

func TestGuardRefusesWhatIsNotPublic(t *testing.T) {
	g := newGuard(nil)
	for _, text := range []string{
		"0.0.0.0", "10.1.2.3", "100.64.0.1", "127.0.0.1", "127.9.9.9", "169.254.1.1", "172.16.0.1", "192.168.1.1",
		"224.0.0.1", "255.255.255.255", "::", "::1", "fe80::1", "fe80::1%eth0", "fd00::1", "ff02::1",
		"::ffff:10.0.0.1", "::ffff:127.0.0.1", "64:ff9b::a00:1", "2002:a00:1::1", "2001:db8::1%eth0",
	} {
		addr := netip.MustParseAddr(text)
		err := g.check(addr)
		require.ErrorIs(t, err, ErrRefused, text)
		require.ErrorContains(t, err, "--allow-outbound "+addr.Unmap().WithZone("").String())
	}
	require.ErrorIs(t, g.check(netip.Addr{}), ErrRefused)
	for _, text := range []string{"11.0.0.1", "172.32.0.1", "::ffff:11.0.0.1", "2600::1"} {
		require.NoError(t, g.check(netip.MustParseAddr(text)), text)
	}
}

func TestGuardAdmitsOnlyTheGivenRanges(t *testing.T) {
	g := newGuard([]netip.Prefix{
		netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("fd00::/64"), netip.MustParsePrefix("127.0.0.1/32"),
	})
	for text, want := range map[string]struct{ admitted, plain bool }{
		"10.1.2.3":        {admitted: true},
		"::ffff:10.1.2.3": {admitted: true},
		"fd00::1":         {admitted: true},
		"11.0.0.1":        {admitted: true},
		"127.0.0.1":       {admitted: true, plain: true},
		"127.0.0.2":       {},
		"::1":             {},
		"10.2.0.1":        {},
		"fd00:0:0:1::1":   {},
	} {
		addr := netip.MustParseAddr(text)
		require.Equal(t, want.admitted, g.check(addr) == nil, text)
		require.Equal(t, want.plain, g.checkLoopback(addr) == nil, text)
	}
	require.ErrorContains(t, g.checkLoopback(netip.MustParseAddr("11.0.0.1")), "use https")
}
