package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) planCommand() *cobra.Command {
	var f requestFlags
	var subject []string
	cmd := a.hubCommand("plan OPERATION FOLDER", `Show on which resources below a folder an operation is allowed

The answer is "all", "none", or a condition on their paths and control keys.
The exit status is 1 for "none", and 2 if the hub gave no answer.`, func(ctx context.Context, hub *client.Client, args []string) error {
		envelope, err := f.envelope(hub.Owner, args[0], args[1])
		if err != nil {
			return err
		}
		if envelope.Subject, err = a.subject(subject); err != nil {
			return err
		}
		plan, err := hub.Plan(ctx, envelope)
		if err != nil {
			return withSubjectHint(err, envelope)
		}
		lines := []string{string(plan.Kind)}
		if plan.Condition != nil {
			lines = describeCondition(*plan.Condition, "")
		}
		if err := printResult(a, plan, lines...); err != nil {
			return err
		}
		return errNoIf(plan.Kind == capspec.PlanNone)
	})
	cmd.Example = "  caphub plan read reports --subject user:kim"
	f.bind(cmd.Flags())
	cmd.Flags().StringArrayVar(&subject, "subject", nil, subjectHelp)
	return cmd
}

// describeCondition returns a line for a condition, and below it those of its operands, indented.
func describeCondition(c client.Condition, indent string) []string {
	line := string(c.Op)
	switch c.Op {
	case capspec.OpAnd, capspec.OpOr, capspec.OpNot:
	case capspec.OpPathEquals:
		line = "path is " + c.Path
	case capspec.OpPathBelow:
		line = "path is below " + c.Path
	case capspec.OpPathMatches:
		line = "path matches " + c.Regex
	case capspec.OpKeyEquals:
		line = fmt.Sprintf("key %q equals %s", c.Key, c.Value)
	case capspec.OpKeyResembles:
		line = fmt.Sprintf("key %q resembles %s", c.Key, c.Value)
	}
	lines := []string{indent + line}
	for _, operand := range c.Operands {
		lines = append(lines, describeCondition(operand, indent+"  ")...)
	}
	return lines
}
