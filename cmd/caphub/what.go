package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
)

func (a *app) whatCommand() *cobra.Command {
	return a.hubCommand("what WHO...", `List the specs in force that are about one caller, through patterns too

WHO is a DID or a name for one, anyone, or user:, group: or handle: with a name.`, func(ctx context.Context, hub *client.Client, args []string) error {
		subject, err := a.subject(args)
		if err != nil {
			return err
		}
		if subject.DID == hub.Owner {
			note("That is the owner, who may do everything.")
		}
		return printList(a, hub.What(ctx, *subject), "No spec is about that caller.", specHeader, specRow(a.namer()))
	})
}
