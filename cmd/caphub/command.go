package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// command returns a subcommand whose arguments are counted by its usage line:
// each word after the name is one, in brackets if it is optional, and with "..."
// if there may be more. The first line of help is its summary.
func command(usage, help string, run func(ctx context.Context, args []string) error) *cobra.Command {
	summary, _, _ := strings.Cut(help, "\n")
	words := strings.Fields(usage)[1:]
	return &cobra.Command{
		Use: usage, Short: summary, Long: help,
		Args: func(cmd *cobra.Command, args []string) error {
			required := len(words) - strings.Count(usage, "[")
			if len(args) < required || len(args) > len(words) && !strings.Contains(usage, "...") {
				return fmt.Errorf("usage: %s (quote a pattern, or the shell expands it)", cmd.UseLine())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return run(cmd.Context(), args) },
	}
}

// hubAction is the work of a command that talks to a hub.
type hubAction func(ctx context.Context, hub *client.Client, args []string) error

// hubCommand is like command for one that talks to a hub. The hub's warnings are printed.
func (a *app) hubCommand(usage, help string, run hubAction) *cobra.Command {
	return command(usage, help, func(ctx context.Context, args []string) error {
		hub, err := a.client()
		if err != nil {
			return err
		}
		a.names = newHubNames(ctx, hub)
		return run(client.WithWarnings(ctx, printWarning), hub, args)
	})
}

// parentCommand returns a command that only holds others.
func parentCommand(name, summary string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: summary, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

// optional returns the argument at i, or "".
func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

func parseIDs(args []string) (ids []uuid.UUID, err error) {
	ids = make([]uuid.UUID, len(args))
	for i, arg := range args {
		if ids[i], err = capspec.ParseID(arg); err != nil {
			return nil, err
		}
	}
	return ids, nil
}
