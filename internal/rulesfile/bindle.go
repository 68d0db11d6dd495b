package rulesfile

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

var (
	verbs   = map[string]crudx.Set{"get": crudx.Read, "create": crudx.Create, "yank": crudx.Delete}
	version = regexp.MustCompile(`(^|[@:])v?\d+\.\d+\.\d+([-+].*)?$`)
)

const noVersions = "a rule holds for every version, which is an argument of the request and never part of the path"

// readRule turns a rule into one spec for each of its users and groups.
func (f *File) readRule(origin string, v jsondoc.Value) error {
	if v.Member("version") != nil {
		return problem.Invalidf("/version", "%s: leave it out", noVersions)
	}
	var name capspec.Path
	var subpath bool
	named := func(prefix string) func(string) (capspec.Grantee, error) {
		return func(s string) (capspec.Grantee, error) { return capspec.ParseGrantee(prefix + s) }
	}
	users, usersErr := texts(v, "users", named("user:"))
	groups, groupsErr := texts(v, "groups", named("group:"))
	levels, verbsErr := texts(v, "verbs", parseVerb)
	if err := cmp.Or(
		v.Only("users", "groups", "verbs", "path", "type"),
		usersErr, groupsErr, verbsErr,
		jsondoc.Required(v, "path", &name, f.parseName),
		jsondoc.Optional(v, "type", &subpath, parseIsSubpath),
	); err != nil {
		return err
	}
	switch {
	case len(users)+len(groups) == 0:
		return problem.Invalidf("/users", `the rule is for nobody: give it "users" or "groups"`)
	case len(levels) == 0:
		return problem.Invalidf("/verbs", `the rule allows nothing: give it "verbs"`)
	}
	template := capspec.Spec{Path: name.Literal()}
	if subpath {
		template.Path = name.Below()
	}
	for _, level := range levels {
		template.Allow |= level
	}
	for _, grantee := range slices.Concat(users, groups) {
		spec := template
		spec.Grantee = grantee
		f.add(origin, &spec)
	}
	return nil
}

func parseVerb(s string) (crudx.Set, error) {
	level, ok := verbs[strings.ToLower(s)]
	if !ok {
		return level, fmt.Errorf("%q is not a verb: use get, create or yank", s)
	}
	return level, nil
}

func parseIsSubpath(s string) (bool, error) {
	if !strings.EqualFold(s, "bindle") && !strings.EqualFold(s, "subpath") {
		return false, fmt.Errorf(`%q is not a type: use "bindle" for that name alone, or "subpath" for everything below it`, s)
	}
	return strings.EqualFold(s, "subpath"), nil
}

func (f *File) parseName(s string) (capspec.Path, error) {
	if strings.ContainsAny(s, "*?") {
		return capspec.Path{}, errors.New(`a rule's path takes no wildcard: use type "subpath", or write a spec`)
	}
	name, err := capspec.ParsePath(f.owner, s)
	if err != nil {
		return name, err
	}
	// One segment alone is a host, which may be an IP address.
	if strings.ContainsAny(name.String(), "/@") && version.MatchString(path.Base(name.String())) {
		return name, fmt.Errorf("%q ends in a version; %s", s, noVersions)
	}
	return capspec.ParsePath(f.owner, path.Join(f.base.String(), name.String()))
}
