package main

import (
	"cmp"
	"context"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

func (a *app) requestCommand() *cobra.Command {
	var f specFlags
	var message, name string
	var wait bool
	cmd := a.hubCommand("request PATH LEVELS", `Ask the owner for access

LEVELS are letters out of CRUDX, or the role read, write or admin. With --wait the
exit status is 0 once it is approved, and 1 if it is rejected or expires.`, func(ctx context.Context, hub *client.Client, args []string) error {
		spec, err := f.build(hub.Owner, args[0], levelsOfRole(args[1]))
		if err != nil {
			return err
		}
		if ctx, err = warnOfSpecs(ctx, []*capspec.Spec{spec}, false); err != nil {
			return err
		}
		r, err := hub.AskAs(ctx, name, spec, message)
		if err != nil {
			return err
		}
		if wait && r.Status == client.RequestPending {
			note("Waiting for a decision on the request %s.", r.ID)
			if r, err = hub.Await(ctx, r.ID); err != nil {
				return err
			}
		}
		if err := printResult(a, r, describeOutcome(r)); err != nil {
			return err
		}
		return errNoIf(r.Status == client.RequestRejected || r.Status == client.RequestExpired)
	})
	f.bind(cmd.Flags())
	cmd.Flags().StringVarP(&message, "message", "m", "", "`words` for the approver")
	markFreeText(cmd.Flags(), "message")
	cmd.Flags().StringVar(&name, "name", "", "your `name`, which the approver sees as your own claim")
	cmd.Flags().BoolVar(&wait, "wait", false, "wait for the decision")
	return cmd
}

// levelsOfRole returns a role's levels, and any other text as it is.
func levelsOfRole(s string) string {
	if role, err := crudx.ParseRole(s); err == nil && role != crudx.RoleOwner {
		return role.Data().String()
	}
	return s
}

// describeOutcome ends with the id that matters next: the spec's if there is one.
func describeOutcome(r client.AccessRequest) string {
	line := string(r.Status)
	if id := cmp.Or(r.CapID, r.ID); id != uuid.Nil {
		line += " " + id.String()
	}
	if r.Team != "" {
		line += " into " + r.Team.Grantee().String()
	}
	if r.Reason != "" {
		line += ": " + r.Reason
	}
	return line
}
