package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// requestFlags are what a request for an asset comes with.
type requestFlags struct {
	capability capspec.Capability
	arguments  valuesFlag
}

func (f *requestFlags) bind(flags *pflag.FlagSet) {
	flags.Var(parsed(&f.capability, capspec.ParseCapability), "cap", "be judged by this one spec: `cap_id` or cap_id#LEVELS")
	flags.Var(&f.arguments, "arg", "an argument: "+valuesHelp)
}

// envelope returns the envelope for an operation on a path.
func (f *requestFlags) envelope(owner capspec.DID, operation, path string) (e capspec.Envelope, err error) {
	// An envelope holds "action" apart from the other arguments.
	e = capspec.Envelope{
		Capability: f.capability,
		Action:     f.arguments.Get("action").String(),
		Arguments:  f.arguments.With("action", capspec.Value{}),
	}
	if e.Operation, err = crudx.ParseOperation(operation); err != nil {
		return e, err
	}
	e.Path, err = capspec.ParsePath(owner, path)
	return e, err
}

const subjectHelp = "ask about `someone` else: a DID or key, anyone, or user:, group: or handle: with a name; may be repeated"

func (a *app) checkCommand() *cobra.Command {
	var f requestFlags
	var object valuesFlag
	var subject []string
	var explain bool
	cmd := a.hubCommand("check OPERATION PATH", `Ask whether an operation is allowed

OPERATION is one letter of CRUDX, or its name. The exit status is 0 if it is
allowed, 1 if it is refused, and 2 if the hub gave no answer.`, func(ctx context.Context, hub *client.Client, args []string) error {
		envelope, err := f.envelope(hub.Owner, args[0], args[1])
		if err != nil {
			return err
		}
		envelope.Object = object.orNil()
		if envelope.Subject, err = a.subject(subject); err != nil {
			return err
		}
		if explain {
			x, err := hub.Explain(ctx, envelope)
			if err != nil {
				return withSubjectHint(err, envelope)
			}
			if err := a.printExplanation(x); err != nil {
				return err
			}
			return errNoIf(!x.Allowed)
		}
		decision, err := hub.Check(ctx, envelope)
		if err != nil {
			return withSubjectHint(err, envelope)
		}
		if err := printResult(a, decision, describeDecision(decision)); err != nil {
			return err
		}
		return errNoIf(!decision.Allowed)
	})
	cmd.Example = "  caphub check read profile --subject did:web:clinic.example"
	f.bind(cmd.Flags())
	cmd.Flags().BoolVar(&explain, "explain", false, "say why, and how each near spec fared")
	cmd.Flags().Var(&object, "object", "a member of the control object, in place of the stored one: "+valuesHelp)
	cmd.Flags().StringArrayVar(&subject, "subject", nil, subjectHelp)
	return cmd
}

// withSubjectHint rewords one refusal in terms of flags: that of a check with an argument,
// such as --arg user=kim, that was probably meant as its subject.
func withSubjectHint(err error, e capspec.Envelope) error {
	stray := new(capspec.Index).StraySubject(&e)
	refusal, ok := errors.AsType[*client.Error](err)
	if ok && stray != "" && refusal.Pointer == jsondoc.Pointer(stray) {
		return fmt.Errorf("%q is only an argument, so this check would be about you: to ask about someone else, give --subject, as in --subject user:kim", stray)
	}
	return err
}

func describeDecision(d client.Decision) string {
	line := "refused: " + string(d.Reason)
	if d.Allowed {
		line = "allowed: " + string(d.Reason)
	}
	if d.CapID != uuid.Nil {
		line += " by " + d.CapID.String()
	}
	if len(d.Omit) > 0 {
		line += fmt.Sprintf(", without %q", d.Omit)
	}
	if len(d.Locked) > 0 {
		line += fmt.Sprintf(", with %q locked", d.Locked)
	}
	return line
}

func (a *app) printExplanation(x client.Explanation) error {
	if err := printResult(a, x, describeDecision(x.Decision), x.Sentence); err != nil {
		return err
	}
	if a.json || len(x.Trace) == 0 {
		return nil
	}
	if x.Omitted > 0 {
		defer note("%d more specs came less near.", x.Omitted)
	}
	name := a.namer()
	return printTable(a, x.Trace, "", "\nCAP_ID\tGRANTEE\tPATH\tEFFECT\tFAILED\tWHY", func(s client.Step) []string {
		return []string{
			s.CapID.String(), name(describeGrantee(s.Grantee)), s.Path,
			s.Effect + " " + s.Levels.String(), string(s.Failed), s.Detail,
		}
	})
}
