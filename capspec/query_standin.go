package capspec

import "strings"

// Callers returns a caller for each identity that the grantee names. A pattern, a
// PDS, a team or "*" does not list its members itself, and gets a stand-in instead: a
// made-up member that only specs for all such members match. The stand-in of
// "handle:*.example.com" is matched by "*", and not by "handle:kim.example.com".
func (g Grantee) Callers() []Caller {
	switch g.kind {
	case granteeDID:
		return []Caller{{DID: DID(g.text)}}
	case granteeDocument:
		var callers []Caller
		for _, key := range g.more.keys {
			callers = append(callers, Caller{DID: key, Key: key})
		}
		return callers
	case granteeUser:
		return []Caller{{User: g.name()}}
	case granteeGroup:
		return []Caller{{Groups: []string{g.name()}}}
	case granteeHandle:
		return []Caller{{Handle: g.name()}}
	case granteeAnyone:
		return []Caller{{}}
	case granteeHandlePattern:
		return []Caller{{Handle: anonymize(g.name()), standIn: &g}}
	case granteeDIDPattern:
		callers := []Caller{{DID: DID(anonymize(g.text)), standIn: &g}}
		if g.more.pattern.deep {
			callers = append(callers, Caller{DID: DID(anonymize(g.text + ":*")), standIn: &g})
		}
		return callers
	case granteeNone, granteeAuthenticated, granteePDS, granteeTeam:
	}
	return []Caller{{standIn: &g}}
}

// anonymize fills a pattern's wildcards with text that only wildcards can match.
var anonymize = strings.NewReplacer("?", "~", "*", strings.Repeat("~", maxWildcards+1)).Replace

// IsStandIn reports whether the caller is nobody in particular: see [Grantee.Callers].
func (c Caller) IsStandIn() bool { return c.standIn != nil }
