package capspec

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Warning is something in a valid spec that its author probably does not mean.
type Warning struct {
	// Kind is expired, folder, path, field, grantee, filter, levels, ignored or invalid.
	Kind string
	// Detail says what the spec does instead, and what to write.
	Detail string
}

// Warnings returns what is probably a mistake in a spec, as far as the spec alone shows it.
func (s *Spec) Warnings(now time.Time) (warnings []Warning) {
	add := func(kind string, details ...string) {
		for _, detail := range details {
			if detail != "" {
				warnings = append(warnings, Warning{kind, detail})
			}
		}
	}
	if s.Expired(now) {
		add("expired", expiryWarning(s.ExpiresAt))
	}
	add("folder", s.Path.folderWarning())
	add("path", s.Path.textWarning(), s.Path.adminWarning())
	add("field", s.fieldWarning())
	add("grantee", s.Grantee.warning())
	add("filter", s.filterWarnings()...)
	if both := s.Allow & s.Deny; both != crudx.None {
		add("levels", fmt.Sprintf("both allows and denies %s, and the deny wins", both))
	}
	add("ignored", s.extWarnings()...)
	if err := s.checkUsable(); err != nil {
		add("invalid", fmt.Sprintf("would be refused today (%v)", err))
	}
	return warnings
}

func expiryWarning(end time.Time) string {
	return fmt.Sprintf("expired on %s, so it does nothing", end.UTC().Format(time.DateOnly))
}

// bareFolders are the paths at which there is never anything but what lies below.
var bareFolders = []string{"collections", "stores", "extensions", hubFolder, hubFolder + "/holds", hubFolder + "/teams"}

func (p Pattern) folderWarning() string {
	if p.deep || !p.trailingSlash && !slices.Contains(bareFolders, p.text) {
		return ""
	}
	return fmt.Sprintf("covers that one path and nothing below it: write %q for what is in the folder", p.withField(p.text+"/*"))
}

var (
	foreignGlob   = regexp.MustCompile(`(^|[^\\])(\{[^{}]*,[^{}]*\}|\[[^\]]+-[^\]]+\])`)
	percentEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
)

func (p Pattern) textWarning() string {
	for segment := range strings.SplitSeq(p.text, "/") {
		switch {
		case hasUnseenText(segment):
			return fmt.Sprintf("has the segment %+q, with a space at its end or an invisible character: remove that", segment)
		case foreignGlob.MatchString(segment):
			return fmt.Sprintf(`matches %q as plain text, since only "*" and "?" are wildcards: write one spec for each path`, segment)
		case percentEscape.MatchString(segment) && !strings.HasPrefix(segment, "did:"):
			return fmt.Sprintf("matches %q as plain text, while a URL is decoded first: write the characters themselves", segment)
		}
	}
	return ""
}

// hasUnseenText reports whether a name has something that a person would not see in it.
// Joiners are left alone, since some scripts and emoji need them.
func hasUnseenText(name string) bool {
	invisible := func(r rune) bool {
		return r == '\u00a0' || unicode.Is(unicode.Cf, r) && r != '\u200c' && r != '\u200d'
	}
	return strings.TrimSpace(name) != name || strings.ContainsFunc(name, invisible)
}

var adminNames = []string{
	"capabilities", "requests", "check", "events", "deliveries", "audit", "objects", "holds", "teams",
}

func (p Pattern) adminWarning() string {
	rest, ok := strings.CutPrefix(p.lead, hubFolder+"/")
	name, _, _ := strings.Cut(rest, "/")
	switch {
	case !ok:
	case name == "holds":
		if parts := strings.Split(rest, "/"); len(parts) > 2 {
			return fmt.Sprintf("matches nothing that the hub asks about: write %q for all of that hold's records", hubFolder+"/holds/"+parts[1])
		}
	case name == "teams":
		if parts := strings.Split(rest, "/"); len(parts) > 2 || len(parts) == 2 && (p.deep || p.rest != nil) {
			return fmt.Sprintf("matches nothing that the hub asks about: write %q for that team's members", hubFolder+"/teams/"+parts[1])
		}
	case !slices.Contains(adminNames, name):
		return fmt.Sprintf("names no part of the hub's administration, which has %s", strings.Join(adminNames, ", "))
	case rest != name || p.deep || p.rest != nil:
		return fmt.Sprintf("matches nothing that the hub asks about: write %q", hubFolder+"/"+name)
	}
	return ""
}

var listStep = regexp.MustCompile(`\[[0-9*]*\]$|^-[0-9]*$`)

func (s *Spec) fieldWarning() string {
	field := string(s.Path.field)
	if field == "" {
		return ""
	}
	// "a.b", "$.a" and "a[0]" are how JSONPath would write a nested field.
	separatesSteps := func(r rune) bool { return strings.ContainsRune(".[]", r) }
	steps := strings.FieldsFunc(strings.TrimPrefix(field, "$."), separatesSteps)
	if field[0] != '/' && len(steps) > 0 && steps[0] != field {
		return fmt.Sprintf(`denies one member whose whole name is %q: write "#/%s" for a nested field, or "#%s" if that is the name`,
			field, strings.Join(steps, "/"), jsondoc.Pointer(field))
	}
	if field[0] != '/' && strings.Contains(field, ",") {
		return fmt.Sprintf("denies one member whose whole name is %q: write one spec for each field", field)
	}
	for _, token := range s.Path.field.Tokens() {
		switch {
		case token == "":
			return "denies a member whose name is empty: remove the extra slash"
		case hasUnseenText(token):
			return fmt.Sprintf("denies the member %+q, with a space at its end or an invisible character: remove that", token)
		case listStep.MatchString(token):
			return fmt.Sprintf(`denies one member whose whole name is %q: an element of a list is "/list/0", and every element "/list/*"`, token)
		case token != "*" && strings.Contains(token, "*"):
			return fmt.Sprintf(`denies one member whose whole name is %q: in a field, "*" is a wildcard only by itself`, token)
		}
	}
	if s.Deny == crudx.Execute {
		return "denies only X, which does nothing to a field: deny R to hide it, or CUD to lock it"
	}
	return ""
}

var anotherGrantee = regexp.MustCompile(`[,;| ]\s*(user|group|team|did|handle|pds):`)

func (g Grantee) warning() string {
	if g.kind == granteeDID && g.DID().Method() == "web" {
		host, _, _ := strings.Cut(strings.TrimPrefix(g.text, "did:web:"), ":")
		host, _, _ = strings.Cut(host, "%")
		if host != strings.ToLower(host) {
			return "is for a DID that nobody can sign in as: write the host of a did:web in lower case"
		}
	}
	if g.kind != granteeUser && g.kind != granteeGroup {
		return ""
	}
	// A name with "=" is most likely a directory's, such as CN=Eng,DC=example.
	switch name := g.name(); {
	case hasUnseenText(name):
		return fmt.Sprintf("is for exactly the name %+q, with a space at its end or an invisible character: remove that", name)
	case anotherGrantee.MatchString(name), strings.Contains(name, ",") && !strings.Contains(name, "="):
		return fmt.Sprintf("is for one name, %q: write one spec for each user or group", name)
	case strings.HasPrefix(name, "user:"), strings.HasPrefix(name, "group:"), strings.HasPrefix(name, "team:"):
		return fmt.Sprintf("is for exactly the name %q: write the kind of grantee once", name)
	case strings.Contains(name, "*"):
		return fmt.Sprintf("is for exactly the name %q, since users and groups take no pattern: name a group instead", name)
	}
	return ""
}

func (s *Spec) filterWarnings() (details []string) {
	for _, filters := range []Values{s.ObjectFilters, s.ArgumentFilters} {
		for name, value := range filters.All() {
			if value.kind == jsondoc.String && strings.Contains(value.text, "*") {
				details = append(details, fmt.Sprintf("needs %q to be exactly %q, since filters take no pattern: write one spec for each value", name, value.text))
			}
			if value.kind == jsondoc.String && hasUnseenText(value.text) {
				details = append(details, fmt.Sprintf("needs %q to be %+q, with a space at its end or an invisible character: remove that", name, value.text))
			}
		}
	}
	action := s.ArgumentFilters.Get(actionName)
	if !action.IsZero() && s.Path.field == "" && !takesAction(s.Allow|s.Deny, action.String()) {
		details = append(details, fmt.Sprintf("needs the action %q, which none of its levels has: only execute takes an action of its own", action.String()))
	}
	for _, name := range []string{"size", "version"} {
		if s.ObjectFilters.Get(name).kind == jsondoc.String && s.Allow != crudx.None {
			details = append(details, fmt.Sprintf("needs %q to be text, but the hub sets it to a number: leave the quotes out", name))
		}
	}
	return details
}

func takesAction(levels crudx.Set, action string) bool {
	for level := range levels.Levels() {
		if _, err := ResolveOperation(level, action); err == nil {
			return true
		}
	}
	return levels == crudx.None
}

// lookAlikes are the folded names of members of "ext" that read like a restriction.
var lookAlikes = strings.Fields(`exp expires expiry expiration expire expiresin notafter validuntil until ttl nbf startsat validfrom
	objectfilter argumentfilter filter filters conditions condition callback quota maxbytes`)

func (s *Spec) extWarnings() (details []string) {
	for name := range s.Ext.Other.All() {
		if slices.Contains(lookAlikes, foldName(name)) {
			details = append(details, fmt.Sprintf(`has %q in "ext", which the hub keeps but does not read: it restricts nothing`, name))
		}
	}
	hasQuota := s.Ext.MinSize != nil || s.Ext.MaxSize != nil
	if hasQuota && !s.Path.mayOverlap(Path{"stores"}.Below()) {
		details = append(details, `has a quota, which counts only below "stores/"`)
	}
	return details
}
