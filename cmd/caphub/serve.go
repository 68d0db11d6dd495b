package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/localpg"
	"github.com/caphub/caphub/internal/node"
)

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
	releaseBallast := tuneCollector() // It comes first, since a default follows the limit that it sets.
	defer releaseBallast()
	if err := s.complete(a); err != nil {
		return err
	}
	warnOfOpenDisk(&s.Config)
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
	outside := s.DatabaseURL != ""
	if !outside {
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
	othersData := a.warnOfOthersData(ctx, n, s, first)
	if dir, err := a.dir(); err == nil {
		if err := recordDatabase(dir, outside); err != nil && local {
			s.Log.Warn("rotate-keys and backup cannot tell which database is in use", "error", err)
		}
		err := os.WriteFile(filepath.Join(dir, urlFile), []byte(n.PublicURL+"\n"), 0o600)
		if err != nil && local {
			s.Log.Warn("the other commands will need --url", "error", err)
		}
	}
	s.Log.Info("caphub is ready", "version", readBuildInfo().Version, "url", n.PublicURL,
		"listen", listener.Addr().String(), "owners", fmt.Sprint(s.Owners), "rules_memory_mib", s.RulesMemory>>20)
	if first && !othersData {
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

// ownersNamed bounds the DIDs in one line of the log.
const ownersNamed = 5

// warnOfOthersData says whose data the database holds, if it looks as if their keys were left
// behind, as after a restore. It reports whether it warned.
func (a *app) warnOfOthersData(ctx context.Context, n *node.Node, s *serveFlags, newIdentity bool) bool {
	served, unserved, err := n.StoredOwners(ctx)
	if err != nil {
		s.Log.Warn("cannot tell whose data the database holds", "error", err)
		return true
	}
	// A hold's owner is given by its DID, and may have got its first record just now.
	served = slices.DeleteFunc(served, func(owner capspec.DID) bool { return owner == s.Hold.Owner })
	keyFile, _ := a.keyFile(localKey) // Without a folder there is no key to put back.
	warn := func(message string, owners []capspec.DID) {
		s.Log.Warn(message, "owners", fmt.Sprint(owners[:min(len(owners), ownersNamed)]), "local_key", keyFile)
	}
	switch {
	case len(unserved) > 0 && (len(s.owners) == 0 || len(served) == 0):
		warn("the database holds the data of owners whom this hub does not serve: stop it, and either put the old keys folder in place of this one, or name them in --owners", unserved)
	case len(served) > 0 && newIdentity:
		warn("the local identity is new, and the data in the database is not its own: if it should be, stop the hub and put the old keys folder in place of this one", served)
	default:
		return false
	}
	return true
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
