package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/rulesfile"
)

// offlineOwner is the owner of rules that are read without a hub. It is never
// the local identity, so that a file gives the same results on every machine.
func (a *app) offlineOwner() (capspec.DID, error) { return a.did(cmp.Or(a.owner, "did:example:owner")) }

func (a *app) testCommand() *cobra.Command {
	return command("test FILE...", `Check expected decisions against a rules file, with no hub

The tests stand in the rules file, or in a file beside it that names it as
rules_file. The exit status is 1 if one fails.`, func(_ context.Context, args []string) error {
		outcomes := map[string][]rulesfile.Outcome{}
		var lines []string
		total := 0
		for _, name := range args {
			var err error
			if outcomes[name], err = a.runTests(name); err != nil {
				return err
			}
			for _, o := range outcomes[name] {
				total++
				if !o.Passed {
					lines = append(lines, fmt.Sprintf("%s:%d: %s: %s", name, o.Line, o.Name, o.Detail))
				}
			}
		}
		failed := len(lines)
		lines = append(lines, fmt.Sprintf("%d passed, %d failed", total-failed, failed))
		if err := printResult(a, outcomes, lines...); err != nil {
			return err
		}
		return errNoIf(failed > 0)
	})
}

func (a *app) runTests(name string) ([]rulesfile.Outcome, error) {
	owner, err := a.offlineOwner()
	if err != nil {
		return nil, err
	}
	tests, err := readRules(name, owner)
	if err != nil {
		return nil, err
	}
	if len(tests.Tests) == 0 {
		return nil, fmt.Errorf("%s holds no tests: add [[tests]] with subject, operation, path and expect", name)
	}
	rules := tests
	if beside := tests.RulesFile; beside != "" {
		if !filepath.IsAbs(beside) {
			beside = filepath.Join(filepath.Dir(name), beside)
		}
		if rules, err = readRules(beside, owner); err != nil {
			return nil, err
		}
	}
	return tests.Run(rules, time.Now()), nil
}

func (a *app) lintCommand() *cobra.Command {
	var strict bool
	cmd := command("lint [FILE]", `Find specs that are expired, shadowed, duplicated or open to everyone

It looks at a rules file, with no hub, or else at the hub's specs. The exit status
is 1 if it finds any. It also prints the warnings that storing the specs would get.`, func(ctx context.Context, args []string) error {
		findings, err := a.lint(ctx, optional(args, 0))
		if err != nil {
			return err
		}
		lines := make([]string, len(findings))
		failed := false
		for i, f := range findings {
			where := f.CapID.String()
			if len(args) > 0 {
				where = fmt.Sprintf("%s:%d", args[0], f.Line)
			}
			if f.Warning {
				where += ": warning"
			}
			lines[i] = fmt.Sprintf("%s: %s: %s", where, f.Kind, f.Detail)
			failed = failed || strict || !f.Warning
		}
		if err := printResult(a, append([]rulesfile.Finding{}, findings...), lines...); err != nil {
			return err
		}
		return errNoIf(failed)
	})
	cmd.Flags().BoolVar(&strict, "strict", false, strictHelp)
	return cmd
}

// lint looks at the rules file with the given name, or with "" at the hub's specs.
func (a *app) lint(ctx context.Context, name string) ([]rulesfile.Finding, error) {
	if name == "" {
		hub, err := a.client()
		if err != nil {
			return nil, err
		}
		specs, err := client.Collect(hub.Specs(ctx, client.SpecFilter{}))
		if err != nil {
			return nil, err
		}
		return rulesfile.Lint(capspec.NewIndex(hub.Owner, specs...), nil, time.Now()), nil
	}
	owner, err := a.offlineOwner()
	if err != nil {
		return nil, err
	}
	file, err := readRules(name, owner)
	if err != nil {
		return nil, err
	}
	index, lines := file.Index()
	return rulesfile.Lint(index, lines, time.Now()), nil
}
