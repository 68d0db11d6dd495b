package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) auditCommand() *cobra.Command {
	var filter client.AuditFilter
	var who string
	var limit int
	cmd := a.hubCommand("audit [PATH]", "List the audit trail, newest first", func(ctx context.Context, hub *client.Client, args []string) (err error) {
		if filter.Under, err = capspec.ParseBase(hub.Owner, optional(args, 0)); err != nil {
			return err
		}
		if who != "" {
			grantee, err := a.grantee(who)
			if err != nil {
				return err
			}
			filter.Who = grantee.String()
		}
		name := a.namer()
		row := func(e client.AuditEntry) []string {
			seq := strconv.FormatInt(e.Seq, 10)
			return []string{seq, formatTime(e.At), e.Kind, name(e.Actor), describeEntry(e, name)}
		}
		entries := limited(hub.Audit(ctx, filter), limit)
		return printList(a, entries, "No such entries.", "SEQ\tTIME\tKIND\tACTOR\tWHAT", row)
	})
	cmd.Flags().StringVar(&filter.Kind, "kind", "", "only this `kind`: spec, member, name, request or decision, or one such as decision.refused")
	cmd.Flags().StringVar(&who, "who", "", "only what `someone` did, or what is about them")
	cmd.Flags().Var(parsed(&filter.CapID, capspec.ParseID), "cap", "only what is about the spec with this `cap_id`")
	cmd.Flags().Var(parsed(&filter.Since, timeFromNow(-1)), "since", "from this `time`: RFC 3339, or a span such as 2h or 7d")
	cmd.Flags().Var(parsed(&filter.Until, timeFromNow(-1)), "until", "before this `time`")
	cmd.Flags().IntVar(&limit, "limit", 100, "the `number` to show, or 0 for all")
	return cmd
}

func describeEntry(e client.AuditEntry, name func(string) string) string {
	switch {
	case e.Count > 0:
		return fmt.Sprintf("%d decisions were not recorded", e.Count)
	case e.Kind == "archive.loaded":
		return "from " + name(e.Subject)
	case e.Name != "":
		return fmt.Sprintf("%q for %s", e.Name, e.Subject)
	case e.Team != "" && e.Before != nil:
		return summarize(e.Before, name) + " -> into " + e.Team.Grantee().String()
	case e.Team != "":
		m := capspec.Membership{Team: e.Team, Member: capspec.ReadStoredMember(e.Subject), ExpiresAt: e.ExpiresAt}
		return summarizeMembership(&m, name)
	case e.Before != nil && e.After != nil:
		return summarize(e.Before, name) + " -> " + summarize(e.After, name)
	case e.Before != nil || e.After != nil:
		return summarize(cmp.Or(e.Before, e.After), name)
	}
	text := fmt.Sprintf("%s %s: %s", e.Operation, e.Path, e.Reason)
	if about := cmp.Or(e.Handle, name(e.Subject)); about != "" {
		text += " (" + about + ")"
	}
	return text
}
