package main

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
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
	flags.Var(parsed(&f.spec.NotBefore, timeFromNow(1)), "starts", "the `time` until which it does nothing: RFC 3339, or a span from now")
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
