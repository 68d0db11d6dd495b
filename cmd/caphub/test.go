package main

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/rulesfile"
)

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
