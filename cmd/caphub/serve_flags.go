package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/node"
)

// privateLease is the default with the private database, where one machine has the only clock.
const privateLease = 10 * time.Millisecond

type serveFlags struct {
	node.Config
	listen, metricsListen string
	owners, allowOutbound []string
	trustedProxies        []string
	limits                limitFlags
	logLevel              slog.Level
	logFormat             string
	// given reports whether a flag was set, on the command line or in the environment.
	given func(name string) bool
}

func (s *serveFlags) bind(flags *pflag.FlagSet) {
	s.given = flags.Changed
	flags.StringVar(&s.listen, "listen", defaultListen, "the `address` to serve on")
	flags.StringVar(&s.metricsListen, "metrics-listen", "", "a private `address` for Prometheus metrics and Go's profiles")
	flags.StringVar(&s.PublicURL, "public-url", "", "the `URL` that callers use, and the audience of their tokens (default: from --listen)")
	flags.StringVar(&s.DatabaseURL, "database-url", "", "the `URL` of a PostgreSQL 15 or later, also DATABASE_URL (default: a private one in --data-dir)")
	flags.StringSliceVar(&s.owners, "owners", nil, "the `DIDs` and DID patterns that may keep data here, or * for all (default: the local identity)")
	flags.StringVar(&s.PLCURL, "plc-url", "https://plc.directory", "the `URL` of the directory for did:plc")
	flags.StringVar(&s.DIDResolver, "did-resolver", "", "the `URL` of a Universal Resolver, for other DID methods")
	flags.StringVar(&s.HandleResolver, "handle-resolver", "", "the `URL` of a service with com.atproto.identity.resolveHandle, in place of DNS and well-known")
	flags.StringVar(&s.OIDCIssuer, "oidc-issuer", "", "the `URL` of an OIDC provider whose tokens give user: and group: callers")
	flags.StringVar(&s.OIDCAudience, "oidc-audience", "", "the `audience` that the OIDC provider's tokens must have")
	flags.StringArrayVar(&s.OIDCGroupsClaims, "oidc-groups-claim", nil, "a `claim` that holds groups: its name, or a JSON Pointer; may be repeated (default: groups)")
	flags.StringVar(&s.OIDCAudienceClaim, "oidc-audience-claim", "", "the `claim` that holds the audience, such as client_id (default: aud)")
	flags.BoolVar(&s.AuthZENStrict, "authzen-strict", false, "follow OpenID's certification for AuthZEN: a JSON Content-Type is required, and a subject's type counts")
	flags.StringSliceVar(&s.CORSOrigins, "cors-origins", nil, "the `origins` whose pages may call the hub from a browser, or * for all")
	flags.StringSliceVar(&s.trustedProxies, "trusted-proxies", nil, "the `CIDRs` of proxies whose X-Forwarded-For counts for rate limits")
	flags.StringVar(&s.RegistryService, "registry-service", "registry", "the container registry's `name`, which is the audience of its tokens")
	flags.StringSliceVar(&s.allowOutbound, "allow-outbound", nil, "the `CIDRs` that callbacks and lookups may reach although they are not public")
	flags.DurationSliceVar(&s.RetrySchedule, "retry-schedule", delivery.StandardSchedule(), "the `waits` between the attempts of a delivery")
	flags.DurationVar(&s.DeliveryRetention, "delivery-retention", 7*24*time.Hour, "how long the delivery log is kept")
	flags.DurationVar(&s.AuditRetention, "audit-retention", 90*24*time.Hour, "how long the audit trail is kept")
	flags.BoolVar(&s.AuditDecisions, "audit-decisions", false, "put allows and the answers of checks in the audit trail too")
	s.limits.bind(flags)
	flags.DurationVar(&s.Lease, "lease", 0, "how `long` checks may use one read of the rules, up to 1s; each change of rules waits that long (default: 10ms with the private database, else 0)")
	flags.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "the lowest `level` to log: debug, which has every request, info, warn or error")
	flags.StringVar(&s.logFormat, "log-format", "text", "the `format` of the log: text or json")
}

// complete checks the flags, and turns them into the node's configuration.
func (s *serveFlags) complete(a *app) error {
	s.DatabaseURL = cmp.Or(s.DatabaseURL, os.Getenv("DATABASE_URL"))
	if s.DatabaseURL == "" && !s.given("lease") {
		s.Lease = privateLease
	}
	if err := s.limits.complete(&s.Config, s.given, debug.SetMemoryLimit(-1)); err != nil {
		return err
	}
	options := &slog.HandlerOptions{Level: s.logLevel}
	switch s.logFormat {
	case "text":
		s.Log = slog.New(slog.NewTextHandler(os.Stderr, options))
	case "json":
		s.Log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	default:
		return errors.New("--log-format must be text or json")
	}
	var err error
	if s.AllowOutbound, err = parseCIDRs("--allow-outbound", s.allowOutbound); err != nil {
		return err
	}
	if s.TrustedProxies, err = parseCIDRs("--trusted-proxies", s.trustedProxies); err != nil {
		return err
	}
	for i, text := range s.CORSOrigins {
		if s.CORSOrigins[i], err = parseOrigin(strings.TrimSpace(text)); err != nil {
			return fmt.Errorf("--cors-origins: %w", err)
		}
	}
	for _, text := range s.owners {
		owner, err := a.grantee(strings.TrimSpace(text))
		if err != nil {
			return fmt.Errorf("--owners: %w", err)
		}
		if owner.String() != "*" && !strings.HasPrefix(owner.String(), "did:") {
			return fmt.Errorf("--owners: %q is not a DID, a DID pattern or *", text)
		}
		s.Owners = append(s.Owners, owner)
	}
	return s.Check()
}

func parseCIDRs(flag string, texts []string) (prefixes []netip.Prefix, err error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf(`%s: %q is not a CIDR, such as "127.0.0.1/32"`, flag, text)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}

// parseOrigin returns "*", or an origin as a browser writes it.
func parseOrigin(text string) (string, error) {
	if text == "*" {
		return text, nil
	}
	origin := strings.TrimSuffix(strings.ToLower(text), "/")
	u, err := url.Parse(origin)
	isWildOrForeign := func(r rune) bool { return r == '*' || r > unicode.MaxASCII }
	if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host ||
		strings.ContainsFunc(origin, isWildOrForeign) {
		return "", fmt.Errorf(`%q is not an origin: write each in ASCII, with no path or wildcard, as in "https://app.example.com", or "*" for all`, text)
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return strings.TrimSuffix(origin, defaultPort), nil
}

// readHold reads the variables that an ATCR hold is set up with. Its owner is admitted too.
func (s *serveFlags) readHold(a *app) (err error) {
	if text := os.Getenv("HOLD_ALLOW_ALL_CREW"); text != "" {
		if s.AllowAllCrew, err = strconv.ParseBool(text); err != nil {
			return fmt.Errorf("HOLD_ALLOW_ALL_CREW must be true or false, not %q", text)
		}
	}
	if os.Getenv("HOLD_OWNER") == "" {
		if s.AllowAllCrew {
			return errors.New("HOLD_ALLOW_ALL_CREW needs HOLD_OWNER, the DID whose hold it opens")
		}
		return nil
	}
	owner, err := a.did(os.Getenv("HOLD_OWNER"))
	if err != nil {
		return fmt.Errorf("HOLD_OWNER: %w", err)
	}
	if s.Hold, err = crew.NewHold(owner, defaultHold()); err != nil {
		return fmt.Errorf("HOLD_NAME: %w", err)
	}
	s.Owners = append(s.Owners, owner.Grantee())
	return nil
}
