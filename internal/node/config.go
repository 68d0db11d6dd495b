package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/identity"
)

// Config is what an operator chooses. The flags of "caphub serve" document each part.
type Config struct {
	// PublicURL is taken from the listener if it is empty.
	PublicURL   string
	DatabaseURL string
	Owners      []capspec.Grantee

	PLCURL, DIDResolver, HandleResolver string
	OIDCIssuer, OIDCAudience            string
	RegistryService                     string
	AllowOutbound                       []netip.Prefix

	RetrySchedule     []time.Duration
	DeliveryRetention time.Duration
	AuditRetention    time.Duration
	AuditDecisions    bool
	RulesMemory       int

	// Hold is reconciled at the start, if it has an owner.
	Hold         crew.Hold
	AllowAllCrew bool

	// Metrics, if set, serves metrics and profiles. They need no token, so it must not be public.
	Metrics net.Listener
	Log     *slog.Logger
}

// Check refuses a configuration that cannot work or would be unsafe.
func (c *Config) Check() error {
	for flag, value := range map[string]string{
		"--plc-url": c.PLCURL, "--did-resolver": c.DIDResolver, "--handle-resolver": c.HandleResolver, "--oidc-issuer": c.OIDCIssuer,
	} {
		if u, err := url.Parse(value); value != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
			return fmt.Errorf(`%s must be a URL that starts with "https://" or "http://"`, flag)
		}
	}
	switch {
	case (c.OIDCIssuer == "") != (c.OIDCAudience == ""):
		return errors.New("--oidc-issuer and --oidc-audience go together: without an audience, a token meant for any other service would be accepted here")
	case slices.ContainsFunc(c.RetrySchedule, func(wait time.Duration) bool { return wait <= 0 }):
		return errors.New("each wait of --retry-schedule must be above zero")
	case c.DeliveryRetention <= 0 || c.AuditRetention <= 0 || c.RulesMemory <= 0:
		return errors.New("a retention and --rules-memory must be above zero")
	}
	return nil
}

// addresses are the names that the hub goes by.
type addresses struct {
	publicURL string
	did       capspec.DID
	audiences []string
}

func resolveAddresses(configured string, listener net.Addr) (a addresses, err error) {
	if a.publicURL = strings.TrimSuffix(configured, "/"); configured == "" {
		at, err := netip.ParseAddrPort(listener.String())
		if err != nil {
			return a, err
		}
		if at.Addr().IsUnspecified() {
			at = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), at.Port())
		}
		a.publicURL = "http://" + at.String()
	}
	u, err := url.Parse(a.publicURL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || a.publicURL != u.Scheme+"://"+u.Host {
		return a, errors.New(`--public-url must be an origin with no path, such as "https://hub.example.com"`)
	}
	urls := []string{a.publicURL}
	if ip, _ := netip.ParseAddr(u.Hostname()); ip.IsLoopback() {
		urls = append(urls, strings.Replace(a.publicURL, strings.TrimSuffix(u.Host, ":"+u.Port()), "localhost", 1))
	} else if u.Hostname() == "localhost" {
		urls = append(urls, strings.Replace(a.publicURL, "localhost", "127.0.0.1", 1))
	}
	for _, origin := range urls {
		// An IPv6 address has no did:web; on loopback, "localhost" stands in.
		if did, err := identity.WebDID(origin); err == nil {
			a.did, a.audiences = cmp.Or(a.did, did), append(a.audiences, string(did))
		}
	}
	if a.audiences = append(urls, a.audiences...); a.did == "" {
		return a, fmt.Errorf("%s cannot be written as a did:web: give --public-url with a host name", a.publicURL)
	}
	return a, nil
}
