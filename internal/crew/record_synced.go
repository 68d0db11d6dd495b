package crew

import (
	"fmt"
	"strings"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// ParseSynced reads a record from a repository. It differs from [Parse] in two ways. An unknown
// permission is left out, since ATCR may add one at any time. And a captain record's "owner" is read.
// If the record is used only in part, unused says what is not.
func ParseSynced(ref Ref, v jsondoc.Value) (record *Record, unused string, err error) {
	if ref.Kind == Member {
		v, unused = dropUnknownPermissions(v)
	}
	record, err = Parse(ref, v, time.Time{})
	if err != nil {
		return nil, "", err
	}
	record.Synced = true
	if ref.Kind == Captain {
		if err := jsondoc.Optional(v, "owner", &record.owner, capspec.ParseDID); err != nil {
			return nil, "", err
		}
		if record.owner == "" {
			unused = `it has no "owner", so it gives nobody that role`
		}
	}
	return record, unused, nil
}

// dropUnknownPermissions returns a crew record without the names in its "permissions" that
// mean nothing here, and a sentence about them if there are any.
func dropUnknownPermissions(v jsondoc.Value) (jsondoc.Value, string) {
	var kept []jsondoc.Value
	var unknown []string
	for _, permission := range v.Member("permissions").Elements() {
		_, known := permissionLevels[permission.Text()]
		if known || permission.Kind() != jsondoc.String {
			kept = append(kept, permission) // What is no string is for Parse to refuse.
		} else {
			unknown = append(unknown, string(permission))
		}
	}
	if len(unknown) == 0 {
		return v, ""
	}
	list := jsondoc.List(kept, func(permission jsondoc.Value) jsondoc.Value { return permission })
	unused := fmt.Sprintf("an unknown permission gives nothing: %.200s", strings.Join(unknown, ", "))
	return v.With([]string{"permissions"}, list), unused
}

// Adopt returns a stored barred record that was synced as one that is made at the hub, under ref.
func Adopt(ref Ref, stored jsondoc.Value) (*Record, error) {
	record, err := Parse(ref, stored, time.Time{})
	if err == nil {
		return record, nil
	}
	if salvaged, ok := salvage(ref, stored); ok {
		return salvaged, nil
	}
	return nil, err
}

// salvage reduces a malformed barred record to whom it names, with no expiry. It reports
// false if the record names nobody, or names someone in a way that cannot be read.
func salvage(ref Ref, v jsondoc.Value) (*Record, bool) {
	grantees, err := readGrantees(v)
	if err != nil || len(grantees) == 0 {
		return nil, false
	}
	var kept jsondoc.Builder
	kept.AddText("$type", ref.Kind.Collection())
	kept.Add("member", v.Member("member"))
	kept.Add("memberPattern", v.Member("memberPattern"))
	return &Record{Ref: ref, JSON: kept.Value(), Grantees: grantees}, true
}
