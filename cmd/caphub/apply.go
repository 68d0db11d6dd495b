package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/acl"
)

func readRules(name string, owner capspec.DID) (*acl.File, error) {
	data, err := readInput(name)
	if err != nil {
		return nil, err
	}
	return acl.Parse(name, data, owner)
}

func (a *app) applyCommand() *cobra.Command {
	var source string
	var dryRun, allowEmpty bool
	cmd := a.remote("apply FILE", `Make the hub match a rules file, in TOML or JSON

It replaces the specs of one named source in one transaction, and touches no
others. Specs that do not change keep their cap_id.`, func(ctx context.Context, hub *client.Client, args []string) error {
		file, err := readRules(args[0], hub.Owner)
		if err != nil {
			return err
		}
		source = cmp.Or(source, file.Source, strings.TrimSuffix(filepath.Base(args[0]), filepath.Ext(args[0])))
		switch {
		case source == "-":
			return errors.New(`rules from standard input need a name: give --source`)
		case file.RulesFile != "":
			return fmt.Errorf("%s holds only tests: apply %s", args[0], file.RulesFile)
		case len(file.Specs) == 0 && !allowEmpty:
			return fmt.Errorf("%s holds no rules, so it would remove every spec of the source %q: give --allow-empty if you mean that", args[0], source)
		}
		apply := hub.Apply
		if dryRun {
			apply = hub.Preview
		}
		diff, err := apply(ctx, source, file.Specs)
		if refusal, ok := errors.AsType[*client.Error](err); ok {
			err = cmp.Or(file.Locate(refusal.Pointer, refusal.Detail), err)
		}
		if err != nil {
			return err
		}
		return printResult(a, diff, a.describeDifference(source, diff, dryRun)...)
	})
	cmd.Flags().StringVar(&source, "source", "", "the source's `name` (default: the file's \"source\", or else its name)")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print the difference and change nothing")
	cmd.Flags().BoolVar(&allowEmpty, "allow-empty", false, "let a file without rules remove all of the source's specs")
	return cmd
}

func (a *app) describeDifference(source string, diff client.Difference, dryRun bool) (lines []string) {
	name := a.namer()
	for i, spec := range slices.Concat(diff.Removed, diff.Added) {
		sign, bare := "+", *spec
		if bare.Source = ""; i < len(diff.Removed) {
			sign = "-"
		}
		lines = append(lines, sign+" "+summarize(&bare, name))
	}
	total := fmt.Sprintf("%s: %d added, %d removed, %d unchanged", source, len(diff.Added), len(diff.Removed), diff.Unchanged)
	if dryRun {
		total += " (a dry run: nothing was changed)"
	}
	return append(lines, total)
}

func (a *app) exportCommand() *cobra.Command {
	var source string
	var asTOML bool
	cmd := a.remote("export", `Print the specs as a rules file, in JSON unless --toml is given

The file holds callback headers, which may be credentials.`, func(ctx context.Context, hub *client.Client, _ []string) error {
		specs, err := client.Collect(hub.Specs(ctx, client.SpecFilter{IssuerKeys: true}))
		if err != nil {
			return err
		}
		specs = slices.DeleteFunc(specs, func(s *capspec.Spec) bool { return source != "" && s.Source != "sources/"+source })
		text, err := acl.Export(source, specs, asTOML)
		if err != nil {
			return err
		}
		return printContent(text)
	})
	cmd.Flags().StringVar(&source, "source", "", "only the specs of the source with this `name`")
	cmd.Flags().BoolVar(&asTOML, "toml", false, "print TOML")
	return cmd
}
