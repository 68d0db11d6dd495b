package rulesfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Export writes specs, oldest first, and teams as a file that [Parse] reads. Specs keep
// their ids, so that capabilities and delegations work wherever the file is applied.
func Export(source string, specs []*capspec.Spec, members []*capspec.Membership, asTOML bool) ([]byte, error) {
	allowed := map[uuid.UUID]crudx.Set{}
	portable := make([]*capspec.Spec, len(specs))
	for i, stored := range specs {
		if cause := stored.Unreadable(); cause != "" {
			return nil, fmt.Errorf("the spec %s cannot be read (%s): revoke it, and export again", stored.ID, cause)
		}
		spec := *stored
		// The hub that the file is applied to sets these anew.
		spec.CreatedAt = time.Time{}
		spec.Issuer = ""
		spec.Source = ""
		// A parent may have been narrowed since it was delegated from. A hub refuses to store
		// a child that allows more than its parent, so the child is narrowed to match.
		if within, ok := allowed[spec.Parent]; ok && spec.Parent != uuid.Nil {
			spec.Allow &= within
		}
		allowed[spec.ID] = spec.Allow
		portable[i] = &spec
	}
	if !asTOML {
		return exportJSON(source, portable, members), nil
	}
	text := exportTOML(source, portable, members)
	again, err := Parse("export.toml", text, "")
	if err != nil || !slices.EqualFunc(again.Specs, portable, (*capspec.Spec).SameRule) {
		return nil, errors.New("a spec holds a null or a number that TOML cannot keep exactly: export JSON instead")
	}
	return text, nil
}

// exportJSON gives each spec and each member a line, so that two exports compare well.
func exportJSON(source string, specs []*capspec.Spec, members []*capspec.Membership) []byte {
	out := []byte("{\n")
	if source != "" {
		out = fmt.Appendf(out, "  \"source\": %s,\n", jsondoc.Quote(source))
	}
	if len(members) > 0 {
		out = appendJSONTeams(out, members)
	}
	out = append(out, `  "specs": [`...)
	for _, spec := range specs {
		out = fmt.Appendf(out, "\n    %s,", spec.MarshalUnder(capspec.Path{}))
	}
	return append(bytes.TrimSuffix(out, []byte(",")), "\n  ]\n}\n"...)
}

func appendJSONTeams(out []byte, members []*capspec.Membership) []byte {
	out = append(out, `  "teams": {`...)
	for team, list := range jsondoc.Value(capspec.MarshalTeams(members)).Members() {
		out = fmt.Appendf(out, "\n    %s: [", jsondoc.Quote(string(team)))
		for _, member := range list.Elements() {
			out = fmt.Appendf(out, "\n      %s,", member)
		}
		out = append(bytes.TrimSuffix(out, []byte(",")), "\n    ],"...)
	}
	return append(bytes.TrimSuffix(out, []byte(",")), "\n  },\n"...)
}

func appendTOMLTeams(out []byte, members []*capspec.Membership) []byte {
	out = append(out, "\n[teams]\n"...)
	for team, list := range jsondoc.Value(capspec.MarshalTeams(members)).Members() {
		out = fmt.Appendf(out, "%s = [\n", tomlKey(string(team)))
		for _, member := range list.Elements() {
			out = fmt.Appendf(out, "  %s,\n", tomlValue(member))
		}
		out = append(out, "]\n"...)
	}
	return out
}

func exportTOML(source string, specs []*capspec.Spec, members []*capspec.Membership) (out []byte) {
	if source != "" {
		out = fmt.Appendf(out, "source = %s\n", tomlValue(jsondoc.Quote(source)))
	}
	if len(members) > 0 {
		out = appendTOMLTeams(out, members)
	}
	for _, spec := range specs {
		out = fmt.Appendf(out, "\n[[specs]]\n%s\n", strings.Join(tomlPairs(spec.MarshalUnder(capspec.Path{})), "\n"))
	}
	return bytes.TrimPrefix(out, []byte("\n"))
}

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func tomlKey(name string) string {
	if bareKey.MatchString(name) {
		return name
	}
	return tomlValue(jsondoc.Quote(name))
}

func tomlPairs(object jsondoc.Value) (pairs []string) {
	for name, value := range object.Members() {
		pairs = append(pairs, tomlKey(string(name))+" = "+tomlValue(value))
	}
	return pairs
}

func tomlValue(v jsondoc.Value) string {
	switch v.Kind() {
	case jsondoc.Object:
		return "{" + strings.Join(tomlPairs(v), ", ") + "}"
	case jsondoc.Array:
		var items []string
		for _, item := range v.Elements() {
			items = append(items, tomlValue(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case jsondoc.String:
		return strings.ReplaceAll(string(jsondoc.Quote(v.Text())), "\x7f", `\u007f`)
	case jsondoc.Absent, jsondoc.Null, jsondoc.Bool, jsondoc.Number:
		// These are written as in JSON. Export finds out if TOML cannot keep one.
	}
	return string(v)
}
