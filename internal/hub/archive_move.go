package hub

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// move takes records from one owner to another, which may be the same.
//
// Whatever gives the old DID something goes to the new one: it was given to the owner, and
// the old key may be why the data is moving. What only denies stays, and so does history.
type move struct {
	from, to capspec.DID
	// followed counts the specs that were rewritten, and filtering those that filter on the old DID.
	followed, filtering int
	// schedules counts those that read the old DID's repository.
	schedules int
	// teamGives has the teams that specs are for, and says whether one of those gives something.
	teamGives map[capspec.Team]bool
	// subscribers has the teams that have a callback.
	subscribers map[capspec.Team]bool
	// passedOn is a delegation that the new owner has made, and hasDeny says that some spec denies.
	passedOn uuid.UUID
	hasDeny  bool
}

// note keeps what later records, and [move.check], need to know of a spec as it was saved.
func (m *move) note(spec *capspec.Spec) {
	if team := spec.Grantee.Team(); team != "" && !spec.Expired(clock()) {
		m.subscribers[team] = m.subscribers[team] || len(spec.Ext.Callbacks) > 0
		if spec.Parent == uuid.Nil { // No delegator is to take the old DID off a list of the denied.
			m.teamGives[team] = m.teamGives[team] || givesSomething(spec)
		}
	}
	if spec.Parent != uuid.Nil && (spec.Issuer == string(m.to) || string(spec.IssuerKey) == string(m.to)) {
		m.passedOn = spec.ID
	}
	m.hasDeny = m.hasDeny || spec.Deny != crudx.None
}

// onlyDenies reports whether a team has specs, and none that gives something.
func (m *move) onlyDenies(team capspec.Team) bool {
	gives, hasSpecs := m.teamGives[team]
	return hasSpecs && !gives
}

// checkMember refuses a move that could lift a deny from a team's callbacks, which hear what any member may.
func (m *move) checkMember(place *capspec.Membership) error {
	if place.Member.DID() != m.to || !m.subscribers[place.Team] || !m.hasDeny {
		return nil
	}
	return problem.New(problem.Invalid, "the new owner is in the team %s, whose callbacks no deny would bind "+
		"any more: remove it from the team and save again, or load under another DID", place.Team)
}

// check refuses a move that could lift a deny. Those of a delegator bind its delegations, but an owner has none.
func (m *move) check() error {
	if m.passedOn == uuid.Nil || !m.hasDeny {
		return nil
	}
	return problem.New(problem.Invalid, "the new owner has made the delegation %s, which what was denied to it "+
		"would no longer bind: revoke its delegations and save again, or load under another DID", m.passedOn)
}

// replace names the new owner at a place in a document, if that names the old one.
func (m *move) replace(v jsondoc.Value, place ...string) jsondoc.Value {
	if m.from == m.to || v.At(place).Text() != string(m.from) {
		return v
	}
	return v.With(place, jsondoc.Quote(string(m.to)))
}

// spec rewrites a record's document, and returns how it then reads.
func (m *move) spec(record *archive.Spec) *capspec.Spec {
	spec := capspec.ReadStored(record.ID, record.Document)
	if m.from == m.to {
		return spec
	}
	m.note(spec)
	if m.isIn(spec.ObjectFilters) || m.isIn(spec.ArgumentFilters) {
		m.filtering++
	}
	before, err := jsondoc.Read(record.Document)
	if err != nil {
		return spec // It cannot be read, and so gives nothing.
	}
	after := before
	if spec.Deny == crudx.None || givesSomething(spec) || spec.Delegable {
		after = m.replace(after, "did")
	}
	for i := range spec.Ext.Callbacks {
		after = m.replace(after, "ext", "callbacks", strconv.Itoa(i), "did")
	}
	// The issuer of a delegation is the grantee of its parent, and may list it and withdraw it.
	if spec.Parent != uuid.Nil && spec.Issuer == string(m.from) {
		after = m.replace(after, "issuer").With([]string{"issuer_key"}, nil)
	}
	if bytes.Equal(after, before) {
		return spec
	}
	m.followed++
	record.Document = archive.Document(after)
	return capspec.ReadStored(record.ID, record.Document)
}

func (m *move) isIn(filters capspec.Values) bool {
	for _, value := range filters.All() {
		if value.String() == string(m.from) {
			return true
		}
	}
	return false
}

// holdRecord returns a record that agrees with its specs, and names the hold where it now is.
func (m *move) holdRecord(hold string, kind crew.Kind, record jsondoc.Value) jsondoc.Value {
	before, after := crew.Hold{Owner: m.from, Name: hold}, crew.Hold{Owner: m.to, Name: hold}
	if m.from != m.to && record.Member("hold").Text() == before.URI() {
		record = record.With([]string{"hold"}, jsondoc.Quote(after.URI()))
	}
	switch kind {
	case crew.Member:
		return m.replace(record, "member")
	case crew.Captain:
		return m.replace(record, "owner")
	case crew.Barred:
	}
	return record
}

// holdSync has a hold that read the old owner's repository read the new one's, since a repository makes
// owners of the hold. It notes where the records came from, so that the next sync keeps their bars.
func (m *move) holdSync(record *archive.HoldSync) {
	if m.from == m.to {
		return
	}
	old := string(m.from)
	record.RecordsFrom = cmp.Or(record.RecordsFrom, old)
	if cmp.Or(record.From, old) == old {
		record.From = ""
		m.schedules++
	}
}

// notes returns what the new owner should know.
func (m *move) notes() (notes []string) {
	if m.from == m.to {
		return nil
	}
	note := func(count int, format string) {
		if count > 0 {
			notes = append(notes, fmt.Sprintf(format, m.from, count))
		}
	}
	note(m.followed, "Specs that gave %s something now name the new owner (%d): do the same in your rules files.")
	note(m.filtering, "Filters still name %s, as the authors of assets do (in %d of the specs): "+
		"they do not match what the new owner writes.")
	note(m.schedules, "Holds that were synced from %s now read the new owner's repository (%d): put their records there.")
	return append(notes, fmt.Sprintf("Whoever has the key of %s may know the secrets of callbacks and extensions: "+
		"rotate them if that key is lost.", m.from))
}
