package crew

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxRecordBytes = 16 << 10
	maxReason      = 300
)

// Record is a record that has been read.
type Record struct {
	Ref
	// JSON is the record as it is stored.
	JSON jsondoc.Value
	// Grantees is who a crew or barred record is about. Only a salvaged bar has two.
	Grantees []capspec.Grantee
	// Role is as the record states it. Where it has permissions, those decide instead.
	Role crudx.Role

	data, management     crudx.Set
	expiresAt            time.Time
	public, allowAllCrew bool
}

var knownMembers = []string{"hold", "member", "memberPattern", "role", "permissions", "expiresAt", "public", "allowAllCrew"}

// Parse reads a record. It fills in a missing "$type" and "hold", and a missing
// timestamp unless now is zero.
func Parse(ref Ref, data []byte, now time.Time) (*Record, error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	if len(v) > maxRecordBytes {
		return nil, problem.New(problem.TooLarge, "the record is %d bytes long, and the limit is 16 KiB", len(v))
	}
	r := &Record{Ref: ref, JSON: v.Compact()}
	if err := cmp.Or(v.Expect(jsondoc.Object), checkSpelling(v), r.fill("$type", ref.Kind.Collection()), r.fill("hold", ref.URI())); err != nil {
		return nil, err
	}
	switch ref.Kind {
	case Member:
		err = cmp.Or(r.readGrantee(), r.readLevels(), r.stamp(now, "createdAt", "addedAt"))
	case Barred:
		err = cmp.Or(r.readGrantee(), checkReason(v), r.stamp(now, "barredAt"))
	case Captain:
		err = cmp.Or(readFlag(v, "public", &r.public), readFlag(v, "allowAllCrew", &r.allowAllCrew), r.stamp(now, "deployedAt"))
	}
	return r, cmp.Or(err, jsondoc.Optional(v, "expiresAt", &r.expiresAt, capspec.ParseTime))
}

// checkSpelling lets a record have members of its own, as atproto does, but not
// an "expires_at" that would silently never expire.
func checkSpelling(v jsondoc.Value) error {
	for name := range v.Members() {
		for _, known := range knownMembers {
			if string(name) != known && strings.EqualFold(strings.ReplaceAll(string(name), "_", ""), known) {
				return problem.Invalidf(jsondoc.Pointer(string(name)), "%q would be ignored: write %q", name, known)
			}
		}
	}
	return nil
}

func (r *Record) fill(name, want string) error {
	if stated := r.JSON.Member(name); stated != nil && stated.Text() != want {
		return problem.Invalidf(jsondoc.Pointer(name), "%q must be %q here: correct it, or leave it out", name, want)
	}
	r.JSON = r.JSON.With([]string{name}, jsondoc.Quote(want))
	return nil
}

// stamp checks the timestamp, which has one of the names, or gives the record the first.
func (r *Record) stamp(now time.Time, names ...string) error {
	var stated time.Time
	for _, name := range names {
		if err := jsondoc.Optional(r.JSON, name, &stated, capspec.ParseTime); err != nil {
			return err
		}
	}
	if stated.IsZero() && !now.IsZero() {
		r.JSON = r.JSON.With(names[:1], jsondoc.Quote(now.UTC().Format("2006-01-02T15:04:05.000Z")))
	}
	return nil
}

func (r *Record) readGrantee() (err error) {
	r.Grantees, err = readGrantees(r.JSON)
	if err == nil && len(r.Grantees) != 1 {
		err = problem.Invalidf("/member", `a record needs exactly one of "member" and "memberPattern"`)
	}
	return err
}

func checkReason(v jsondoc.Value) error {
	var reason string
	if err := jsondoc.Optional(v, "reason", &reason, jsondoc.AnyText); err != nil {
		return err
	}
	if n := utf8.RuneCountInString(reason); n > maxReason {
		return problem.Invalidf("/reason", `"reason" has %d characters, and the limit is %d`, n, maxReason)
	}
	return nil
}

func readFlag(v jsondoc.Value, name string, flag *bool) error {
	if member := v.Member(name); member != nil {
		*flag = string(member) == "true"
		return problem.At(jsondoc.Pointer(name), member.Expect(jsondoc.Bool))
	}
	return nil
}

// readLevels takes "permissions" where a record has them, since ATCR's newer
// records use "role" as a mere label.
func (r *Record) readLevels() error {
	permissions := r.JSON.Member("permissions")
	if permissions == nil {
		err := jsondoc.Required(r.JSON, "role", &r.Role, crudx.ParseRole)
		r.data, r.management = r.Role.Data(), r.Role.Management()
		return err
	}
	r.Role = crudx.Role(r.JSON.Member("role").Text())
	for i, permission := range permissions.Elements() {
		switch permission.Text() {
		case "blob:read":
			r.data |= crudx.RoleRead.Data()
		case "blob:write":
			r.data |= crudx.RoleWrite.Data()
		case "crew:admin":
			r.management |= crudx.RoleAdmin.Management()
		default:
			return problem.Invalidf(fmt.Sprint("/permissions/", i), "%.100s is not a permission: use blob:read, blob:write or crew:admin", permission)
		}
	}
	return problem.At("/permissions", permissions.Expect(jsondoc.Array))
}
