package identity

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
)

// maxNoticedClaims bounds the lines that claims can cause in the log of one process.
const maxNoticedClaims = 32

// groupsReader reads the groups of OIDC tokens. A deny might name any group, so it refuses
// a token of which it can tell that it has not read them all.
type groupsReader struct {
	claims []Claim
	log    *slog.Logger

	mu      sync.Mutex
	noticed map[string]bool
	// noticeNone logs the first token that has none of the claims.
	noticeNone sync.Once
}

// read returns the groups in all of the reader's claims, each once.
func (r *groupsReader) read(claims claimSet) ([]string, error) {
	if marker := r.overageMarker(claims); marker != "" {
		return nil, invalid(`its %q says that its groups were left out, and a deny might name one; `+
			`have the provider send fewer groups, such as only those assigned to the application`, marker)
	}
	var groups []string
	seen := map[string]bool{"": true}
	for _, claim := range r.claims {
		names, err := groupsIn(claims, claim)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if !seen[name] {
				seen[name] = true
				groups = append(groups, name)
			}
		}
	}
	return slices.Clip(groups), nil
}

// overageMarker returns the claim by which a token says that its groups are elsewhere, or "".
// The markers for "groups" count whichever claims are read, since Entra ID can be set to
// send groups under another name.
func (r *groupsReader) overageMarker(claims claimSet) string {
	for _, marker := range []string{"hasgroups", "groups:src1"} {
		if value := claims[marker]; !isAbsent(value) && value.Kind() != 'f' {
			return marker
		}
	}
	// This is OpenID Connect's list of aggregated and distributed claims.
	const marker = "_claim_names"
	if isAbsent(claims[marker]) {
		return ""
	}
	var elsewhere claimSet
	if json.Unmarshal(claims[marker], &elsewhere) != nil || elsewhere["groups"] != nil {
		return marker
	}
	if slices.ContainsFunc(r.claims, func(c Claim) bool { return elsewhere[c.path[0]] != nil }) {
		return marker
	}
	return ""
}

func groupsIn(claims claimSet, claim Claim) ([]string, error) {
	names, err := claim.values(claims)
	if err != nil {
		return nil, invalid(`its %q is malformed: %w; have the provider send a list of strings`, claim, err)
	}
	value, _ := claim.find(claims) // It cannot fail where values did not.
	if value == nil {
		if meant := respelt(claim); meant.isIn(claims) {
			return nil, invalid(`it has no %q, but has %q; the hub's operator must write --oidc-groups-claim that way`,
				claim, meant)
		}
	}
	// Attributes that a provider copies from another one can arrive like this: "[a, b]".
	if text := strings.TrimSpace(stringOf(value)); strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		return nil, invalid(`its %q is a list written inside one string; have the provider send a list of strings`,
			claim)
	}
	return names, nil
}

// respelt returns what an operator may have meant by a claim: a path by a name with dots
// or slashes, and one name by a pointer whose slashes were not escaped.
func respelt(claim Claim) Claim {
	if name, isPointer := strings.CutPrefix(claim.text, "/"); isPointer {
		return namedClaim(name)
	}
	separator := "."
	if strings.Contains(claim.text, "/") {
		separator = "/"
	}
	return nestedClaim(strings.Split(claim.text, separator)...)
}

// notice logs, once each, the claims of a token that look like groups and are not read.
// The token must be verified, so that only the provider can cause a line.
func (r *groupsReader) notice(claims claimSet) {
	for _, claim := range groupLikeClaims(claims) {
		isRead := slices.ContainsFunc(r.claims, func(c Claim) bool {
			return len(c.path) >= len(claim.path) && slices.Equal(c.path[:len(claim.path)], claim.path)
		})
		if !isRead && r.isFirstSight(claim) {
			r.log.Warn("OIDC tokens have a claim that is not read, so no group: allow or deny matches what it holds; "+
				"if one should, name the claim in --oidc-groups-claim", "claim", claim.text)
		}
	}
	if !slices.ContainsFunc(r.claims, func(c Claim) bool { return c.isIn(claims) }) {
		r.noticeNone.Do(func() {
			r.log.Warn("an OIDC token has no groups claim, so its user is in no group; "+
				"if that is wrong, check the provider and --oidc-groups-claim", "looked_for", fmt.Sprint(r.claims))
		})
	}
}

func (r *groupsReader) isFirstSight(claim Claim) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.noticed[claim.text] || len(r.noticed) >= maxNoticedClaims {
		return false
	}
	r.noticed[claim.text] = true
	return true
}

// groupLikeClaims returns the claims whose names speak of groups or roles.
func groupLikeClaims(claims claimSet) []Claim {
	var found []Claim
	for name := range claims {
		lower := strings.ToLower(name)
		if strings.Contains(lower, "group") || strings.Contains(lower, "role") || lower == "memberof" {
			found = append(found, namedClaim(name))
		}
	}
	// Keycloak keeps the roles of the realm, and those of each client, in objects.
	found = append(found, nestedClaim("realm_access", "roles"))
	var clients claimSet
	if json.Unmarshal(claims["resource_access"], &clients) == nil {
		for client := range clients {
			found = append(found, nestedClaim("resource_access", client, "roles"))
		}
	}
	return slices.DeleteFunc(found, func(c Claim) bool { return !c.isIn(claims) })
}
