package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

func (a *app) tokenCommand() *cobra.Command {
	var life time.Duration
	var scopes []string
	cmd := command("token", `Print a bearer token, for curl and other clients

With --scope it is good only for those paths and levels, and with --owner too only
for that owner's data. It never allows more than its key is allowed.`, func(context.Context, []string) error {
		if life <= 0 || life > time.Hour {
			return errors.New("--ttl must be above zero and at most 1h, the longest that a hub accepts")
		}
		key, err := a.signer()
		if err != nil {
			return err
		}
		if len(scopes) > 0 {
			scope, err := a.parseScope(scopes)
			if err != nil {
				return err
			}
			key = key.Narrowed(scope...)
		}
		token, err := key.Sign(a.hubURL(), life)
		if err != nil {
			return err
		}
		return printResult(a, map[string]string{"token": token}, token)
	})
	cmd.Flags().DurationVar(&life, "ttl", 15*time.Minute, "how long the token is good for")
	cmd.Flags().StringArrayVar(&scopes, "scope", nil, "narrow it to `PATH=LEVELS`; may be repeated")
	cmd.Example = `  caphub token --scope 'collections/photos/*=R' --ttl 1h`
	return cmd
}

// parseScope reads the values of --scope.
func (a *app) parseScope(texts []string) (scope capspec.Scope, err error) {
	var owner capspec.DID
	if a.owner != "" {
		if owner, err = a.ownerDID(); err != nil {
			return nil, err
		}
	}
	for _, text := range texts {
		entry, err := parseScopeEntry(owner, text)
		if err != nil {
			return nil, fmt.Errorf("--scope %q: %w", text, err)
		}
		scope = append(scope, entry)
	}
	claim, err := scope.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return capspec.ParseScope(claim) // It refuses what a hub would, such as too many entries.
}

func parseScopeEntry(owner capspec.DID, text string) (entry capspec.ScopeEntry, err error) {
	at := strings.LastIndexByte(text, '=') // A path may hold one too.
	if at < 0 || at == len(text)-1 {
		return entry, errors.New("write PATH=LEVELS, as in 'collections/photos/*=R'")
	}
	entry.Owner = owner
	if entry.Allow, err = crudx.Parse(levelsOfRole(text[at+1:])); err != nil {
		return entry, err
	}
	entry.Path, err = capspec.ParseScopePath(owner, text[:at])
	return entry, err
}
