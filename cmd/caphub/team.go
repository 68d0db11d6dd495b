package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) teamCommand() *cobra.Command {
	var expires time.Time
	add := a.hubCommand("add TEAM MEMBER...", `Add members to a team, or change when their places end

A member is a DID or a name for one, or user: or group: with a name. It gets what the
specs for team:TEAM allow and deny. A team exists for as long as it has members.`, func(ctx context.Context, hub *client.Client, args []string) error {
		memberships, err := a.memberships(args)
		if err != nil {
			return err
		}
		for i, m := range memberships {
			m.ExpiresAt = expires
			if memberships[i], err = hub.PutMember(ctx, m); err != nil {
				return stoppedAt(i, m, err)
			}
		}
		return printResult(a, memberships)
	})
	add.Example = `  caphub team add eng did:web:kim.example user:lee --expires 90d
  caphub grant team:eng 'collections/designs/*' CRU`
	add.Flags().Var(parsed(&expires, timeFromNow(1)), "expires", "the `time` when their places end: RFC 3339, or a span such as 7d")

	remove := a.hubCommand("remove TEAM MEMBER...", "Take members out of a team", func(ctx context.Context, hub *client.Client, args []string) error {
		memberships, err := a.memberships(args)
		if err != nil {
			return err
		}
		for i, m := range memberships {
			if err := hub.RemoveMember(ctx, m.Team, m.Member); err != nil {
				return stoppedAt(i, m, err)
			}
		}
		return nil
	})
	list := a.hubCommand("list [TEAM]", "List the teams, or the members of one", a.listTeams)
	return parentCommand("team", "Keep teams, whose members share their specs", add, remove, list)
}

// parseTeam reads the name of a team, with or without "team:".
func parseTeam(s string) (capspec.Team, error) {
	return capspec.ParseTeam(strings.TrimPrefix(s, "team:"))
}

// memberships reads the arguments TEAM MEMBER..., all before any is sent.
func (a *app) memberships(args []string) (memberships []*capspec.Membership, err error) {
	team, err := parseTeam(args[0])
	if err != nil {
		return nil, err
	}
	for _, arg := range args[1:] {
		grantee, err := a.grantee(arg)
		if err != nil {
			return nil, err
		}
		member, err := capspec.ParseMember(grantee.String())
		if err != nil {
			return nil, err
		}
		memberships = append(memberships, &capspec.Membership{Team: team, Member: member})
	}
	return memberships, nil
}

// stoppedAt says how far a change of several members has come.
func stoppedAt(done int, m *capspec.Membership, err error) error {
	if done > 0 {
		note("The members before %s are done. It and those after it are as they were.", m.Member)
	}
	return err
}

func (a *app) listTeams(ctx context.Context, hub *client.Client, args []string) error {
	if len(args) == 0 {
		row := func(t client.Team) []string {
			return []string{string(t.Name), strconv.Itoa(t.Members), strconv.Itoa(t.Expired)}
		}
		return printList(a, hub.Teams(ctx), `No teams: "caphub team add" makes one.`, "TEAM\tMEMBERS\tEXPIRED", row)
	}
	team, err := parseTeam(args[0])
	if err != nil {
		return err
	}
	name := a.namer()
	row := func(m *capspec.Membership) []string { return []string{name(m.Member.String()), describeMembership(m)} }
	return printList(a, hub.Members(ctx, team), "That team has no members.", "MEMBER\tNOTES", row)
}

// describeMembership sums up all that a membership says beside its team and its member.
func describeMembership(m *capspec.Membership) string {
	return describeSpec(&capspec.Spec{ExpiresAt: m.ExpiresAt, Source: m.Source})
}

// summarizeMembership puts a membership in one line.
func summarizeMembership(m *capspec.Membership, name func(string) string) string {
	line := name(m.Member.String()) + " in " + m.Team.Grantee().String()
	if notes := describeMembership(m); notes != "" {
		line += " (" + notes + ")"
	}
	return line
}

// hubMembers returns the memberships of all teams that the caller may read. It fails if
// some spec other than a delegation is for a team that it may not, since the rules would then be incomplete.
func hubMembers(ctx context.Context, hub *client.Client, specs []*capspec.Spec) (all []*capspec.Membership, err error) {
	teams, err := client.Collect(hub.Teams(ctx))
	if err != nil && !isRefusedOrUnknown(err) {
		return nil, err
	}
	names := map[capspec.Team]bool{}
	for _, team := range teams {
		names[team.Name] = true
	}
	for _, spec := range specs {
		// Any delegator can name a team, and must not be able to stop an admin that way.
		if team := spec.Grantee.Team(); team != "" && spec.Parent == uuid.Nil {
			names[team] = true
		}
	}
	for _, team := range slices.Sorted(maps.Keys(names)) {
		members, err := client.Collect(hub.Members(ctx, team))
		if err != nil {
			return nil, fmt.Errorf("reading the members of %s, which a spec is for: %w", team.Grantee(), err)
		}
		all = append(all, members...)
	}
	return all, nil
}

// isRefusedOrUnknown reports whether the hub has refused a call, or is too old to have its route.
func isRefusedOrUnknown(err error) bool {
	refusal, ok := errors.AsType[*client.Error](err)
	return ok && slices.Contains([]int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound}, refusal.Status)
}
