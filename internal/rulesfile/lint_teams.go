package rulesfile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// LintTeams looks at the teams of an index. Lines and memberLines, which may be nil, say where in a file
// each spec and each membership stands. A file may hold only a part of the rules, so most findings are warnings.
func LintTeams(
	index *capspec.Index, lines map[uuid.UUID]int, memberLines map[*capspec.Membership]int, now time.Time,
) (findings []Finding) {
	used := map[capspec.Team]bool{}
	for _, spec := range sortedSpecs(index, lines) {
		team := spec.Grantee.Team()
		used[team] = true
		if team != "" && !spec.Expired(now) && !index.HasMembers(team, now) {
			f := findingAbout(spec, lines, "empty_team", "is for a team without members, so it does nothing: check the name")
			f.Warning = true
			findings = append(findings, f)
		}
	}
	byLineThenName := func(a, b *capspec.Membership) int {
		return cmp.Or(memberLines[a]-memberLines[b], capspec.CompareMemberships(a, b))
	}
	for _, m := range slices.SortedFunc(index.Memberships(), byLineThenName) {
		report := func(kind, detail string) {
			findings = append(findings, Finding{
				Team: m.Team, Line: memberLines[m], Kind: kind, Detail: detail, Warning: kind != "expired",
			})
		}
		if !used[m.Team] {
			used[m.Team] = true
			report("unused_team", fmt.Sprintf("no spec is for team:%s, so its members get nothing by it", m.Team))
		}
		for _, warning := range m.Warnings(now) {
			report(warning.Kind, aboutMember(m, warning.Detail))
		}
	}
	return findings
}

func aboutMember(m *capspec.Membership, remark string) string {
	return fmt.Sprintf("the place of %.120s in team:%s %s", m.Member, m.Team, remark)
}

// MemberWarnings returns a membership's warnings in the words of [LintTeams].
func MemberWarnings(m *capspec.Membership, now time.Time) (warnings []string) {
	for _, warning := range m.Warnings(now) {
		warnings = append(warnings, aboutMember(m, warning.Detail))
	}
	return warnings
}
