package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

func (a *app) grantCommand() *cobra.Command {
	var f specFlags
	var file string
	var strict bool
	cmd := a.hubCommand("grant [GRANTEE] [PATH] [LEVELS]", `Store a spec and print its cap_id

GRANTEE is a DID or a name for one, a DID pattern, '*' for any authenticated
caller, anyone, or handle:, pds:, user:, group: or team: with a name. LEVELS are
letters out of CRUDX, such as CR.`, func(ctx context.Context, hub *client.Client, args []string) error {
		specs, err := a.specsToGrant(hub.Owner, &f, file, args)
		if err != nil {
			return err
		}
		if ctx, err = warnOfSpecs(ctx, specs, strict); err != nil {
			return err
		}
		if specs, err = hub.Grant(ctx, specs...); err != nil {
			return err
		}
		ids := make([]string, len(specs))
		for i, spec := range specs {
			ids[i] = spec.ID.String()
		}
		if file == "" {
			return printResult(a, specs[0], ids...)
		}
		return printResult(a, specs, ids...)
	})
	cmd.Example = `  caphub grant did:web:clinic.example 'collections/fhir/*' CR --expires 30d
  caphub grant '*' 'profile#email' --deny R
  caphub grant --file specs.json`
	f.bind(cmd.Flags())
	cmd.Flags().Var(parsed(&f.spec.Deny, crudx.Parse), "deny", "the `levels` to deny")
	cmd.Flags().BoolVar(&f.spec.Delegable, "delegable", false, "let the grantee pass on what it is allowed")
	cmd.Flags().Var(parsed(&f.spec.Parent, capspec.ParseID), "parent", "delegate from the spec with this `cap_id`")
	cmd.Flags().StringVar(&f.spec.Label, "label", "", "`words` that say what it is for")
	markFreeText(cmd.Flags(), "label")
	cmd.Flags().StringVar(&file, "file", "", "store the spec, or array of specs, in this JSON `file` (- for standard input)")
	cmd.LocalNonPersistentFlags().VisitAll(func(other *pflag.Flag) {
		if other.Name != "file" {
			cmd.MarkFlagsMutuallyExclusive("file", other.Name)
		}
	})
	cmd.Flags().BoolVar(&strict, "strict", false, strictHelp)
	return cmd
}

func (a *app) specsToGrant(owner capspec.DID, f *specFlags, file string, args []string) ([]*capspec.Spec, error) {
	if file != "" && len(args) == 0 {
		data, err := readInput(file)
		if err != nil {
			return nil, err
		}
		specs, _, err := capspec.ParseSpecs(owner, capspec.Path{}, data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		return specs, nil
	}
	hasEffect := len(args) > 2 || f.spec.Deny != crudx.None || f.subscribes()
	if file != "" || len(args) < 2 || !hasEffect {
		return nil, errors.New("give GRANTEE PATH LEVELS, or --deny, --callback or --pull in place of LEVELS, or only --file")
	}
	spec, err := f.build(owner, args[1], optional(args, 2))
	if err != nil {
		return nil, err
	}
	if spec.Grantee, err = a.grantee(args[0]); err != nil {
		return nil, err
	}
	return []*capspec.Spec{spec}, nil
}
