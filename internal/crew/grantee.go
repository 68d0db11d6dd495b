package crew

import (
	"errors"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// readGrantees returns the "member" and the "memberPattern" of a record, whichever it has.
func readGrantees(v jsondoc.Value) (grantees []capspec.Grantee, err error) {
	if member := v.Member("member"); !isUnset(member) {
		did, err := jsondoc.Parse(member, capspec.ParseDID)
		if err != nil {
			return nil, problem.At("/member", err)
		}
		grantees = append(grantees, did.Grantee())
	}
	if pattern := v.Member("memberPattern"); !isUnset(pattern) {
		if pattern.Kind() == jsondoc.Array {
			return nil, problem.Invalidf("/memberPattern", "a list of patterns is not supported: write one record for each")
		}
		grantee, err := jsondoc.Parse(pattern, parsePattern)
		if err != nil {
			return nil, problem.At("/memberPattern", err)
		}
		grantees = append(grantees, grantee)
	}
	return grantees, nil
}

// isUnset reports whether a member is absent, null or "". Some programs write the
// member that they do not use in one of the last two ways.
func isUnset(member jsondoc.Value) bool {
	return member.Kind() == jsondoc.Absent || member.Kind() == jsondoc.Null || string(member) == `""`
}

// parsePattern reads a "memberPattern": "*", "pds:URL", or a glob over handles.
func parsePattern(s string) (capspec.Grantee, error) {
	var advice string
	switch {
	case s == "*" || strings.HasPrefix(s, "pds:"):
		return capspec.ParseGrantee(s)
	case strings.HasPrefix(s, "regex:"):
		advice = `regular expressions are not supported: write a glob such as "eng-*.example.com", in several records if need be`
	case strings.HasPrefix(s, "!"):
		advice = `negation is not supported: allow "*" in a crew record, and put the pattern in a barred record`
	case strings.HasPrefix(s, "trust-list:"):
		advice = `trust lists are not supported: write one record with "pds:URL" for each PDS`
	case strings.HasPrefix(s, "did:"):
		advice = `a pattern matches handles: put a DID in "member"`
	case strings.Contains(s, ","):
		advice = "a list of patterns is not supported: write one record for each"
	default:
		return capspec.ParseGrantee("handle:" + s)
	}
	return capspec.Grantee{}, errors.New(advice)
}
