package rulesfile

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Finding is something about a spec or a team that its owner probably does not mean.
type Finding struct {
	CapID uuid.UUID    `json:"cap_id,omitzero"`
	Team  capspec.Team `json:"team,omitzero"`
	Line  int          `json:"line,omitzero"`
	// Kind is unreadable, expired, shadowed, duplicate, open_write, open_admin, empty_team or
	// unused_team, or that of a warning.
	Kind   string `json:"kind"`
	Detail string `json:"detail"`
	// Warning says that the spec may well be as it is meant.
	Warning bool `json:"warning,omitzero"`
}

// wholeMethod matches a pattern that covers DIDs or handles which anyone can make.
var wholeMethod = regexp.MustCompile(`^(did:([^:]+:)?|handle:)\*$`)

// Lint looks at all the specs of an index. Lines, which may be nil, says where in
// a file each stands, and takes the place of its id.
func Lint(index *capspec.Index, lines map[uuid.UUID]int, now time.Time) (findings []Finding) {
	name := func(id uuid.UUID) string {
		if lines != nil {
			return fmt.Sprint("the spec at line ", lines[id])
		}
		return "the spec " + id.String()
	}
	type rule struct {
		grantee string
		digest  [sha256.Size]byte
	}
	first := map[rule]uuid.UUID{}
	for _, spec := range sortedSpecs(index, lines) {
		report := func(kind, format string, args ...any) {
			findings = append(findings, findingAbout(spec, lines, kind, fmt.Sprintf(format, args...)))
		}
		if cause := spec.Unreadable(); cause != "" {
			report("unreadable", "stands in for a spec that cannot be read (%s): revoke it", cause)
			continue
		}
		for _, warning := range spec.Warnings(now) {
			report(warning.Kind, "%s", warning.Detail)
			findings[len(findings)-1].Warning = warning.Kind != "expired"
		}
		if spec.Expired(now) {
			continue
		}
		key := rule{spec.Grantee.String(), spec.RuleDigest()}
		if id, repeated := first[key]; repeated {
			report("duplicate", "says the same as %s, so revoking one changes nothing", name(id))
			continue
		}
		first[key] = spec.ID
		if deny, ok := shadow(index, spec, now); ok {
			report("shadowed", "allows nothing, because %s denies it", name(deny))
			continue
		}
		if !spec.Grantee.IsEveryone() && !wholeMethod.MatchString(spec.Grantee.String()) {
			continue
		}
		writes := spec.Allow & (crudx.Create | crudx.Update | crudx.Delete)
		switch {
		case spec.Path.Prefix().IsAdministrative() && (spec.Allow != crudx.None || len(spec.Ext.Callbacks) > 0):
			report("open_admin", "opens the hub's administration to everyone, since anyone can make a DID")
		case writes != crudx.None:
			report("open_write", "lets everyone write (%s), since anyone can make a DID", writes)
		}
	}
	return findings
}

// sortedSpecs returns the specs of an index by line, and then oldest first.
func sortedSpecs(index *capspec.Index, lines map[uuid.UUID]int) []*capspec.Spec {
	return slices.SortedFunc(index.All(), func(a, b *capspec.Spec) int {
		return cmp.Or(lines[a.ID]-lines[b.ID], a.CreatedAt.Compare(b.CreatedAt), slices.Compare(a.ID[:], b.ID[:]))
	})
}

func findingAbout(spec *capspec.Spec, lines map[uuid.UUID]int, kind, remark string) Finding {
	f := Finding{Line: lines[spec.ID], Kind: kind, Detail: about(spec, remark)}
	if lines == nil {
		f.CapID = spec.ID
	}
	return f
}

// about starts a remark on a spec with what the spec is about.
func about(spec *capspec.Spec, remark string) string {
	return fmt.Sprintf("%.120s on %s %s", cmp.Or(spec.Grantee.String(), "the spec"), spec.Path, remark)
}

// Warnings returns a spec's warnings in the words of [Lint].
func Warnings(spec *capspec.Spec, now time.Time) (warnings []string) {
	for _, warning := range spec.Warnings(now) {
		warnings = append(warnings, about(spec, warning.Detail))
	}
	return warnings
}

// shadow reports whether denies take away every level that a spec allows, for as long as
// the spec lasts, and returns the id of one of them. It asks the evaluator about an
// example of what the spec allows, for each level and each kind of caller.
func shadow(index *capspec.Index, spec *capspec.Spec, now time.Time) (id uuid.UUID, ok bool) {
	now = spec.FirstChance(now)
	for level := range spec.Allow.Levels() {
		for caller := range callersOf(index, spec.Grantee, now) {
			req := capspec.Request{
				Caller: caller, Operation: level, Path: spec.Path.Example(), Now: now,
				Object:    &capspec.Object{Control: spec.ObjectFilters},
				Arguments: spec.ArgumentFilters,
				Action:    spec.ArgumentFilters.Get("action").String(),
			}
			d := decideOffline(index, &req)
			if d.Reason != capspec.ReasonDenied {
				return id, false
			}
			// The example stands for the whole only if the deny is no narrower, in path or in time.
			deny := index.Get(d.CapID)
			covers := deny.Path.String() == "*" || deny.Path.Contains(spec.Path)
			if !covers || !index.AsHeldBy(deny, &req).Outlasts(index.AsHeldBy(spec, &req)) {
				return id, false
			}
			id = deny.ID
			ok = true
		}
	}
	return id, ok
}

// callersOf is [capspec.Grantee.Callers], and for a team with members yields those.
func callersOf(index *capspec.Index, grantee capspec.Grantee, now time.Time) iter.Seq[capspec.Caller] {
	if !index.HasMembers(grantee.Team(), now) {
		return slices.Values(grantee.Callers())
	}
	return func(yield func(capspec.Caller) bool) {
		for _, m := range slices.SortedFunc(index.Members(grantee.Team()), capspec.CompareMemberships) {
			if !m.Expired(now) && !yield(m.Member.Callers()[0]) {
				return
			}
		}
	}
}
