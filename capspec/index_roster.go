package capspec

import (
	"cmp"
	"iter"
	"slices"
	"time"
)

// membershipBytes is what a membership takes in an index, beside its texts.
const membershipBytes = 300

// A roster holds the members of an owner's teams. Like the rest of the index it is
// persistent, is keyed by hashes, and only finds candidates.
type roster struct {
	// byMember is for deciding. It has each membership under [Membership.names].
	byMember trie[*memberships]
	byTeam   trie[*lineup]
}

// memberships are those under one key, in the order of [CompareMemberships]. Nil has none.
type memberships []*Membership

// A lineup is the members of one team, those that have expired too.
type lineup struct {
	members trie[*memberships]
	// These count the members that are groups, DIDs that are keys, and other DIDs.
	groups, keys, documented int
}

// names returns what a caller is known by who may be the member.
func (m *Membership) names() []string {
	if m.Member.kind != granteeDID {
		return []string{m.Member.name()}
	}
	names := []string{m.Member.text}
	if m.Member.more != nil { // A deny follows the key of a DID that does not spell it as tokens do.
		names = append(names, string(m.Member.more.keys[0]))
	}
	return names
}

func (m *Membership) footprint() int {
	bytes := membershipBytes + len(m.Team) + len(m.Member.text) + len(m.Source)
	if m.Member.more != nil {
		bytes += membershipBytes
	}
	return bytes
}

// of returns the memberships in one team, or with "" in all.
func (ms *memberships) of(team Team) memberships {
	if ms == nil {
		return nil
	}
	if team == "" {
		return *ms
	}
	start, _ := slices.BinarySearchFunc(*ms, team, func(m *Membership, t Team) int { return cmp.Compare(m.Team, t) })
	end := start
	for end < len(*ms) && (*ms)[end].Team == team {
		end++
	}
	return (*ms)[start:end]
}

func (ix *Index) lineup(team Team) *lineup {
	if found := ix.roster.byTeam.find(ix.nameKey(string(team))); found != nil {
		return found
	}
	return &noLineup
}

var noLineup lineup

// Membership returns a member's place in a team, or nil. It may have expired.
func (ix *Index) Membership(team Team, member Grantee) *Membership {
	for _, m := range ix.lineup(team).members.find(ix.nameKey(member.text)).of(team) {
		if m.Member.text == member.text {
			return m
		}
	}
	return nil
}

// Members yields the memberships of a team, those that have expired too, in no particular order.
func (ix *Index) Members(team Team) iter.Seq[*Membership] {
	return func(yield func(*Membership) bool) {
		if team != "" {
			ix.lineup(team).each(team, yield)
		}
	}
}

// Memberships is like [Index.Members] for all teams.
func (ix *Index) Memberships() iter.Seq[*Membership] {
	return func(yield func(*Membership) bool) {
		ix.roster.byTeam.leaves(func(_ uint64, l *lineup) bool { return l.each("", yield) })
	}
}

// Teams yields the teams that have a membership, even one that has expired, in no particular order.
func (ix *Index) Teams() iter.Seq[Team] {
	return func(yield func(Team) bool) {
		ix.roster.byTeam.leaves(func(_ uint64, l *lineup) bool {
			var team Team
			l.each("", func(first *Membership) bool {
				team = first.Team
				return false
			})
			return yield(team)
		})
	}
}

func (l *lineup) each(team Team, visit func(*Membership) bool) bool {
	return l.members.leaves(func(_ uint64, ms *memberships) bool {
		for _, m := range ms.of(team) {
			if !visit(m) {
				return false
			}
		}
		return true
	})
}

// HasMembers reports whether anyone is in the team at the given time.
func (ix *Index) HasMembers(team Team, now time.Time) bool {
	for m := range ix.Members(team) {
		if !m.Expired(now) {
			return true
		}
	}
	return false
}

// WithMembers is like [Index.With] for memberships. Of those in remove, only the team and the member count.
func (ix *Index) WithMembers(put, remove []*Membership) *Index {
	if len(put) == 0 && len(remove) == 0 {
		return ix
	}
	next := *ix
	ed := rosterEdit{ix: ix}
	ed.list(put, remove)
	next.roster.byMember = ed.file(ix.roster.byMember, ed.changes((*Membership).names))
	teamName := func(m *Membership) []string { return []string{string(m.Team)} }
	next.roster.byTeam = ix.roster.byTeam.with(ed.changes(teamName), 0, ed.changeLineup)
	for _, step := range ed.steps {
		next.bytes += step.delta * step.footprint()
	}
	return &next
}

// A rosterEdit makes one roster from another.
type rosterEdit struct {
	ix    *Index
	steps []rosterStep
}

// A rosterStep files a membership if its delta is 1, and takes it out if that is -1.
type rosterStep struct {
	*Membership
	delta int
}

// list works out the steps. Of several in put for the same place, the last counts.
func (ed *rosterEdit) list(put, remove []*Membership) {
	type place struct {
		team   Team
		member string
	}
	seen := make(map[place]bool, len(put)+len(remove))
	for i, m := range slices.Backward(slices.Concat(remove, put)) {
		at := place{m.Team, m.Member.text}
		if seen[at] {
			continue
		}
		seen[at] = true
		if old := ed.ix.Membership(m.Team, m.Member); old != nil {
			ed.steps = append(ed.steps, rosterStep{old, -1})
		}
		if i >= len(remove) {
			ed.steps = append(ed.steps, rosterStep{m, 1})
		}
	}
}

// changes returns a change for each name of each step, sorted.
func (ed *rosterEdit) changes(names func(*Membership) []string) []change {
	changes := make([]change, 0, len(ed.steps))
	for i, step := range ed.steps {
		for _, name := range names(step.Membership) {
			changes = append(changes, change{term: term{key: ed.ix.nameKey(name)}, spec: int32(i)})
		}
	}
	sortChanges(changes)
	return changes
}

func (ed *rosterEdit) file(in trie[*memberships], changes []change) trie[*memberships] {
	return in.with(changes, 0, ed.changeMemberships)
}

func (ed *rosterEdit) changeMemberships(old *memberships, changes []change) *memberships {
	var next memberships
	gone := map[*Membership]bool{}
	for _, c := range changes {
		if step := ed.steps[c.spec]; step.delta > 0 {
			next = append(next, step.Membership)
		} else {
			gone[step.Membership] = true
		}
	}
	for _, m := range old.of("") {
		if !gone[m] {
			next = append(next, m)
		}
	}
	if next == nil {
		return nil
	}
	slices.SortFunc(next, CompareMemberships)
	return &next
}

func (ed *rosterEdit) changeLineup(old *lineup, changes []change) *lineup {
	next := *cmp.Or(old, &noLineup)
	for i, c := range changes {
		step := ed.steps[c.spec]
		next.count(&step.Member, step.delta)
		changes[i].key = ed.ix.nameKey(step.Member.text)
	}
	sortChanges(changes)
	next.members = ed.file(next.members, changes)
	if next.members.isEmpty() {
		return nil
	}
	return &next
}

func (l *lineup) count(member *Grantee, delta int) {
	switch {
	case member.kind == granteeGroup:
		l.groups += delta
	case member.DID().isKey():
		l.keys += delta
	case member.kind == granteeDID:
		l.documented += delta
	}
}
