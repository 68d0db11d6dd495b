package main

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

// levelsOfRole returns a role's levels, and any other text as it is.
func levelsOfRole(s string) string {
	if role, err := crudx.ParseRole(s); err == nil && role != crudx.RoleOwner {
		return role.Data().String()
	}
	return s
}

func (a *app) requestCommand() *cobra.Command {
	var f specFlags
	var message string
	var wait bool
	cmd := a.remote("request PATH LEVELS", `Ask the owner for access

LEVELS are letters out of CRUDX, or the role read, write or admin. With --wait the
exit status is 0 once it is approved, and 1 if it is rejected or expires.`, func(ctx context.Context, hub *client.Client, args []string) error {
		spec, err := f.build(hub.Owner, args[0], levelsOfRole(args[1]))
		if err != nil {
			return err
		}
		if ctx, err = warnOfSpecs(ctx, []*capspec.Spec{spec}, false, nowhere); err != nil {
			return err
		}
		r, err := hub.Ask(ctx, spec, message)
		if err == nil && wait && r.Status == client.RequestPending {
			note("Waiting for a decision on the request %s.", r.ID)
			r, err = hub.Await(ctx, r.ID)
		}
		if err != nil {
			return err
		}
		return noIf(r.Status == client.RequestRejected || r.Status == client.RequestExpired, printResult(a, r, describeOutcome(r)))
	})
	f.bind(cmd.Flags())
	cmd.Flags().StringVarP(&message, "message", "m", "", "`words` for the approver")
	cmd.Flags().BoolVar(&wait, "wait", false, "wait for the decision")
	return cmd
}

// describeOutcome ends with the id that matters next: the spec's if there is one.
func describeOutcome(r client.AccessRequest) string {
	line := string(r.Status)
	if id := cmp.Or(r.CapID, r.ID); id != uuid.Nil {
		line += " " + id.String()
	}
	if r.Reason != "" {
		line += ": " + r.Reason
	}
	return line
}

func (a *app) requestsCommand() *cobra.Command {
	var status, reason string
	list := a.remote("list", "List the access requests", func(ctx context.Context, hub *client.Client, _ []string) error {
		name := a.namer()
		return printList(a, hub.Requests(ctx, client.RequestStatus(strings.TrimPrefix(status, "all"))), `No such requests: "caphub request" makes one.`,
			"ID\tSTATUS\tREQUESTER\tPATH\tALLOW\tWARNING\tNOTES\tMESSAGE", func(r client.AccessRequest) []string {
				return []string{r.ID.String(), string(r.Status), name(r.Requester), r.Spec.Path.String(), levelsIfAny(r.Spec.Allow), describeRisks(r.Spec), describeSpec(r.Spec), r.Message}
			})
	})
	list.Flags().StringVar(&status, "status", string(client.RequestPending), "the `status`: pending, approved, rejected, expired or all")
	reject := a.remote("reject ID...", "Reject requests, all or none", func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		return a.printDecided(hub.Reject(ctx, reason, ids...))
	})
	reject.Flags().StringVar(&reason, "reason", "", "`words` for the requester")
	return family("requests", "Decide on requests for access", list, a.approveCommand(), reject)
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
	var yes bool
	cmd := a.remote("approve ID...", `Approve requests, all or none, and print their new cap_ids

The flags replace what one request asked for. A request that reaches .hub or
holds a callback needs --yes.`, func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if instead.ObjectFilters, instead.ArgumentFilters = objects.Values, arguments.Values; err == nil && path != "" {
			instead.Path, err = capspec.ParsePattern(hub.Owner, capspec.Path{}, path)
		}
		if err == nil {
			err = warnOf(ctx, hub, ids, yes)
		}
		switch {
		case err != nil:
			return err
		case instead.SameRule(&capspec.Spec{}):
			return a.printDecided(hub.ApproveAll(ctx, ids...))
		case len(ids) > 1:
			return errors.New("what was asked can be replaced for only one request at a time")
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
	cmd.Flags().Var(parsed(&instead.ExpiresAt, timeFromNow(1)), "expires", "end it at this `time` instead: RFC 3339, or a span such as 7d")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "approve in spite of warnings")
	return cmd
}

// warnOf shows the warnings of requests, and stops at any unless they are accepted.
func warnOf(ctx context.Context, hub *client.Client, ids []uuid.UUID, accepted bool) (stop error) {
	for _, id := range ids {
		r, err := hub.Request(ctx, id)
		if err != nil {
			return err
		}
		for _, warning := range r.Warnings {
			if note("Warning about %s: %s", id, printable(warning)); !accepted {
				stop = errors.New("nothing was approved: give --yes to approve in spite of the warnings")
			}
		}
	}
	return stop
}
