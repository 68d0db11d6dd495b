package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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

// freeText is the annotation of a flag whose value may be empty.
const freeText = "caphub_free_text"

// markFreeText exempts a flag, which must be defined already, from [refuseEmpty].
// It is for a flag that chooses nothing, such as a message.
func markFreeText(flags *pflag.FlagSet, name string) {
	if err := flags.SetAnnotation(name, freeText, []string{"true"}); err != nil {
		panic(err)
	}
}

// refuseEmpty returns an error if a string flag was given as "", unless it is marked
// with [markFreeText]. That keeps an unset shell variable from choosing the flag's
// default, which may be the owner's key or the whole tree.
func refuseEmpty(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(f *pflag.Flag) {
		_, isFreeText := f.Annotations[freeText]
		if f.Value.Type() == "string" && f.Value.String() == "" && !isFreeText {
			err = fmt.Errorf("--%s is empty: give it a value, or leave it out", f.Name)
		}
	})
	return err
}

// fromEnvironment sets each flag that was not given from CAPHUB_ and its name.
func fromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "CAPHUB_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := os.Getenv(name)
		if err != nil || value == "" || f.Changed || f.Name == "help" {
			return
		}
		if f.Value.Set(value) != nil {
			err = fmt.Errorf("%s is not a %s, as --%s needs", name, f.Value.Type(), f.Name)
		}
	})
	return err
}

// optional returns the argument at i, or "".
func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}
