package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/localpg"
	"github.com/caphub/caphub/internal/node"
)

type serveFlags struct {
	node.Config
	listen, metricsListen string
	owners, allowOutbound []string
	rulesMiB              int
	logLevel              slog.Level
	logFormat             string
}

func (s *serveFlags) bind(flags *pflag.FlagSet) {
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
	flags.StringVar(&s.RegistryService, "registry-service", "registry", "the container registry's `name`, which is the audience of its tokens")
	flags.StringSliceVar(&s.allowOutbound, "allow-outbound", nil, "the `CIDRs` that callbacks and lookups may reach although they are not public")
	flags.DurationSliceVar(&s.RetrySchedule, "retry-schedule", delivery.StandardSchedule(), "the `waits` between the attempts of a delivery")
	flags.DurationVar(&s.DeliveryRetention, "delivery-retention", 7*24*time.Hour, "how long the delivery log is kept")
	flags.DurationVar(&s.AuditRetention, "audit-retention", 90*24*time.Hour, "how long the audit trail is kept")
	flags.BoolVar(&s.AuditDecisions, "audit-decisions", false, "put allows and the answers of checks in the audit trail too")
	flags.IntVar(&s.rulesMiB, "rules-memory", 1024, "the `MiB` of rules to keep in memory before idle owners are dropped")
	flags.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "the lowest `level` to log: debug, which has every request, info, warn or error")
	flags.StringVar(&s.logFormat, "log-format", "text", "the `format` of the log: text or json")
}

// complete checks the flags, and turns them into the node's configuration.
func (s *serveFlags) complete(a *app) error {
	s.DatabaseURL = cmp.Or(s.DatabaseURL, os.Getenv("DATABASE_URL"))
	s.RulesMemory = s.rulesMiB << 20
	options := &slog.HandlerOptions{Level: s.logLevel}
	switch s.logFormat {
	case "text":
		s.Log = slog.New(slog.NewTextHandler(os.Stderr, options))
	case "json":
		s.Log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	default:
		return errors.New("--log-format must be text or json")
	}
	for _, text := range s.allowOutbound {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
		if err != nil {
			return fmt.Errorf(`--allow-outbound: %q is not a CIDR, such as "127.0.0.1/32"`, text)
		}
		s.AllowOutbound = append(s.AllowOutbound, prefix)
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

func (a *app) serveCommand() *cobra.Command {
	var s serveFlags
	cmd := command("serve", `Run a hub

With no database URL it runs a private PostgreSQL in its data directory. Each
flag can also be set as CAPHUB_NAME in the environment.`, func(ctx context.Context, _ []string) error { return a.serve(ctx, &s) })
	s.bind(cmd.Flags())
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		return fromEnvironment(cmd.LocalNonPersistentFlags())
	}
	return cmd
}

func (a *app) serve(ctx context.Context, s *serveFlags) (err error) {
	if err := s.complete(a); err != nil {
		return err
	}
	releaseBallast := tuneCollector()
	defer releaseBallast()
	// A hub with its own database and its own owners needs no folder at all.
	local := s.DatabaseURL == "" || len(s.Owners) == 0
	var first bool
	if local {
		var did capspec.DID
		if did, first, err = a.localIdentity(); err != nil {
			return err
		}
		if len(s.Owners) == 0 {
			s.Owners = append(s.Owners, did.Grantee())
		}
	}
	if err := s.readHold(a); err != nil {
		return err
	}
	if s.DatabaseURL == "" {
		db, startErr := a.startDatabase(ctx)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, db.Stop()) }()
		s.DatabaseURL = db.URL()
	}
	listener, err := net.Listen("tcp", s.listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer listener.Close()
	if s.metricsListen != "" {
		if s.Metrics, err = net.Listen("tcp", s.metricsListen); err != nil {
			return fmt.Errorf("%w; choose another address with --metrics-listen", err)
		}
		defer s.Metrics.Close()
	}
	n, err := node.New(ctx, s.Config, listener)
	if err != nil {
		return err
	}
	if dir, err := a.dir(); err == nil {
		err := os.WriteFile(filepath.Join(dir, urlFile), []byte(n.PublicURL+"\n"), 0o600)
		if err != nil && local {
			s.Log.Warn("the other commands will need --url", "error", err)
		}
	}
	s.Log.Info("caphub is ready", "version", readBuildInfo().Version, "url", n.PublicURL,
		"listen", listener.Addr().String(), "owners", fmt.Sprint(s.Owners))
	if first {
		a.welcome()
	}
	return n.Run(ctx)
}

func (a *app) startDatabase(ctx context.Context) (*localpg.Server, error) {
	options, err := a.databaseOptions()
	if err != nil {
		return nil, err
	}
	return localpg.Start(ctx, options)
}

// localIdentity returns the DID of the local key, and whether it was made just now.
func (a *app) localIdentity() (did capspec.DID, made bool, err error) {
	file, err := a.keyFile(localKey)
	if err != nil {
		return "", false, err
	}
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		_, err := a.createKey(localKey)
		made = err == nil
		if !made && !errors.Is(err, fs.ErrExist) { // Another "serve" may just have made it.
			return "", false, err
		}
	}
	did, err = a.did(localKey)
	return did, made, err
}

func (a *app) welcome() {
	file, _ := a.keyFile(localKey) // it was just made
	program := "caphub"
	if strings.Contains(os.Args[0], "go-build") {
		program = "go run ./cmd/caphub"
	}
	if a.dataDir != "" {
		program += fmt.Sprintf(" --data-dir %q", a.dataDir)
	}
	note("\nYour identity's key is %s. Keep it safe: it owns this hub's data.\nTry, in another terminal:\n\n  %s grant anyone profile R\n", file, program)
}
