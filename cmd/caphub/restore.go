package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/localpg"
)

func (a *app) restoreCommand() *cobra.Command {
	var replace bool
	cmd := command("restore FILE", `Make the private database a copy of a backup

The hub must be stopped. Specs that were revoked after the backup come back.
With "-" for FILE, the backup is read from standard input.`, func(ctx context.Context, args []string) error {
		options, err := a.privateOptions()
		if err != nil {
			return err
		}
		backup := os.Stdin
		if args[0] != "-" {
			if backup, err = os.Open(args[0]); err != nil {
				return err
			}
			defer backup.Close()
		}
		err = localpg.Restore(ctx, options, backup, replace)
		if errors.Is(err, localpg.ErrNotEmpty) {
			return fmt.Errorf("%w: give --replace to discard it, or restore into another --data-dir", err)
		}
		if err != nil {
			return err
		}
		if _, err := a.loadKey(localKey); err != nil {
			note("Copy the old keys folder into %s before you serve, or the hub makes a new identity that owns nothing.", options.Dir)
		}
		return printResult(a, map[string]string{"restored": args[0]}, "restored "+args[0])
	})
	cmd.Flags().BoolVar(&replace, "replace", false, "discard the data that is there")
	return cmd
}
