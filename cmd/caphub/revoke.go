package main

import (
	"context"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
)

func (a *app) revokeCommand() *cobra.Command {
	return a.hubCommand("revoke CAP_ID...", "Delete specs, and all that was delegated from them", func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if err := hub.Revoke(ctx, id); err != nil {
				return err
			}
			if err := printResult(a, map[string]uuid.UUID{"revoked": id}, "revoked "+id.String()); err != nil {
				return err
			}
		}
		return nil
	})
}
