package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

func (a *app) requestsCommand() *cobra.Command {
	var status, reason string
	listRequests := func(ctx context.Context, hub *client.Client, _ []string) error {
		name := a.namer()
		row := func(r client.AccessRequest) []string {
			return []string{
				r.ID.String(), string(r.Status), describeRequester(r, name), r.Spec.Path.String(), levelsIfAny(r.Spec.Allow),
				describeRisks(r.Spec), describeSpec(r.Spec), r.Message,
			}
		}
		wanted := client.RequestStatus(status)
		if status == "all" {
			wanted = "" // the client's word for it
		}
		const header = "ID\tSTATUS\tREQUESTER\tPATH\tALLOW\tWARNING\tNOTES\tMESSAGE"
		return printList(a, hub.Requests(ctx, wanted), `No such requests: "caphub request" makes one.`, header, row)
	}
	list := a.hubCommand("list", "List the access requests", listRequests)
	list.Flags().StringVar(&status, "status", string(client.RequestPending), "the `status`: pending, approved, rejected, expired or all")
	reject := a.hubCommand("reject ID...", "Reject requests, all or none", func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		return a.printDecided(hub.Reject(ctx, reason, ids...))
	})
	reject.Flags().StringVar(&reason, "reason", "", "`words` for the requester")
	markFreeText(reject.Flags(), "reason")
	return parentCommand("requests", "Decide on requests for access", list, a.approveCommand(), reject)
}

// describeRequester puts what a requester claims after its DID, where it cannot pass for a name that an admin gave.
func describeRequester(r client.AccessRequest, name func(string) string) string {
	if r.ClaimedName == "" {
		return name(r.Requester)
	}
	return fmt.Sprintf("%s, claims to be %q", name(r.Requester), r.ClaimedName)
}

func describeRisks(spec *capspec.Spec) string {
	var risks []string
	if spec.Path.Prefix().IsAdministrative() {
		risks = append(risks, "ADMINISTRATION")
	}
	if len(spec.Ext.Callbacks) > 0 {
		risks = append(risks, "CALLBACK")
	}
	return strings.Join(risks, ", ")
}

// printDecided takes the results of a call that decides requests. It returns the
// call's error, or else prints the outcomes.
func (a *app) printDecided(decided []client.AccessRequest, err error) error {
	if err != nil {
		return err
	}
	lines := make([]string, len(decided))
	for i, r := range decided {
		lines[i] = describeOutcome(r)
	}
	return printResult(a, decided, lines...)
}

func (a *app) approveCommand() *cobra.Command {
	var instead capspec.Spec
	var objects, arguments valuesFlag
	var path string
	var team capspec.Team
	var yes bool
	cmd := a.hubCommand("approve ID...", `Approve requests, all or none, and print their new cap_ids

The flags replace what one request asked for. With --team the requesters join
that team, and no spec is made. Otherwise a request that reaches .hub or holds a
callback needs --yes.`, func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		if team != "" {
			return a.approveIntoTeam(ctx, hub, ids, team, instead.ExpiresAt)
		}
		instead.ObjectFilters = objects.Values
		instead.ArgumentFilters = arguments.Values
		if path != "" {
			if instead.Path, err = capspec.ParsePattern(hub.Owner, capspec.Path{}, path); err != nil {
				return err
			}
		}
		// The warnings come first: without --yes, one of them stops every approval.
		if err := warnOfRequests(ctx, hub, ids, yes); err != nil {
			return err
		}
		switch {
		case instead.SameRule(&capspec.Spec{}): // No flag replaces anything.
			return a.printDecided(hub.ApproveAll(ctx, ids...))
		case len(ids) > 1:
			return errOneAtATime
		}
		r, err := hub.Approve(ctx, ids[0], &instead)
		return a.printDecided([]client.AccessRequest{r}, err)
	})
	someLevels := func(s string) (crudx.Set, error) {
		levels, err := crudx.Parse(levelsOfRole(s))
		if err == nil && levels == crudx.None {
			err = errors.New("that allows nothing: reject the request instead")
		}
		return levels, err
	}
	cmd.Flags().StringVar(&path, "path", "", "grant this `pattern` instead")
	cmd.Flags().Var(parsed(&instead.Allow, someLevels), "allow", "grant these `levels`, or this role, instead")
	cmd.Flags().Var(&objects, "object", "filter on the control object so instead: "+valuesHelp)
	cmd.Flags().Var(&arguments, "arg", "filter on the arguments so instead: "+valuesHelp)
	cmd.Flags().Var(parsed(&instead.NotBefore, timeFromNow(1)), "starts", "start it at this `time` instead")
	cmd.Flags().Var(parsed(&instead.ExpiresAt, timeFromNow(1)), "expires", "end it at this `time` instead: RFC 3339, or a span such as 7d")
	cmd.Flags().Var(parsed(&team, parseTeam), "team", "add the requesters to this `team` instead")
	for _, ofASpec := range []string{"path", "allow", "object", "arg", "starts"} {
		cmd.MarkFlagsMutuallyExclusive("team", ofASpec)
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "approve in spite of warnings")
	return cmd
}

var errOneAtATime = errors.New("what was asked can be replaced for only one request at a time")

func (a *app) approveIntoTeam(
	ctx context.Context, hub *client.Client, ids []uuid.UUID, team capspec.Team, expires time.Time,
) error {
	switch {
	case expires.IsZero():
		return a.printDecided(hub.ApproveAllIntoTeam(ctx, team, ids...))
	case len(ids) > 1:
		return errOneAtATime
	}
	r, err := hub.ApproveIntoTeam(ctx, ids[0], team, expires)
	return a.printDecided([]client.AccessRequest{r}, err)
}

// warnOfRequests shows the warnings of requests, and stops at any unless they are accepted.
func warnOfRequests(ctx context.Context, hub *client.Client, ids []uuid.UUID, accepted bool) (stop error) {
	for _, id := range ids {
		r, err := hub.Request(ctx, id)
		if err != nil {
			return err
		}
		for _, warning := range r.Warnings {
			note("Warning about %s: %s", id, printable(warning))
			if !accepted {
				stop = errors.New("nothing was approved: give --yes to approve in spite of the warnings")
			}
		}
	}
	return stop
}
