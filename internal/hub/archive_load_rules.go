package hub

import (
	"cmp"
	"regexp"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/names"
	"github.com/caphub/caphub/internal/problem"
)

// What is stored has grown since it was sent, so these are above the limits on input.
const (
	maxArchivedSpec   = 128 << 10
	maxArchivedRecord = 32 << 10
	// maxArchivedText is for an author, a target or an error.
	maxArchivedText = 8 << 10
)

// The bounds of a secret are those of Standard Webhooks, and those of a schedule the API's.
const (
	minSecretBytes, maxSecretBytes   = 24, 64
	minSyncInterval, maxSyncInterval = 5 * time.Second, 7 * 24 * time.Hour
)

var (
	fileSource    = regexp.MustCompile(`^` + sourcesFolder + `/[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)
	errOutOfOrder = problem.New(problem.Invalid, "the record is repeated or out of order")
	errNoID       = problem.Invalidf("/cap_id", "the id is missing")
)

func checkLength[T ~string | ~[]byte](pointer string, text T, limit int) error {
	if len(text) > limit {
		return problem.At(pointer, problem.New(problem.TooLarge, "it has %d bytes, and the limit is %d", len(text), limit))
	}
	return nil
}

func checkSecrets(s archive.Secrets) error {
	isSecret := func(secret []byte) bool { return len(secret) >= minSecretBytes && len(secret) <= maxSecretBytes }
	if !isSecret(s.Secret) || s.OldSecret != nil && !isSecret(s.OldSecret) {
		return problem.Invalidf("/secret", "a secret has %d to %d bytes", minSecretBytes, maxSecretBytes)
	}
	return nil
}

// checkWith returns only the error of a parser, for the member at pointer.
func checkWith[T any](pointer, text string, parse func(string) (T, error)) error {
	_, err := parse(text)
	return problem.At(pointer, err)
}

func (l *loading) loadSpec(record *archive.Spec) error {
	if record.ID == uuid.Nil {
		return errNoID
	}
	err := cmp.Or(
		checkCounter("/position", record.Position, l.lastPosition+1),
		checkLength("/spec", record.Document, maxArchivedSpec),
		checkSecrets(record.Secrets),
	)
	if err != nil {
		return err
	}
	if len(record.Document) == 0 {
		return problem.Invalidf("/spec", "the spec is missing")
	}
	spec := l.move.spec(record)
	if err := checkArchivedSpec(spec); err != nil {
		return problem.At("/spec", err)
	}
	if err := l.link(spec); err != nil {
		return err
	}
	l.lastPosition = record.Position
	l.specs = append(l.specs, spec)
	l.store.AddSpec(record, spec)
	l.Specs++
	return nil
}

// checkArchivedSpec refuses what [capspec.ReadStored] takes, and yet no version has stored.
func checkArchivedSpec(spec *capspec.Spec) error {
	// A spec that is derived can be changed only through its source.
	_, ofHold := crew.HoldOfSource(spec.Source)
	if spec.Source != "" && !ofHold && !fileSource.MatchString(spec.Source) {
		return problem.Invalidf("/source", "%.200q is neither a rules file nor a hold's record", spec.Source)
	}
	for _, filters := range []capspec.Values{spec.ObjectFilters, spec.ArgumentFilters} {
		for name, value := range filters.All() {
			text, _ := value.MarshalJSON() // It never fails.
			if kind := jsondoc.Value(text).Kind(); kind == jsondoc.Object || kind == jsondoc.Array {
				return problem.New(problem.Invalid, "the filter %.100q is not a scalar", name)
			}
		}
	}
	return nil
}

// chainLink is a spec's place in a chain of delegations.
type chainLink struct {
	root   uuid.UUID
	length int
}

// link notes a spec, and holds delegations to their limits. A parent comes first, so that no chain is a circle.
func (l *loading) link(spec *capspec.Spec) error {
	if _, isRepeated := l.links[spec.ID]; isRepeated {
		return problem.Invalidf("/cap_id", "another spec has the id %s", spec.ID)
	}
	link := chainLink{root: spec.ID, length: 1}
	if parent, found := l.links[spec.Parent]; found {
		link = chainLink{root: parent.root, length: parent.length + 1}
		l.delegations[link.root]++
	} else if spec.Parent != uuid.Nil {
		l.absentParents[spec.Parent] = true
	}
	switch {
	case l.absentParents[spec.ID]:
		return problem.Invalidf("/cap_id", "the spec %s does not come before those that are delegated from it", spec.ID)
	case link.length > capspec.MaxChain:
		return problem.Invalidf("/spec/parent", "a chain of delegations may be at most %d specs long", capspec.MaxChain)
	case l.delegations[link.root] > maxDelegations:
		return problem.New(problem.TooLarge, "at most %d delegations may come from one grant", maxDelegations)
	}
	l.links[spec.ID] = link
	return nil
}

// fileRules adds the rules of a page to those before it, and refuses them if they are over their limit.
func (l *loading) fileRules() error {
	if len(l.specs)+len(l.members) == 0 {
		return nil
	}
	l.rules = l.rules.With(l.specs, nil).WithMembers(l.members, nil)
	l.specs, l.members = nil, nil
	// An owner that was at its limit may have used the reserve, and must be able to come back.
	limit := l.hub.OwnerRules
	l.store.ReserveUsed = max(l.rules.Footprint()-limit, 0)
	if l.store.ReserveUsed > limit/reserveDivisor {
		return errOverLimit("the archive's rules are over the hub's limit of %s (--owner-rules): "+
			"save it with fewer, or ask the hub's operator for more", inMiB(limit))
	}
	return nil
}

func (l *loading) loadSpentID(record *archive.SpentID) error {
	if record.ID == uuid.Nil {
		return errNoID
	}
	delete(l.absentParents, record.ID)
	l.store.AddSpentID(record.ID)
	return nil
}

func (l *loading) loadMember(record *archive.Member) (err error) {
	m := &capspec.Membership{Source: record.Source}
	if m.Team, err = capspec.ParseTeam(record.Team); err != nil {
		return problem.At("/team", err)
	}
	if m.Member, err = capspec.ParseMember(record.Member); err != nil {
		return problem.At("/member", err)
	}
	if m.Source != "" && !fileSource.MatchString(m.Source) {
		return problem.Invalidf("/source", "%.200q is no rules file", m.Source)
	}
	if record.ExpiresAt != nil {
		m.ExpiresAt = record.ExpiresAt.Truncate(time.Microsecond)
	}
	last := l.lastMember
	l.lastMember = archive.Member{Team: record.Team, Member: m.Member.String()}
	if cmp.Or(cmp.Compare(record.Team, last.Team), cmp.Compare(l.lastMember.Member, last.Member)) <= 0 {
		return errOutOfOrder
	}
	if err := l.move.checkMember(m); err != nil {
		return err
	}
	if record.Team != last.Team {
		l.hasNewOwner = false
	}
	if did := m.Member.DID(); did == l.move.to || did == l.move.from && !l.move.onlyDenies(m.Team) {
		if l.hasNewOwner {
			return nil // The team had both owners, who are now one.
		}
		l.hasNewOwner = true
		m.Member = l.move.to.Grantee()
	}
	l.members = append(l.members, m)
	l.store.AddMember(m)
	l.Members++
	return nil
}

func (l *loading) loadName(record *archive.Name) error {
	err := cmp.Or(checkWith("/did", record.DID, capspec.ParseDID), checkWith("/name", record.Name, names.Parse))
	if err != nil {
		return err
	}
	if record.DID <= l.lastNamed {
		return errOutOfOrder
	}
	if l.names++; l.names > maxNames {
		return errTooManyNames
	}
	l.lastNamed = record.DID
	l.store.AddName(Name{DID: capspec.DID(record.DID), Name: record.Name})
	return nil
}

func (l *loading) loadHoldRecord(record *archive.HoldRecord) error {
	err := cmp.Or(
		checkWith("/hold", record.Hold, crew.ParseKey),
		checkWith("/rkey", record.Key, crew.ParseKey),
		checkLength("/record", record.Record, maxArchivedRecord),
	)
	if err != nil {
		return err
	}
	kind := crew.Kind(record.Kind)
	if kind != crew.Member && kind != crew.Barred && (kind != crew.Captain || record.Key != crew.CaptainKey) {
		return problem.Invalidf("/kind", `a record is of the kind "crew" or "barred", or the "captain" with the key "self"`)
	}
	document, err := readObject("/record", record.Record)
	if err != nil {
		return err
	}
	record.Record = archive.Document(l.move.holdRecord(record.Hold, kind, document))
	l.store.AddHoldRecord(record)
	return nil
}

// readObject returns a document that must be a JSON object.
func readObject(pointer string, document archive.Document) (jsondoc.Value, error) {
	v, err := jsondoc.Read(document)
	if err != nil || v.Kind() != jsondoc.Object {
		return nil, problem.Invalidf(pointer, "it is not a JSON object")
	}
	return v, nil
}

func (l *loading) loadHoldSync(record *archive.HoldSync) error {
	owner := string(l.call.Owner)
	err := cmp.Or(
		checkWith("/hold", record.Hold, crew.ParseKey),
		checkWith("/from", cmp.Or(record.From, owner), capspec.ParseDID),
		checkWith("/records_from", cmp.Or(record.RecordsFrom, owner), capspec.ParseDID),
		checkLength("/last_error", record.LastError, maxArchivedText),
	)
	if err != nil {
		return err
	}
	switch now := clock(); {
	case record.Every == 0:
		record.NextAt = nil
	case record.Every < minSyncInterval || record.Every > maxSyncInterval:
		return problem.Invalidf("/every", "the interval must be from %s to %s", minSyncInterval, maxSyncInterval)
	case record.NextAt == nil || record.NextAt.Before(now): // It is not to get ahead of others that are due.
		record.NextAt = &now
	}
	l.move.holdSync(record)
	l.store.AddHoldSync(record)
	return nil
}

func (l *loading) loadExtensionSecret(record *archive.ExtensionSecret) error {
	path, err := readArchivedPath(record.Path)
	if err != nil {
		return err
	}
	if err := checkSecrets(record.Secrets); err != nil {
		return err
	}
	l.store.AddExtensionSecret(path, record.Secrets)
	return nil
}

func (l *loading) loadClosedEndpoint(record *archive.ClosedEndpoint) error {
	if record.CapID == uuid.Nil {
		return errNoID
	}
	if err := checkLength("/target", record.Target, maxArchivedText); err != nil {
		return err
	}
	// An attempt that was under way can close an endpoint of a spec that is gone.
	if _, hasSpec := l.links[record.CapID]; hasSpec {
		l.store.AddClosedEndpoint(record)
	}
	return nil
}
