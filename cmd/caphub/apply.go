package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/rulesfile"
)

func (a *app) applyCommand() *cobra.Command {
	var source string
	var dryRun, allowEmpty, strict bool
	cmd := a.hubCommand("apply FILE", `Make the hub match a rules file, in TOML or JSON

It replaces the specs and the team members of one named source in one transaction,
and touches no others. Specs that do not change keep their cap_id.`, func(ctx context.Context, hub *client.Client, args []string) error {
		file, err := readRules(args[0], hub.Owner)
		if err != nil {
			return err
		}
		named := source != "" || file.Source != ""
		source = cmp.Or(source, file.Source, strings.TrimSuffix(filepath.Base(args[0]), filepath.Ext(args[0])))
		switch {
		case source == "-":
			return errors.New(`rules from standard input need a name: give --source`)
		case file.RulesFile != "":
			return fmt.Errorf("%s holds only tests: apply %s", args[0], file.RulesFile)
		case file.IsEmpty() && !allowEmpty:
			return fmt.Errorf("%s holds no rules, so it would remove every spec of the source %q: give --allow-empty if you mean that", args[0], source)
		}
		if ctx, err = warnOfFile(ctx, args[0], file, strict); err != nil {
			return err
		}
		rules := client.Rules{Specs: file.Specs, Members: file.Members}
		apply := hub.ApplyRules
		if dryRun {
			apply = hub.PreviewRules
		}
		if !named && !file.IsEmpty() {
			if err := refuseNameClash(ctx, hub, source, rules); err != nil {
				return withLine(err, file)
			}
		}
		diff, err := apply(ctx, source, rules)
		if err != nil {
			return withLine(err, file)
		}
		return printResult(a, diff, a.describeDifference(source, diff, dryRun)...)
	})
	cmd.Flags().StringVar(&source, "source", "", "the source's `name` (default: the file's \"source\", or else its name)")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print the difference and change nothing")
	cmd.Flags().BoolVar(&strict, "strict", false, strictHelp)
	cmd.Flags().BoolVar(&allowEmpty, "allow-empty", false, "let a file without rules remove all of the source's specs")
	return cmd
}

// withLine turns the hub's refusal of one of a file's specs into an error that gives
// the spec's line. It returns any other error as it is.
func withLine(err error, file *rulesfile.File) error {
	refusal, ok := errors.AsType[*client.Error](err)
	if !ok {
		return err
	}
	if located := file.Locate(refusal.Pointer, refusal.Detail); located != nil {
		return located
	}
	return err
}

// refuseNameClash stops a file that would replace all of a source with which it
// shares only its name. That source most likely comes from a file in another folder.
func refuseNameClash(ctx context.Context, hub *client.Client, source string, rules client.Rules) error {
	diff, err := hub.PreviewRules(client.WithWarnings(ctx, nil), source, rules)
	if err != nil {
		return err
	}
	if diff.Unchanged+diff.Members.Unchanged > 0 {
		return nil
	}
	// An edited spec is both removed and added. It is recognized by its id, or else
	// by its grantee, its path and whether it denies.
	type subject struct {
		grantee, path string
		denies        bool
	}
	about := func(s *capspec.Spec) subject {
		return subject{s.Grantee.String(), s.Path.String(), s.Deny != crudx.None}
	}
	ids, subjects := map[uuid.UUID]bool{}, map[subject]bool{}
	for _, spec := range diff.Added {
		ids[spec.ID] = true
		subjects[about(spec)] = true
	}
	lost := slices.DeleteFunc(diff.Removed, func(s *capspec.Spec) bool { return s.Source != "sources/"+source })
	isDropped := func(s *capspec.Spec) bool { return !ids[s.ID] && !subjects[about(s)] }
	// An edited team keeps its name.
	teams := map[capspec.Team]bool{}
	for _, m := range diff.Members.Added {
		teams[m.Team] = true
	}
	isOfDroppedTeam := func(m *capspec.Membership) bool { return !teams[m.Team] }
	if !slices.ContainsFunc(lost, isDropped) && !slices.ContainsFunc(diff.Members.Removed, isOfDroppedTeam) {
		return nil
	}
	held := fmt.Sprintf("specs (%d)", len(lost))
	if len(diff.Members.Removed) > 0 {
		held += fmt.Sprintf(" and members (%d)", len(diff.Members.Removed))
	}
	return fmt.Errorf(`nothing was applied: the source %[1]q would lose all of its %[2]s, which may come from another file of that name.
To replace them, give --source %[1]s. To keep both, name this file's source with --source NAME, or with source = "NAME" in the file`, source, held)
}

func (a *app) describeDifference(source string, diff client.Difference, dryRun bool) (lines []string) {
	name := a.namer()
	describe := func(sign string, specs []*capspec.Spec) {
		for _, spec := range specs {
			bare := *spec
			bare.Source = "" // The last line names it once.
			lines = append(lines, sign+" "+summarize(&bare, name))
		}
	}
	describeMembers := func(sign string, memberships []*capspec.Membership) {
		for _, m := range memberships {
			bare := *m
			bare.Source = ""
			lines = append(lines, sign+" "+summarizeMembership(&bare, name))
		}
	}
	members := diff.Members
	describe("-", diff.Removed)
	describe("+", diff.Added)
	describeMembers("-", members.Removed)
	describeMembers("+", members.Added)
	lines = append(lines, diff.Notes...)
	total := fmt.Sprintf("%s: %d added, %d removed, %d unchanged", source, len(diff.Added), len(diff.Removed), diff.Unchanged)
	if len(members.Added)+len(members.Removed)+members.Unchanged > 0 {
		total += fmt.Sprintf("; members: %d added, %d removed, %d unchanged",
			len(members.Added), len(members.Removed), members.Unchanged)
	}
	if dryRun {
		total += " (a dry run: nothing was changed)"
	}
	return append(lines, total)
}
