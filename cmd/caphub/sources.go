package main

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
)

func (a *app) sourcesCommand() *cobra.Command {
	return a.hubCommand("sources", "List the sources that rules files were applied as", func(ctx context.Context, hub *client.Client, _ []string) error {
		return printList(a, hub.Sources(ctx), `No sources: "caphub apply" makes one.`, "NAME\tSPECS\tMEMBERS", func(s client.Source) []string {
			return []string{s.Name, strconv.Itoa(s.Specs), strconv.Itoa(s.Members)}
		})
	})
}
