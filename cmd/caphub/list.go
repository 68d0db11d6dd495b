package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) listCommand() *cobra.Command {
	var grantee, search string
	var mine bool
	cmd := a.hubCommand("list [PATH]", "List the specs at or below a path", func(ctx context.Context, hub *client.Client, args []string) (err error) {
		const ifEmpty = `No specs: "caphub grant" stores one.`
		if mine {
			if len(args) > 0 || grantee != "" || search != "" {
				return errors.New("--mine takes no path, no --grantee and no --search")
			}
			return printList(a, hub.Grants(ctx), ifEmpty, specHeader, specRow(a.keyNamer()))
		}
		filter := client.SpecFilter{Search: search}
		if filter.Under, err = capspec.ParseBase(hub.Owner, optional(args, 0)); err != nil {
			return err
		}
		if grantee != "" {
			if filter.Grantee, err = a.grantee(grantee); err != nil {
				return err
			}
		}
		return printList(a, hub.Specs(ctx, filter), ifEmpty, specHeader, specRow(a.namer()))
	})
	cmd.Flags().StringVar(&grantee, "grantee", "", "only the specs for exactly this `grantee`")
	cmd.Flags().StringVar(&search, "search", "", "only the specs that hold this `text`, as in their label")
	cmd.Flags().BoolVar(&mine, "mine", false, "list what the caller holds or has delegated, which needs no admin")
	return cmd
}
