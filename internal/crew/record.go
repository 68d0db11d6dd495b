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

// Record is a parsed crew, barred or captain record.
type Record struct {
	Ref
	// JSON is the record in ATCR's own form. It is a stored format: [ReadStored] must be able
	// to read what any release has saved.
	JSON jsondoc.Value
	// Grantees is who a crew or barred record is about. There is one, except in a
	// malformed barred record from a PDS, which may name two.
	Grantees []capspec.Grantee
	// Role is as the record states it. Where it has permissions, those decide instead.
	Role crudx.Role
	// Synced says that the record came from a repository, and was not made at the hub.
	Synced bool

	data, management     crudx.Set // what a crew record allows on the hold's two paths
	expiresAt            time.Time
	public, allowAllCrew bool        // the flags of a captain record
	owner                capspec.DID // of a synced captain record
}

// knownMembers bear on access, so checkSpelling refuses near misses of them.
var knownMembers = []string{
	"hold", "member", "memberPattern", "role", "permissions", "expiresAt", "public", "allowAllCrew",
}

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
	if err := v.Expect(jsondoc.Object); err != nil {
		return nil, err
	}
	if err := checkSpelling(v); err != nil {
		return nil, err
	}
	r := &Record{Ref: ref, JSON: v.Compact()}
	if err := cmp.Or(r.fill("$type", ref.Kind.Collection()), r.fill("hold", ref.URI())); err != nil {
		return nil, err
	}
	if err := r.readKindMembers(now); err != nil {
		return nil, err
	}
	if err := jsondoc.Optional(v, "expiresAt", &r.expiresAt, capspec.ParseTime); err != nil {
		return nil, err
	}
	return r, nil
}

// ReadStored returns a stored record with only its JSON, Grantees and Role filled in. It
// checks nothing, so it cannot fail, and the result is of no use for [Record.Specs].
func ReadStored(ref Ref, v jsondoc.Value) *Record {
	grantees, _ := readGrantees(v) // A record whose grantee cannot be read names nobody.
	return &Record{Ref: ref, JSON: v, Grantees: grantees, Role: crudx.Role(v.Member("role").Text())}
}

// readKindMembers reads the members that only the record's own kind has.
func (r *Record) readKindMembers(now time.Time) error {
	switch r.Kind {
	case Member:
		return cmp.Or(r.readGrantee(), r.readLevels(), r.fillTimestamp(now, "createdAt", "addedAt"))
	case Barred:
		return cmp.Or(r.readGrantee(), checkReason(r.JSON), r.fillTimestamp(now, "barredAt"))
	case Captain:
		return cmp.Or(
			readFlag(r.JSON, "public", &r.public),
			readFlag(r.JSON, "allowAllCrew", &r.allowAllCrew),
			r.fillTimestamp(now, "deployedAt"),
		)
	}
	return fmt.Errorf("%q is not a kind of record", r.Kind)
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

// fill sets the string member name to want, and refuses a record that states another value.
func (r *Record) fill(name, want string) error {
	if stated := r.JSON.Member(name); stated != nil && stated.Text() != want {
		return problem.Invalidf(jsondoc.Pointer(name), "%q must be %q here: correct it, or leave it out", name, want)
	}
	r.JSON = r.JSON.With([]string{name}, jsondoc.Quote(want))
	return nil
}

// fillTimestamp checks the record's timestamp, which may have any of the names. If there
// is none and now is not zero, it adds now under the first name.
func (r *Record) fillTimestamp(now time.Time, names ...string) error {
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
	if err != nil {
		return err
	}
	if len(r.Grantees) != 1 {
		return problem.Invalidf("/member", `a record needs exactly one of "member" and "memberPattern"`)
	}
	return nil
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

// readLevels reads what a crew record allows: from "permissions" if it has them, since
// ATCR's newer records use "role" as a mere label, and otherwise from "role".
func (r *Record) readLevels() error {
	permissions := r.JSON.Member("permissions")
	if permissions == nil {
		if err := jsondoc.Required(r.JSON, "role", &r.Role, crudx.ParseRole); err != nil {
			return err
		}
		r.data = r.Role.Data()
		r.management = r.Role.Management()
		return nil
	}
	if err := permissions.Expect(jsondoc.Array); err != nil {
		return problem.At("/permissions", err)
	}
	r.Role = crudx.Role(r.JSON.Member("role").Text())
	for i, permission := range permissions.Elements() {
		levels, known := permissionLevels[permission.Text()]
		if !known {
			return problem.Invalidf(fmt.Sprint("/permissions/", i), "%.100s is not a permission: use blob:read, blob:write or crew:admin", permission)
		}
		r.data |= levels.data
		r.management |= levels.management
	}
	return nil
}

// permissionLevels is what each of ATCR's permissions allows. There too, who may push may pull.
var permissionLevels = map[string]struct{ data, management crudx.Set }{
	"blob:read":  {data: crudx.RoleRead.Data()},
	"blob:write": {data: crudx.RoleWrite.Data()},
	"crew:admin": {management: crudx.RoleAdmin.Management()},
}
