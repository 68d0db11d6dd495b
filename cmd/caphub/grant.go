package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

// specFlags are the parts of a spec beyond its grantee, path and levels.
type specFlags struct {
	spec               capspec.Spec
	objects, arguments valuesFlag
	headers            valuesFlag
	callbacks          []string
	pull               bool
	events             crudx.Set
}

func (f *specFlags) bind(flags *pflag.FlagSet) {
	size := func(s string) (*int64, error) {
		n, err := strconv.ParseInt(s, 10, 64)
		return &n, err
	}
	flags.Var(&f.objects, "object", "a filter on the control object: "+valuesHelp)
	flags.Var(&f.arguments, "arg", "a filter on the arguments: "+valuesHelp)
	flags.Var(parsed(&f.spec.ExpiresAt, timeFromNow(1)), "expires", "the `time` when it ends: RFC 3339, or a span such as 90m or 7d")
	flags.Var(parsed(&f.spec.Ext.MinSize, size), "min-size", "the fewest `bytes` that a store may hold after a write")
	flags.Var(parsed(&f.spec.Ext.MaxSize, size), "max-size", "the most `bytes` that a store may hold after a write")
	flags.StringArrayVar(&f.callbacks, "callback", nil, "a `URL` or DID to notify; may be repeated")
	flags.BoolVar(&f.pull, "pull", false, `keep notifications for the grantee to fetch, as "caphub listen --pull" does`)
	flags.Var(parsed(&f.events, parseEvents), "events", "the `events` to notify of, as names with commas or CRUDX letters (default created,updated,deleted)")
	flags.Var(&f.headers, "header", "a header for the callbacks, as `name=text`; may be repeated")
}

// parseEvents reads CRUDX letters, or else names of events with commas between them.
func parseEvents(s string) (crudx.Set, error) {
	levels, err := crudx.Parse(s)
	if err == nil && levels != crudx.None {
		return levels, nil
	}
	var events crudx.Set
	for name := range strings.SplitSeq(s, ",") {
		event, err := crudx.ParseEvent(strings.TrimSpace(name))
		if err != nil {
			return 0, err
		}
		events |= event
	}
	return events, nil
}

func (f *specFlags) subscribes() bool { return f.pull || len(f.callbacks) > 0 }

// build returns the spec for a path and levels, which may be empty.
func (f *specFlags) build(owner capspec.DID, path, levels string) (spec *capspec.Spec, err error) {
	spec = &f.spec
	spec.ObjectFilters = f.objects.Values
	spec.ArgumentFilters = f.arguments.Values
	switch {
	case len(f.callbacks) == 0 && f.headers.Len() > 0:
		return nil, errors.New("headers need a --callback")
	case !f.subscribes() && f.events != crudx.None:
		return nil, errors.New("events need a --callback or --pull")
	}
	events := cmp.Or(f.events, crudx.Create|crudx.Update|crudx.Delete)
	if f.pull {
		spec.Ext.Callbacks = append(spec.Ext.Callbacks, capspec.Callback{Events: events, Pull: true})
	}
	for _, target := range f.callbacks {
		callback := capspec.Callback{Events: events, Headers: f.headers.Values}
		if strings.HasPrefix(target, "did:") {
			callback.DID = capspec.DID(target)
		} else {
			callback.URI = target
		}
		spec.Ext.Callbacks = append(spec.Ext.Callbacks, callback)
	}
	if levels != "" {
		if spec.Allow, err = crudx.Parse(levels); err != nil {
			return nil, err
		}
	}
	spec.Path, err = capspec.ParsePattern(owner, capspec.Path{}, path)
	return spec, err
}

func (a *app) grantCommand() *cobra.Command {
	var f specFlags
	var file string
	var strict bool
	cmd := a.hubCommand("grant [GRANTEE] [PATH] [LEVELS]", `Store a spec and print its cap_id

GRANTEE is a DID or a local key's name, a DID pattern, '*' for any authenticated
caller, anyone, or handle:, pds:, user: or group: with a name. LEVELS are letters
out of CRUDX, such as CR.`, func(ctx context.Context, hub *client.Client, args []string) error {
		specs, err := a.specsToGrant(hub.Owner, &f, file, args)
		if err != nil {
			return err
		}
		if ctx, err = warnOfSpecs(ctx, specs, strict, noLocation); err != nil {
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

func (a *app) listCommand() *cobra.Command {
	var grantee string
	var mine bool
	cmd := a.hubCommand("list [PATH]", "List the specs at or below a path", func(ctx context.Context, hub *client.Client, args []string) (err error) {
		const ifEmpty = `No specs: "caphub grant" stores one.`
		if mine {
			if len(args) > 0 || grantee != "" {
				return errors.New("--mine takes no path and no --grantee")
			}
			return printList(a, hub.Grants(ctx), ifEmpty, specHeader, a.specRow())
		}
		var filter client.SpecFilter
		if filter.Under, err = capspec.ParseBase(hub.Owner, optional(args, 0)); err != nil {
			return err
		}
		if grantee != "" {
			if filter.Grantee, err = a.grantee(grantee); err != nil {
				return err
			}
		}
		return printList(a, hub.Specs(ctx, filter), ifEmpty, specHeader, a.specRow())
	})
	cmd.Flags().StringVar(&grantee, "grantee", "", "only the specs for exactly this `grantee`")
	cmd.Flags().BoolVar(&mine, "mine", false, "list what the caller holds or has delegated, which needs no admin")
	return cmd
}

func (a *app) revokeCommand() *cobra.Command {
	return a.hubCommand("revoke CAP_ID...", "Delete specs, and all that was delegated from them", func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if err := hub.Revoke(ctx, id); err != nil {
				return err
			}
			if err := printResult(a, map[string]uuid.UUID{"revoked": id}, "revoked "+id.String()); err != nil {
				return err
			}
		}
		return nil
	})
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
