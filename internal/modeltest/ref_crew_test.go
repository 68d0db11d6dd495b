package modeltest

import (
	"maps"
	"slices"
	"strings"
)

const (
	hold        = "holds/team"
	holdRecords = ".hub/holds/team"
)

// recordKey is a record's route below the hold, such as "crew/a" or "barred/a".
type recordKey string

// record is a crew record, or without a role a bar.
type record struct {
	Member    string `json:"member,omitempty"`
	Pattern   string `json:"memberPattern,omitempty"`
	Role      string `json:"role,omitempty"`
	ExpiresAt string `json:"expiresAt,omitempty"`

	byMereAdmin bool // it was stored without X
}

var roles = map[string]struct{ onData, onRecords levels }{
	"read": {"R", ""}, "write": {"CRU", ""}, "admin": {"CRUD", "CRUD"}, "owner": {"CRUDX", "CRUDX"},
}

func (r record) grantee() grantee {
	switch {
	case r.Member != "":
		return grantee(r.Member)
	case r.Pattern == "*", strings.HasPrefix(r.Pattern, "pds:"):
		return grantee(r.Pattern)
	}
	return grantee("handle:" + r.Pattern)
}

// crewSpecs returns the specs that the records stand for. Their ids are the hub's business.
func (ref *reference) crewSpecs() []*spec {
	var specs []*spec
	for _, key := range slices.Sorted(maps.Keys(ref.records)) {
		r := ref.records[key]
		for _, path := range []string{hold, hold + "/*", holdRecords} {
			s := &spec{Grantee: r.grantee(), Path: path, ExpiresAt: r.ExpiresAt, sparesOwners: r.byMereAdmin}
			switch {
			case r.Role == "":
				s.Deny = "CRUDX"
			case path == holdRecords:
				s.Allow = roles[r.Role].onRecords
			default:
				s.Allow = roles[r.Role].onData
			}
			specs = append(specs, s)
		}
	}
	return specs
}

// isDenied reports whether a deny covers one of the people. A bar that was made
// without X does not follow its key to another DID that is an owner of the hold.
func (ref *reference) isDenied(deny *spec, people []*person) bool {
	return slices.ContainsFunc(people, func(p *person) bool {
		if !deny.sparesOwners || !deny.Grantee.covers(p) || deny.Grantee.includes(p) {
			return deny.Grantee.covers(p)
		}
		asOwner, _ := ref.allowing(request{caller: p, op: execute, path: holdRecords}, nil)
		return len(asOwner) == 0
	})
}

// needsExecute reports whether storing or removing the record takes X: it is an
// owner's, or it bars a pattern or an owner.
func (ref *reference) needsExecute(r record, people []*person) bool {
	if r.Role != "" {
		return r.Role == "owner"
	}
	if r.Pattern != "" {
		return true
	}
	for _, other := range ref.records {
		barsThisOwner := func(p *person) bool { return p.did == other.Member && r.grantee().covers(p) }
		if other.Role == "owner" && slices.ContainsFunc(people, barsThisOwner) {
			return true
		}
	}
	return false
}
