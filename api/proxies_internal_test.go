package api

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyTrustedProxiesNameTheClient(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fd00::/8")}
	for _, row := range []struct {
		peer         string
		forwardedFor []string
		want         string
	}{
		{"192.0.2.1", []string{"198.51.100.1"}, "192.0.2.1"},
		{"10.0.0.1", nil, "10.0.0.1"},
		{"10.0.0.1", []string{"198.51.100.1, 192.0.2.1"}, "192.0.2.1"},
		{"10.0.0.1", []string{"198.51.100.1", "192.0.2.1,10.0.0.2"}, "192.0.2.1"},
		{"10.0.0.1", []string{"10.0.0.3, 10.0.0.2"}, "10.0.0.3"},
		{"10.0.0.1", []string{"192.0.2.1, unknown"}, "10.0.0.1"},
		{"10.0.0.1", []string{"192.0.2.1:4711"}, "192.0.2.1"},
		{"10.0.0.1", []string{"192.0.2.1, ::ffff:10.0.0.2"}, "192.0.2.1"},
		{"fd00::1", []string{"[2001:db8::1]:443"}, "2001:db8::1"},
		{"fd00::1", []string{"[2001:db8::1]"}, "2001:db8::1"},
	} {
		got := clientAddress(netip.MustParseAddr(row.peer), row.forwardedFor, trusted)
		assert.Equal(t, row.want, got.String(), "%+v", row)
	}
}
