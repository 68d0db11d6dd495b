package node

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/lease"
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

	OIDCGroupsClaims  []string
	OIDCAudienceClaim string

	AuthZENStrict  bool
	CORSOrigins    []string
	TrustedProxies []netip.Prefix

	RetrySchedule     []time.Duration
	DeliveryRetention time.Duration
	AuditRetention    time.Duration
	AuditDecisions    bool
	RulesMemory       int
	Lease             time.Duration

	// OwnerRules and OwnerBytes bound one owner, in bytes. With 0, the first is RulesMemory and the second none.
	OwnerRules int
	OwnerBytes int64

	// If Hold has an owner, its crew record "allow-all" is made to match AllowAllCrew at the start.
	Hold         crew.Hold
	AllowAllCrew bool

	// Metrics, if set, serves metrics and profiles. They need no token, so it must not be public.
	Metrics net.Listener
	Log     *slog.Logger
}

// Check refuses a configuration that cannot work or would be unsafe.
func (c *Config) Check() error {
	urls := map[string]string{
		"--plc-url":         c.PLCURL,
		"--did-resolver":    c.DIDResolver,
		"--handle-resolver": c.HandleResolver,
		"--oidc-issuer":     c.OIDCIssuer,
	}
	for flag, value := range urls {
		if value != "" && !isHTTPURL(value) {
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
	case c.OwnerRules < 0 || c.OwnerBytes < 0:
		return errors.New("--owner-rules and --owner-bytes cannot be below zero")
	case c.Lease != 0 && (c.Lease < time.Millisecond || c.Lease > lease.Max):
		return fmt.Errorf("--lease must be 0, or from 1ms to %v: each change of rules waits that long", lease.Max)
	}
	_, err := c.oidc()
	return err
}

func isHTTPURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && hasHTTPScheme(u)
}

func hasHTTPScheme(u *url.URL) bool { return u.Scheme == "http" || u.Scheme == "https" }
