package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/rulesfile"
)

func (a *app) lintCommand() *cobra.Command {
	var strict bool
	cmd := command("lint [FILE]", `Find specs that are expired, shadowed, duplicated or open to everyone

It looks at a rules file, with no hub, or else at the hub's rules. The exit status
is 1 if it finds any. It also prints the warnings that storing the specs would get.`, func(ctx context.Context, args []string) error {
		findings, err := a.lint(ctx, optional(args, 0))
		if err != nil {
			return err
		}
		lines := make([]string, len(findings))
		failed := false
		for i, f := range findings {
			where := f.CapID.String()
			if f.Team != "" {
				where = f.Team.Grantee().String()
			}
			if len(args) > 0 {
				where = fmt.Sprintf("%s:%d", args[0], f.Line)
			}
			if f.Warning {
				where += ": warning"
			}
			lines[i] = fmt.Sprintf("%s: %s: %s", where, f.Kind, f.Detail)
			failed = failed || strict || !f.Warning
		}
		if err := printResult(a, append([]rulesfile.Finding{}, findings...), lines...); err != nil {
			return err
		}
		return errNoIf(failed)
	})
	cmd.Flags().BoolVar(&strict, "strict", false, strictHelp)
	return cmd
}

// lint looks at the rules file with the given name, or with "" at the hub's specs.
func (a *app) lint(ctx context.Context, name string) ([]rulesfile.Finding, error) {
	now := time.Now()
	if name == "" {
		hub, err := a.client()
		if err != nil {
			return nil, err
		}
		specs, err := client.Collect(hub.Specs(ctx, client.SpecFilter{}))
		if err != nil {
			return nil, err
		}
		members, err := hubMembers(ctx, hub, specs)
		if err != nil {
			return nil, err
		}
		specs = withoutUnreadTeams(ctx, hub, specs)
		index := capspec.NewIndex(hub.Owner, specs...).WithMembers(members, nil)
		return append(rulesfile.Lint(index, nil, now), rulesfile.LintTeams(index, nil, nil, now)...), nil
	}
	owner, err := a.offlineOwner()
	if err != nil {
		return nil, err
	}
	file, err := readRules(name, owner)
	if err != nil {
		return nil, err
	}
	index, lines := file.Index()
	findings := append(rulesfile.Lint(index, lines, now), rulesfile.LintTeams(index, lines, file.MemberLines(), now)...)
	slices.SortStableFunc(findings, func(a, b rulesfile.Finding) int { return a.Line - b.Line })
	return findings, nil
}

// withoutUnreadTeams leaves out delegations to teams that the caller may not read, which would pass for empty.
func withoutUnreadTeams(ctx context.Context, hub *client.Client, specs []*capspec.Spec) []*capspec.Spec {
	isUnread := map[capspec.Team]bool{}
	return slices.DeleteFunc(specs, func(spec *capspec.Spec) bool {
		team := spec.Grantee.Team()
		if team == "" || spec.Parent == uuid.Nil {
			return false
		}
		if _, isKnown := isUnread[team]; !isKnown {
			_, err := client.Collect(hub.Members(ctx, team))
			isUnread[team] = isRefusedOrUnknown(err)
		}
		return isUnread[team]
	})
}
